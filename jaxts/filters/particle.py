"""The one loop behind every particle filter. Its kinds differ in the proposal alone."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, PRNGKeyArray

from jaxts.errors import InputError, require_choice, require_count, require_number
from jaxts.filters.base import Filter, Likelihood, Paths, checked_observations
from jaxts.filters.clouds import History, sample_backward, weighted_moments
from jaxts.filters.resampling import SCHEMES
from jaxts.filters.state_space import (
    Cloud,
    Date,
    Observations,
    Observed,
    PerParticle,
    State,
    StateSpace,
    date_indices,
    observed_length,
)
from jaxts.limits import MOST_PARTICLES
from jaxts.numerics.normal import Moments
from jaxts.numerics.schedule import either, is_wide, scan, scheduled

_SMOOTHING_PATHS = 500
Tree = TypeVar("Tree")


def cast(tree: Tree, dtype: DTypeLike) -> Tree:
    """The same tree with its floating-point arrays in another precision."""
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if eqx.is_inexact_array(leaf) else leaf, tree)


class Swarm(NamedTuple):
    """The particles between two dates. Their weights have a mean of one."""

    states: Cloud
    log_weights: PerParticle


class Move(NamedTuple):
    """A proposal's answer: new states, `log p(x | previous) - log q(x)`, and what it remembers."""

    states: Cloud
    log_ratio: PerParticle
    memory: Any = None


class Proposal(eqx.Module):
    """Where a filter sends its particles."""

    def start(self) -> Any:
        """The memory to carry into the first date."""
        return None

    def typical(self, space: StateSpace) -> State:
        """A state that is not many shocks away from those that it will propose."""
        return space.initial().mean

    def prepare(self, like: Cloud, date: Date, keys: PRNGKeyArray) -> Any:
        """What a date's move needs that does not depend on the particles: by default, the two keys to draw from.

        A GPU computes this for all dates at once, before the loop. `like` has the particles' shape and precision.
        """
        return keys

    @abc.abstractmethod
    def move(self, space: StateSpace, memory: Any, swarm: Swarm, observed: Observed, date: Date, keys: Any) -> Move:
        """Give each particle a successor. `keys` is what `prepare` gave."""

    def log_look_ahead(self, states: Cloud, date: Date) -> PerParticle:
        """The favour that weights show to states which suit later observations."""
        return jnp.zeros_like(states[0])


class ParticleFilter(Filter):
    """Sequential importance sampling that resamples when the ESS falls to `threshold` of the particles.

    Gradients pass through the proposal's draws and, by Ścibior and Wood's (2021) stop-gradient
    weights, through resampling. The backward pass keeps one swarm for each date and recomputes the rest.
    """

    stochastic: ClassVar[bool] = True
    suits_any_space: ClassVar[bool] = True
    particles: int = eqx.field(static=True, default=5000)
    resampling: str = eqx.field(static=True, default="systematic")
    threshold: float = eqx.field(static=True, default=1.0)

    def __check_init__(self) -> None:
        require_count("The number of particles", self.particles, most=MOST_PARTICLES)
        require_choice("resampling scheme", self.resampling, SCHEMES)
        require_number("The resampling threshold", self.threshold, 0, 1)

    @abc.abstractmethod
    def proposal(self, space: StateSpace, observations: Observations) -> Proposal:
        """The proposal for this model and sample."""

    def dtype(self, space: StateSpace) -> DTypeLike:
        """The precision of per-particle arithmetic."""
        return space.particle_dtype

    def _resample(self, key: PRNGKeyArray, swarm: Swarm, weights: PerParticle) -> Swarm:
        ancestors = SCHEMES[self.resampling](key, jax.lax.stop_gradient(weights))

        def inherit(values: Array) -> Array:
            return values.at[ancestors].get(mode="clip", wrap_negative_indices=False)

        return Swarm(jnp.stack([inherit(row) for row in swarm.states]), _unit_weights(swarm.log_weights, ancestors))

    @scheduled
    def sweep(
        self,
        space: StateSpace,
        observations: Observations,
        key: PRNGKeyArray | None,
        record: Callable[[Cloud, PerParticle], Any] | None = None,
        proposal: Proposal | None = None,
        length: Date | None = None,
    ) -> tuple[Likelihood, Any]:
        """One run: the likelihood, and what `record` makes of each date's states and log weights.

        `proposal` is this filter's own, if that has been made already. Dates from `length` on are padding.
        """
        if key is None:
            raise InputError(f"The {self.name} filter draws random numbers: pass a key, such as jax.random.key(1).")
        observations = checked_observations(space, observations)
        proposal, dtype = proposal or self.proposal(space, observations), self.dtype(space)
        working = cast(space if dtype == jnp.float64 else space.around(proposal.typical(space)), dtype)
        if length is None:
            length = jnp.int32(len(observations)) if record else observed_length(observations)

        def step(carry: tuple[Swarm, Any], inputs: tuple[Array, ...]) -> tuple[tuple[Swarm, Any], Any]:
            (swarm, memory), (observed, date, keys, prepared) = carry, inputs
            prepared = proposal.prepare(swarm.states, date, keys[1:]) if prepared is None else prepared
            move = proposal.move(working, memory, swarm, observed, date, prepared)
            states = move.states.astype(dtype)
            gain = move.log_ratio + working.observation_log_density(states, observed, date)
            # A particle outside the state's support stays at zero weight, whatever follows from it.
            dead = jnp.isneginf(swarm.log_weights) | jnp.isneginf(move.log_ratio)
            log_weights = jnp.where(dead, -jnp.inf, swarm.log_weights + gain.astype(dtype))
            log_weights = jnp.where(date < length, log_weights, swarm.log_weights)
            top = jax.lax.stop_gradient(jnp.max(log_weights))
            weights = jnp.exp(log_weights - top)
            mass = jnp.sum(weights)
            term = top.astype(jnp.float64) + jnp.log(mass.astype(jnp.float64) / self.particles)
            ess = jax.lax.stop_gradient(mass**2 / jnp.sum(weights**2))
            swarm = Swarm(states, log_weights - term.astype(dtype))
            kept = record and record(states, swarm.log_weights - proposal.log_look_ahead(states, date))
            if self.threshold == 1:
                swarm = self._resample(keys[0], swarm, weights)
            elif self.threshold > 0:
                due = ess < self.threshold * self.particles
                weighted = swarm
                swarm = either(due, lambda: self._resample(keys[0], weighted, weights), lambda: weighted)
            return (swarm, move.memory), (Likelihood(term, ess), kept)

        mean = jnp.asarray(space.initial().mean, dtype)
        swarm = Swarm(jnp.repeat(mean[:, None], self.particles, axis=1), jnp.zeros(self.particles, dtype))
        dates, keys = date_indices(observations), jax.random.split(key, (len(observations), 3))
        prepared = jax.vmap(proposal.prepare, (None, 0, 0))(swarm.states, dates, keys[:, 1:]) if is_wide() else None
        inputs = (observations.astype(dtype), dates, keys, prepared)
        last, (likelihood, kept) = scan(jax.checkpoint(step, prevent_cse=False), (swarm, proposal.start()), inputs)
        return Likelihood(jnp.where(dates < length, likelihood.terms, 0), likelihood.ess, last[0].log_weights), kept

    def run(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Likelihood:
        return self.sweep(space, observations, key)[0]

    def filtered(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Moments:
        return self.sweep(
            space, observations, key, lambda states, logs: weighted_moments(space.to_factors(states), logs)
        )[1]

    def smoothed(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Moments:
        paths = self.sample_paths(space, observations, key, _SMOOTHING_PATHS)
        return jax.vmap(weighted_moments, (0, None))(jnp.moveaxis(paths, 0, 2), jnp.zeros(_SMOOTHING_PATHS))

    def sample_paths(
        self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None, count: int
    ) -> Paths:
        return self.likelihood_and_paths(space, observations, key, count)[1]

    def likelihood_and_paths(
        self,
        space: StateSpace,
        observations: Observations,
        key: PRNGKeyArray | None,
        count: int,
        proposal: Proposal | None = None,
        length: Date | None = None,
    ) -> tuple[Likelihood, Paths]:
        likelihood, history = self.sweep(space, observations, key, History, proposal, length)
        assert key is not None
        return likelihood, sample_backward(space, history, jax.random.fold_in(key, 2**31), count, length)


@jax.custom_jvp
def _unit_weights(log_weights: PerParticle, ancestors: Array) -> PerParticle:
    """Log weights of zero that keep their ancestors' derivatives."""
    return jnp.zeros_like(log_weights)


@_unit_weights.defjvp
def _unit_weights_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return _unit_weights(*primals), tangents[0].at[primals[1]].get(mode="clip")
