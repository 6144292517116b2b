"""Factors on the dates when yields do not pin them down.

While most yields rest on the lower bound they hardly move with the factors, and least squares sends the factors off
without limit. Only the dynamics say where they are. So such a *loose* date's regression gets more rows, which hold
what the VAR and all the other dates say of its factors. Once the path stands still it is the most likely one, as a
smoother would give. Every other date keeps its plain regression.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.filters.state_space import Date
from jaxts.models.base import Curve
from jaxts.models.dynamics import Dynamics
from jaxts.numerics.long_run import square_root

Matrices = Float[Any, "dates factors factors"]
Path = Float[Any, "dates factors"]


class Pull(NamedTuple):
    """Adds `|weights (z - anchor)|²` to each date's squared pricing errors, for its factors `z`."""

    anchor: Path
    weights: Matrices

    @property
    def targets(self) -> Path:
        """What stands in the added rows in place of yields."""
        return jnp.sum(self.weights * self.anchor[:, None], axis=2)


class PulledCurve(Curve):
    """A curve's yields, and then the added rows."""

    curve: Curve
    weights: Matrices

    @property
    def costly(self) -> bool:  # type: ignore[override]
        return self.curve.costly

    def __call__(self, states: Float[Array, "factors *batch"], date: Date) -> Float[Array, "rows *batch"]:
        weights = jnp.moveaxis(jnp.asarray(self.weights)[date], (-2, -1), (0, 1))
        return jnp.concatenate([self.curve(states, date), jnp.sum(weights * states[None], axis=1)])


class Evidence(NamedTuple):
    """What each date's yields say of its factors, to first order: the log density `shift'z - z' precision z / 2`."""

    shift: Path
    precision: Matrices

    @classmethod
    def of(cls, factors: Path, errors: np.ndarray, slopes: np.ndarray, sds: np.ndarray) -> "Evidence":
        """From the errors by date and maturity, their slopes in the factors, and each date's error sd."""
        scaled = slopes / sds[:, None, None]
        precision = scaled.mT @ scaled
        return cls((precision @ factors[..., None] + scaled.mT @ (errors / sds[:, None])[..., None])[..., 0], precision)


class Smoothed(NamedTuple):
    """The factors' law under a VAR, given every date's evidence.

    `others_mean` and `others_precision` leave out the date's own. `covariance` does not. Given the next date's factors,
    a date's deviation from its mean is `gain` times the next one's, plus a shock with the covariance `rest`.
    """

    others_mean: Path
    others_precision: Matrices
    covariance: Matrices
    gain: Matrices
    rest: Matrices

    @classmethod
    def of(cls, evidence: Evidence, var: Dynamics, start: tuple[np.ndarray, np.ndarray]) -> "Smoothed":
        """By a Kalman filter forwards and an information filter backwards. `start` is the first date's law."""
        (dates, size), (mean, covariance), slope = evidence.shift.shape, start, var.transition
        shift, precision, filtered = (
            np.zeros((dates, size)),
            np.zeros((dates, size, size)),
            np.zeros((dates, size, size)),
        )
        for date in range(dates):
            precision[date] = np.linalg.inv(covariance)
            shift[date] = precision[date] @ mean
            filtered[date] = np.linalg.inv(precision[date] + evidence.precision[date])
            mean = var.intercept + slope @ filtered[date] @ (shift[date] + evidence.shift[date])
            covariance = slope @ filtered[date] @ slope.T + var.covariance
        gain = filtered @ slope.T @ np.concatenate([precision[1:], 0 * precision[:1]])
        later_shift, later = np.zeros(size), np.zeros((size, size))
        for date in range(dates - 1, 0, -1):
            later_shift, later = later_shift + evidence.shift[date], later + evidence.precision[date]
            # Integrate the shock out of the next date's factors.
            through = slope.T @ np.linalg.inv(np.eye(size) + later @ var.covariance)
            later_shift, later = through @ (later_shift - later @ var.intercept), through @ later @ slope
            shift[date - 1], precision[date - 1] = shift[date - 1] + later_shift, precision[date - 1] + later
        precision, whole = (precision + precision.mT) / 2, np.linalg.inv(precision + evidence.precision)
        means = np.linalg.solve(precision, shift[..., None])[..., 0]
        return cls(means, precision, whole, gain, filtered - gain @ slope @ filtered)

    @property
    def lagged(self) -> Float[np.ndarray, "dates-1 factors factors"]:
        """The covariance of each date's factors with those of the date before."""
        return self.covariance[1:] @ self.gain[:-1].mT

    def pull(self, loose: np.ndarray, sds: np.ndarray) -> Pull:
        """The rows to add on the loose dates, on the scale of errors with these standard deviations."""
        return Pull(self.others_mean, np.linalg.cholesky(self.others_precision).mT * (loose * sds)[:, None, None])

    def deviations(self, count: int, rng: np.random.Generator) -> Float[np.ndarray, "count dates factors"]:
        """Draws of the whole path less its mean."""
        roots = np.array([square_root(each) for each in self.rest])
        drawn = np.einsum("tkj,dtj->dtk", roots, rng.standard_normal((count, *self.others_mean.shape)))
        for date in range(len(roots) - 2, -1, -1):
            drawn[:, date] += drawn[:, date + 1] @ self.gain[date].T
        return drawn


class Leaning(NamedTuple):
    """Which dates are loose, the rows that they get, and the law from which those came."""

    loose: np.ndarray
    pull: Pull
    smoothed: Smoothed
