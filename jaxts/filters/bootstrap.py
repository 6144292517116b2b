"""The bootstrap filter of Gordon, Salmond and Smith (1993)."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxts.filters.particle import ParticleFilter
from jaxts.filters.proposal import Move, Proposal, Swarm
from jaxts.filters.state_space import Cloud, Date, Observations, Observed, StateSpace
from jaxts.numerics.schedule import either


class _Blind(Proposal):
    def prepare(self, like: Cloud, date: Date, keys: PRNGKeyArray) -> PRNGKeyArray:
        return keys

    def move(
        self, space: StateSpace, memory: None, swarm: Swarm, observed: Observed, date: Date, keys: PRNGKeyArray
    ) -> Move:
        previous = swarm.states
        states = either(
            date == 0,
            lambda: space.sample_initial(keys[0], previous.shape[1]).astype(previous.dtype),
            lambda: space.sample_transition(keys[0], previous, date).astype(previous.dtype),
        )
        return Move(states, jnp.zeros_like(swarm.log_weights))


class Bootstrap(ParticleFilter):
    """Proposes from the transition. It needs very many particles when observations are precise.

    Args:
        particles: Their number.
        resampling: `systematic`, `stratified`, `residual` or `multinomial`.
        threshold: The share of the particles to which their effective number falls before they are resampled.

    Example:
        >>> jaxts.filters.Bootstrap(256).log_likelihood(space, observations, jax.random.key(1))
    """

    name: ClassVar[str] = "bootstrap"

    def proposal(self, space: StateSpace, observations: Observations) -> Proposal:
        return _Blind()
