"""Least squares for the dynamics of factors that have been estimated, and so have errors. It is in NumPy.

The equations' numbers are those of Andreasen and Meldrum (2015). Arrays may carry leading axes, for bootstrap samples.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxts.models.dynamics import Dynamics
from jaxts.numerics.var import DOUBLINGS, doubled

_CELLS = 2_000_000  # of simulated dates at a time, to bound the memory


class VarMoments(NamedTuple):
    """The mean products of `[x⁺, x, 1]`, and the mean `Var(u_t)` and `Cov(u_{t+1}, u_t)`, over `count` pairs.

    They are all that a VAR's least squares need, where the factors `x` may be measured with errors `u`.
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

    def with_drift(self, transition: np.ndarray, intercept: np.ndarray | None = None) -> Dynamics:
        """The VAR with this drift and equation (8)'s covariance. By default its mean is the sample's."""
        if intercept is None:
            intercept = self.mean - (transition @ self.mean[..., None])[..., 0]
        weights = np.concatenate(
            [np.broadcast_to(np.eye(self.size), transition.shape), -transition, -intercept[..., None]], -1
        )
        raw = weights @ self.products @ weights.mT * self.count / (self.count - self.size - 1)
        return Dynamics(intercept, transition, raw - error_share(self.variance, self.lagged, transition))

    def drift(self, intercept: bool = True) -> np.ndarray:
        """Equation (7): the transition, with the intercept as a last column.

        Without an `intercept`, as for a rough start, collinear factors get the least slope that fits.
        """
        crossed = self.products[..., : self.size, self.size :].copy()
        crossed[..., :-1] -= self.lagged
        if intercept:
            return np.linalg.solve(self.regressors(), crossed.mT).mT
        return crossed[..., :-1] @ np.linalg.pinv(self.regressors()[..., :-1, :-1], hermitian=True)

    def estimate(self) -> Dynamics:
        """The VAR by least squares."""
        drift = self.drift()
        return self.with_drift(drift[..., :-1], drift[..., -1])


def error_share(variance: np.ndarray, lagged: np.ndarray, transition: np.ndarray) -> np.ndarray:
    """The part of the residuals' covariance that the factors' errors make."""
    return variance + transition @ variance @ transition.mT - lagged @ transition.mT - transition @ lagged.mT


def largest_root(transition: np.ndarray) -> np.ndarray:
    """The largest modulus of an eigenvalue."""
    return np.abs(np.linalg.eigvals(transition)).max(axis=-1)


def stationary_variances(var: Dynamics) -> np.ndarray:
    """The unconditional variance of each factor."""
    covariance, power = var.covariance, var.transition
    for _ in range(DOUBLINGS):
        covariance, power = doubled(covariance, power, np.matmul)
    return np.diagonal(covariance, axis1=-2, axis2=-1)


def over_steps(var: Dynamics, steps: float) -> Dynamics:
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
    return Dynamics((along((1 - powers) / (1 - roots)) @ var.intercept[..., None])[..., 0], along(powers), covariance)


class Measured(NamedTuple):
    """Estimated factors, with `Var(u_t)` and `Cov(u_{t+1}, u_t)` of their errors. Only `usable` dates count."""

    factors: Float[np.ndarray, "dates factors"]
    variance: Float[np.ndarray, "dates factors factors"]
    lagged: Float[np.ndarray, "dates-1 factors factors"]
    usable: np.ndarray

    @classmethod
    def exactly(cls, factors: np.ndarray) -> "Measured":
        """Factors that are known."""
        zeros = np.zeros((*factors.shape, factors.shape[1]))
        return cls(factors, zeros, zeros[1:], np.ones(len(factors), bool))

    @property
    def pairs(self) -> np.ndarray:
        """Which dates are usable, and have a usable successor."""
        return self.usable[:-1] & self.usable[1:]

    def rows(self) -> Float[np.ndarray, "pairs columns"]:
        """`[x⁺, x, 1]` for those dates."""
        return np.column_stack([self.factors[1:], self.factors[:-1], np.ones(len(self.lagged))])[self.pairs]

    def moments(self) -> VarMoments:
        """All that the estimators need."""
        rows, pairs = self.rows(), self.pairs
        return VarMoments(
            rows.T @ rows / len(rows), self.variance[:-1][pairs].mean(0), self.lagged[pairs].mean(0), len(rows)
        )


def tempered(measured: Measured) -> tuple[Measured, float]:
    """The errors' moments, halved until they leave a tenth of the shocks' variance, and the share that is kept."""
    raw = measured._replace(variance=0 * measured.variance, lagged=0 * measured.lagged).moments().estimate().covariance
    for share in (*0.5 ** np.arange(8), 0.0):
        scaled = measured._replace(variance=share * measured.variance, lagged=share * measured.lagged)
        moments = scaled.moments()
        if min(np.linalg.eigvalsh(m)[0] for m in (moments.regressors(), moments.estimate().covariance - raw / 10)) > 0:
            break
    return scaled, float(share)


def resampled(measured: Measured, var: Dynamics, draws: int, rng: np.random.Generator) -> VarMoments:
    """The moments of paths that `var` makes from its own resampled residuals, with resampled error moments."""
    rows, size = measured.rows(), len(var.intercept)
    shocks = rows[:, :size] - rows[:, size:-1] @ var.transition.T
    shocks = shocks - shocks.mean(axis=0) + var.intercept
    errors = np.stack([measured.variance[:-1], measured.lagged], axis=1)[measured.pairs]
    count, parts = len(rows), []
    for batch in np.array_split(np.arange(draws), -(-draws * count // _CELLS)):
        paths = np.take(shocks, rng.integers(count, size=(count + 1, len(batch))), axis=0)
        paths[0] = rows[rng.integers(count, size=len(batch)), size:-1]
        for date in range(count):
            paths[date + 1] += paths[date] @ var.transition.T
        table = np.concatenate([paths[1:], paths[:-1], np.ones((count, len(batch), 1))], axis=2).swapaxes(0, 1)
        times = (
            rng.multinomial(count, np.full(count, 1 / count), len(batch)) if errors.any() else np.zeros(table.shape[:2])
        )
        parts.append((table.mT @ table / count, *np.tensordot(times / count, errors, axes=1).swapaxes(0, 1)))
    products, variance, lagged = map(np.concatenate, zip(*parts, strict=True))
    return VarMoments(products, variance, lagged, count)


def influences(measured: Measured, var: Dynamics) -> Dynamics:
    """Each pair of dates' effect on the estimates. Their long-run covariance is equation (9)."""
    rows, size, pairs = measured.rows(), len(var.intercept), measured.pairs
    variance, lagged = measured.variance[:-1][pairs], measured.lagged[pairs]
    shocks = rows[:, :size] - rows[:, size:-1] @ var.transition.T - var.intercept
    scores = shocks[:, :, None] * rows[:, None, size:]
    scores[:, :, :-1] -= lagged - var.transition @ variance
    drift = scores @ np.linalg.inv(measured.moments().regressors())
    spread = shocks[:, :, None] * shocks[:, None] - error_share(variance, lagged, var.transition)
    return Dynamics(*((part - part.mean(axis=0)) / len(rows) for part in (drift[..., -1], drift[..., :-1], spread)))
