"""Step two: a VAR in factors that are measured with error, and its bootstrap bias adjustment.

Equations (7) to (12) and Appendices A and B of Andreasen and Meldrum (2015), in NumPy. Arrays may
carry leading axes, for bootstrap samples.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxts.numerics.var_host import Var, VarMoments, error_share, largest_root, stationary_variances

ADJUSTMENTS = ("data-driven", "kilian", "none")
BIAS_DRAWS = 5000  # samples whose mean estimate gives the bias, as in the paper
_CELLS = 2_000_000  # of simulated dates at a time, to bound the memory
_SHRINKAGE = np.geomspace(1e-4, 0.2, 120)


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


def resampled(measured: Measured, var: Var, draws: int, rng: np.random.Generator) -> VarMoments:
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


def _data_driven(moments: VarMoments, transition: np.ndarray) -> np.ndarray:
    """The scale at which the VAR's variances come nearest to the sample's: equations (11) and (12)."""
    scales = (1 - _SHRINKAGE) / largest_root(transition)
    size = moments.size
    sample = np.diag(moments.products)[size:-1] - moments.products[-1, size:-1] ** 2 - np.diag(moments.variance)
    implied = stationary_variances(moments.with_drift(scales[:, None, None] * transition))
    return scales[np.sum((implied / sample - 1) ** 2, axis=1).argmin()]


def adjusted(moments: VarMoments, bias: np.ndarray, adjustment: str) -> tuple[Var, float]:
    """One sample's VAR less the `bias` of its transition, kept stationary, and the `δ` that did so."""
    plain = moments.estimate()
    transition, scale = plain.transition - bias, 1.0
    if adjustment == "none":
        return plain, scale
    if largest_root(transition) >= 1 and adjustment == "kilian":
        scales = np.linspace(1, 0, 101)
        inside = largest_root(plain.transition - scales[:, None, None] * bias) < 1
        scale = scales[inside.argmax()] if inside.any() else 0.0
        transition = plain.transition - scale * bias
    elif largest_root(transition) >= 1:
        scale = float(_data_driven(moments, transition))
        transition = scale * transition
    return moments.with_drift(transition), scale


class StepTwo(NamedTuple):
    """The estimate, the bias that was taken from its transition, and the `δ` that kept it stationary."""

    var: Var
    bias: np.ndarray
    scale: float


def estimate_dynamics(measured: Measured, adjustment: str, draws: int, rng: np.random.Generator) -> StepTwo:
    """Step two."""
    moments = measured.moments()
    plain, bias = moments.estimate(), np.zeros_like(moments.variance)
    if adjustment != "none":
        bias = resampled(measured, plain, draws, rng).estimate().transition.mean(axis=0) - plain.transition
    var, scale = adjusted(moments, bias, adjustment)
    return StepTwo(var, bias, scale)


def dynamics_draws(measured: Measured, found: StepTwo, adjustment: str, draws: int, rng: np.random.Generator) -> Var:
    """Kilian's (1998) bootstrap after the bootstrap: samples from the adjusted VAR, each adjusted by the same bias."""
    *arrays, count = resampled(measured, found.var, draws, rng)
    found_each = [adjusted(VarMoments(*each, count), found.bias, adjustment)[0] for each in zip(*arrays, strict=True)]  # type: ignore[call-arg]
    return Var(*map(np.array, zip(*found_each, strict=True)))


def influences(measured: Measured, var: Var) -> Var:
    """Each pair of dates' effect on the estimates. Their long-run covariance is equation (9)."""
    rows, size, pairs = measured.rows(), len(var.intercept), measured.pairs
    variance, lagged = measured.variance[:-1][pairs], measured.lagged[pairs]
    shocks = rows[:, :size] - rows[:, size:-1] @ var.transition.T - var.intercept
    scores = shocks[:, :, None] * rows[:, None, size:]
    scores[:, :, :-1] -= lagged - var.transition @ variance
    drift = scores @ np.linalg.inv(measured.moments().regressors())
    spread = shocks[:, :, None] * shocks[:, None] - error_share(variance, lagged, var.transition)
    return Var(*((part - part.mean(axis=0)) / len(rows) for part in (drift[..., -1], drift[..., :-1], spread)))
