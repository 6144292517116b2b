"""A model after its sample: started from known factors, and seen through chosen yields and factors."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts.filters.laplace import Laplace
from jaxts.filters.state_space import Cloud, Date, Observed, PerParticle, State, StateSpace
from jaxts.models.horizons import LATER
from jaxts.numerics.normal import Moments, Normal


class Watched(StateSpace):
    """The first date follows `origin`. Each series is `weights` times the yields and the factors, with error `sd`.

    `offset` is the number of that first date in the model's dated bound.
    """

    space: StateSpace
    origin: State
    weights: Float[Any, "series maturities+factors"]
    sd: Float[Any, " series"]
    offset: Any = 0

    @property
    def linear(self) -> bool:
        return self.space.linear

    @property
    def well_behaved(self) -> bool:
        return True

    def approximation(self) -> Laplace:
        return Laplace()

    @property
    def _start(self) -> State:
        return self.space.from_factors(self.origin)

    def initial(self) -> Normal:
        return self.transition(self._start, jnp.asarray(LATER))

    def transition(self, previous: State, date: Date) -> Normal:
        return self.space.transition(previous, jnp.asarray(LATER))

    def observation(self, state: State, date: Date) -> tuple[Observed, Observed]:
        yields = self.space.observation(state, date + self.offset)[0]
        return jnp.sum(self.weights * jnp.concatenate([yields, self.to_factors(state)])[None], axis=1), self.sd

    def quasi(self) -> "Watched":
        return dataclasses.replace(self, space=self.space.quasi())

    def to_factors(self, states: Array) -> Array:
        return self.space.to_factors(states)

    def from_estimate(self, belief: Moments) -> State:
        return self.space.from_estimate(belief)

    def linear_transition(self, previous: State, date: Date) -> tuple[Normal, Array]:
        law, slope = self.space.linear_transition(jnp.where(date == 0, self._start, previous), jnp.asarray(LATER))
        return law, jnp.where(date == 0, 0, slope)

    def state_log_density(self, states: Cloud, previous: Cloud, date: Date) -> PerParticle:
        before = jnp.where(date == 0, self._start[:, None], previous)
        return self.space.transition_log_density(states, before, jnp.asarray(LATER))
