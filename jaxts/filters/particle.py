"""The one loop behind every particle filter. Its kinds differ in the proposal alone."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, PRNGKeyArray

from jaxts.errors import InputError, require_choice, require_count
from jaxts.filters.base import Filter, Likelihood, Paths, checked_observations
from jaxts.filters.clouds import History, sample_backward, weighted_moments
from jaxts.filters.resampling import SCHEMES
from jaxts.filters.state_space import Cloud, Date, Observations, Observed, PerParticle, StateSpace, date_indices
from jaxts.numerics.normal import Moments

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

    @abc.abstractmethod
    def move(
        self, space: StateSpace, memory: Any, swarm: Swarm, observed: Observed, date: Date, keys: PRNGKeyArray
    ) -> Move:
        """Give each particle a successor, with two keys to draw from."""

    def log_look_ahead(self, states: Cloud, date: Date) -> PerParticle:
        """The favour that weights show to states which suit later observations."""
        return jnp.zeros_like(states[0])


class ParticleFilter(Filter):
    """Sequential importance sampling that resamples when the ESS falls to `threshold` of the particles.

    Gradients pass through the proposal's draws and, by Ścibior and Wood's (2021) stop-gradient
    weights, through resampling. The backward pass keeps one swarm for each date and recomputes the rest.
    """

    stochastic: ClassVar[bool] = True
    particles: int = eqx.field(static=True, default=5000)
    resampling: str = eqx.field(static=True, default="systematic")
    threshold: float = eqx.field(static=True, default=1.0)

    def __check_init__(self) -> None:
        require_count("The number of particles", self.particles)
        require_choice("resampling scheme", self.resampling, SCHEMES)
        if not 0 <= self.threshold <= 1:
            raise InputError(f"The resampling threshold must be between 0 and 1, not {self.threshold}.")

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

    def _sweep(
        self,
        space: StateSpace,
        observations: Observations,
        key: PRNGKeyArray | None,
        record: Callable[[Cloud, PerParticle], Any] | None = None,
    ) -> tuple[Likelihood, Any]:
        if key is None:
            raise InputError(f"The {self.name} filter draws random numbers: pass a key, such as jax.random.key(1).")
        observations = checked_observations(space, observations)
        proposal, dtype = self.proposal(space, observations), self.dtype(space)
        working = cast(space, dtype)

        def step(carry: tuple[Swarm, Any], inputs: tuple[Array, ...]) -> tuple[tuple[Swarm, Any], Any]:
            (swarm, memory), (observed, date, keys) = carry, inputs
            move = proposal.move(working, memory, swarm, observed, date, keys[1:])
            states = move.states.astype(dtype)
            gain = move.log_ratio + working.observation_log_density(states, observed, date)
            # A particle outside the state's support stays at zero weight, whatever follows from it.
            dead = jnp.isneginf(swarm.log_weights) | jnp.isneginf(move.log_ratio)
            log_weights = jnp.where(dead, -jnp.inf, swarm.log_weights + gain.astype(dtype))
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
                swarm = jax.lax.cond(due, self._resample, lambda _, same, __: same, keys[0], swarm, weights)
            return (swarm, move.memory), (Likelihood(term, ess), kept)

        mean = jnp.asarray(space.initial().mean, dtype)
        swarm = Swarm(jnp.repeat(mean[:, None], self.particles, axis=1), jnp.zeros(self.particles, dtype))
        inputs = (observations.astype(dtype), date_indices(observations), jax.random.split(key, (len(observations), 3)))
        last, (likelihood, kept) = jax.lax.scan(
            jax.checkpoint(step, prevent_cse=False), (swarm, proposal.start()), inputs
        )
        return likelihood._replace(last_log_weights=last[0].log_weights), kept

    def run(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Likelihood:
        return self._sweep(space, observations, key)[0]

    def filtered(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Moments:
        return self._sweep(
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
        self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None, count: int
    ) -> tuple[Likelihood, Paths]:
        likelihood, history = self._sweep(space, observations, key, History)
        assert key is not None
        return likelihood, sample_backward(space, history, jax.random.fold_in(key, 2**31), count)


@jax.custom_jvp
def _unit_weights(log_weights: PerParticle, ancestors: Array) -> PerParticle:
    """Log weights of zero that keep their ancestors' derivatives."""
    return jnp.zeros_like(log_weights)


@_unit_weights.defjvp
def _unit_weights_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return _unit_weights(*primals), tangents[0].at[primals[1]].get(mode="clip")
