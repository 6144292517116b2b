"""Factors on the dates when yields do not pin them down.

While most yields rest on the lower bound they hardly move with the factors, and least squares sends the factors off
without limit. Only the dynamics say where they are. So such a *loose* date's regression gets more rows, which hold
what the VAR and all the other dates say of its factors. Once the path stands still it is the most likely one, as a
smoother would give. Every other date keeps its plain regression.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.filters.state_space import Date, date_indices, lagged
from jaxts.filters.tilting import Information
from jaxts.filters.twist import Step, Twist, backward_pass
from jaxts.models.base import Curve
from jaxts.models.dynamics import Dynamics
from jaxts.numerics.linalg import affine, cholesky
from jaxts.numerics.normal import Moments
from jaxts.numerics.padding import padded
from jaxts.numerics.programs import on_host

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


def _chain(evidence: Evidence, var: Dynamics, start: tuple[Any, Any], centre: Path) -> tuple[Twist, Moments]:
    """The factors' law given every date's evidence, as a chain and by date, in deviations from a path."""

    def local(state: Any, previous: Any, own: Evidence, date: Date) -> tuple[Step, Information]:
        mean = jnp.where(date == 0, start[0], affine(var.intercept, var.transition, previous))
        root = cholesky(jnp.where(date == 0, start[1], var.covariance))
        return Step(mean - state, (date > 0) * var.transition, root), Information(*own).moved(state)

    twist = backward_pass(local, centre, lagged(centre), evidence, date_indices(centre))._replace(tilt=None)
    return twist, twist.moments()


class Smoothed(NamedTuple):
    """The factors' law under a VAR, given every date's evidence.

    `others_mean` and `others_precision` leave out the date's own. `covariance` does not. Given the date before, a
    date's deviation from its mean is `gain` times that one's, plus `root` times standard normal noise.
    """

    others_mean: Path
    others_precision: Matrices
    covariance: Matrices
    gain: Matrices
    root: Matrices

    @classmethod
    def of(cls, evidence: Evidence, var: Dynamics, start: tuple[np.ndarray, np.ndarray], near: Path) -> "Smoothed":
        """`start` is the first date's mean and covariance. The work is done around a path that is `near` the mean."""
        rows = Evidence(padded(evidence.shift, 0), padded(evidence.precision, 0))
        found = on_host(_chain, rows, var, start, padded(near), brief=False)
        twist, (deviation, covariance) = jax.tree.map(lambda leaf: leaf[: len(near)], found)
        if not np.isfinite(covariance).all():
            raise np.linalg.LinAlgError("The factors' shocks are singular.")
        mean, others = near + deviation, np.linalg.inv(covariance) - evidence.precision
        others = (others + others.mT) / 2
        # At the mean, the other dates pull as hard as the date's own evidence does the other way.
        own_score = evidence.shift[..., None] - evidence.precision @ mean[..., None]
        return cls(mean - np.linalg.solve(others, own_score)[..., 0], others, covariance, twist.gain, twist.root)

    @property
    def lagged(self) -> Float[np.ndarray, "dates-1 factors factors"]:
        """The covariance of each date's factors with those of the date before."""
        return self.gain[1:] @ self.covariance[:-1]

    def pull(self, loose: np.ndarray, sds: np.ndarray) -> Pull:
        """The rows to add on the loose dates, on the scale of errors with these standard deviations."""
        return Pull(self.others_mean, np.linalg.cholesky(self.others_precision).mT * (loose * sds)[:, None, None])

    def deviations(self, count: int, rng: np.random.Generator) -> Float[np.ndarray, "count dates factors"]:
        """Draws of the whole path less its mean."""
        drawn = np.einsum("tkj,dtj->dtk", self.root, rng.standard_normal((count, *self.others_mean.shape)))
        for date in range(1, len(self.root)):
            drawn[:, date] += drawn[:, date - 1] @ self.gain[date].T
        return drawn


class Leaning(NamedTuple):
    """Which dates are loose, the rows that they get, and the law from which those came."""

    loose: np.ndarray
    pull: Pull
    smoothed: Smoothed
