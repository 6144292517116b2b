"""First-order vector autoregressions in NumPy. Arrays may carry leading axes, for samples."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxts.numerics.var import DOUBLINGS, doubled


class Var(NamedTuple):
    """`x⁺ = intercept + transition x + shock`, over one row of the data."""

    intercept: Float[np.ndarray, "*samples factors"]
    transition: Float[np.ndarray, "*samples factors factors"]
    covariance: Float[np.ndarray, "*samples factors factors"]


class VarMoments(NamedTuple):
    """The mean products of `[x⁺, x, 1]`, and the mean `Var(u_t)` and `Cov(u_{t+1}, u_t)`, over `count` pairs.

    They are all that a VAR's least squares need, where the factors `x` may be measured with errors `u`. The equations'
    numbers are those of Andreasen and Meldrum (2015).
    """

    products: np.ndarray
    variance: np.ndarray
    lagged: np.ndarray
    count: int  # type: ignore[assignment]

    @classmethod
    def of(cls, now: np.ndarray, later: np.ndarray) -> "VarMoments":
        """From rows of factors that have no errors, and their successors."""
        rows, zeros = np.column_stack([later, now, np.ones(len(now))]), np.zeros((now.shape[1],) * 2)
        return cls(rows.T @ rows / len(rows), zeros, zeros, len(rows))

    @property
    def size(self) -> int:
        """The number of factors."""
        return self.variance.shape[-1]

    @property
    def mean(self) -> np.ndarray:
        """The factors' mean."""
        return (self.products[..., -1, : self.size] + self.products[..., -1, self.size : -1]) / 2

    def regressors(self) -> np.ndarray:
        """The mean products of `[x, 1]`, without the errors' share."""
        corrected = self.products[..., self.size :, self.size :].copy()
        corrected[..., :-1, :-1] -= self.variance
        return corrected

    def with_drift(self, transition: np.ndarray, intercept: np.ndarray | None = None) -> Var:
        """The VAR with this drift and equation (8)'s covariance. By default its mean is the sample's."""
        if intercept is None:
            intercept = self.mean - (transition @ self.mean[..., None])[..., 0]
        weights = np.concatenate(
            [np.broadcast_to(np.eye(self.size), transition.shape), -transition, -intercept[..., None]], -1
        )
        raw = weights @ self.products @ weights.mT * self.count / (self.count - self.size - 1)
        return Var(intercept, transition, raw - error_share(self.variance, self.lagged, transition))

    def drift(self, intercept: bool = True) -> np.ndarray:
        """Equation (7): the transition, with the intercept as a last column.

        Without an `intercept`, as for a rough start, collinear factors get the least slope that fits.
        """
        crossed = self.products[..., : self.size, self.size :].copy()
        crossed[..., :-1] -= self.lagged
        if intercept:
            return np.linalg.solve(self.regressors(), crossed.mT).mT
        return crossed[..., :-1] @ np.linalg.pinv(self.regressors()[..., :-1, :-1], hermitian=True)

    def estimate(self) -> Var:
        """The VAR by least squares."""
        drift = self.drift()
        return self.with_drift(drift[..., :-1], drift[..., -1])


def error_share(variance: np.ndarray, lagged: np.ndarray, transition: np.ndarray) -> np.ndarray:
    """The part of the residuals' covariance that the factors' errors make."""
    return variance + transition @ variance @ transition.mT - lagged @ transition.mT - transition @ lagged.mT


def largest_root(transition: np.ndarray) -> np.ndarray:
    """The largest modulus of an eigenvalue."""
    return np.abs(np.linalg.eigvals(transition)).max(axis=-1)


def stationary_variances(var: Var) -> np.ndarray:
    """The unconditional variance of each factor."""
    covariance, power = var.covariance, var.transition
    for _ in range(DOUBLINGS):
        covariance, power = doubled(covariance, power, np.matmul)
    return np.diagonal(covariance, axis1=-2, axis2=-1)


def over_steps(var: Var, steps: float) -> Var:
    """The VAR over a pricing period of so many rows, which need not be whole. It need not be stationary either.

    Along the eigenvectors, the intercept and the covariance are geometric sums in the roots and in their products.
    """
    if steps == 1:
        return var
    roots, vectors = np.linalg.eig(var.transition)
    roots, inverse = roots.astype(complex), np.linalg.inv(vectors)

    def along(values: np.ndarray) -> np.ndarray:
        return np.real(vectors * values[..., None, :] @ inverse)

    powers = roots**steps
    sums = (1 - powers[..., :, None] * powers[..., None, :]) / (1 - roots[..., :, None] * roots[..., None, :])
    covariance = np.real(vectors @ (inverse @ var.covariance @ inverse.mT * sums) @ vectors.mT)
    return Var((along((1 - powers) / (1 - roots)) @ var.intercept[..., None])[..., 0], along(powers), covariance)
