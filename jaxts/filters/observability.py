"""A Gaussian filter under the observability restriction: some portfolios of the series have no error."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.filters.gaussian import GaussianFilter
from jaxts.filters.state_space import Date, Observed, State, StateSpace
from jaxts.numerics.linalg import matmul
from jaxts.numerics.normal import Moments, Normal

# The update works with precisions, so "no error" is this share of the other portfolios' error.
_EXACT = 3e-3


class _Rotated(StateSpace):
    space: StateSpace
    rotation: Float[Array, "series series"]
    shares: Float[Array, " series"]

    @property
    def well_behaved(self) -> bool:
        return True

    def initial(self) -> Normal:
        return self.space.initial()

    def transition(self, previous: State, date: Date) -> Normal:
        return self.space.transition(previous, date)

    def observation(self, state: State, date: Date) -> tuple[Observed, Observed]:
        mean, sd = self.space.observation(state, date)
        return matmul(self.rotation, mean), self.shares * jnp.sqrt(jnp.mean(sd**2))


class Observable(GaussianFilter):
    """Runs `filter` on orthonormal portfolios, of which the first span `weights` and are observed exactly.

    The others share one error variance. No series may be missing.
    """

    name: ClassVar[str] = "observable"
    filter: GaussianFilter
    rotation: Float[Array, "series series"]
    shares: Float[Array, " series"]

    def __init__(self, filter: GaussianFilter, weights: Float[np.ndarray, "series exact"]) -> None:
        self.filter = filter
        self.rotation = jnp.asarray(np.linalg.qr(weights, mode="complete").Q.T)
        self.shares = jnp.asarray(np.where(np.arange(len(weights)) < weights.shape[1], _EXACT, 1.0))

    def is_exact(self, space: StateSpace) -> bool:
        return False

    def update(self, space: StateSpace, prior: Normal, observed: Observed, date: Date) -> tuple[Moments, Array]:
        rotated = _Rotated(space, self.rotation, self.shares)
        return self.filter.update(rotated, prior, matmul(self.rotation, observed), date)
