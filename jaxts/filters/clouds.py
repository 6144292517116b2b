"""Moments and path draws from weighted points, be they particles or quadrature nodes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxts.filters.base import Paths
from jaxts.filters.resampling import multinomial
from jaxts.filters.state_space import Cloud, Date, PerParticle, State, StateSpace, date_indices, without_nan
from jaxts.numerics.linalg import semidefinite_cholesky
from jaxts.numerics.normal import Moments
from jaxts.numerics.schedule import is_wide, scheduled


class History(NamedTuple):
    """Each date's points, weighted to stand for the state given the observations so far."""

    states: Float[Array, "dates factors particles"]
    log_weights: Float[Array, "dates particles"]


def weighted_moments(states: Cloud, log_weights: PerParticle) -> Moments:
    """The mean and covariance of one date's points."""
    states = states.astype(jnp.float64)
    weights = jax.nn.softmax(log_weights.astype(jnp.float64))
    mean = states @ weights
    centred = states - mean[:, None]
    return Moments(mean, (centred * weights[None]) @ centred.T)


def log_reach(space: StateSpace, state: State, previous: Cloud, date: Date) -> PerParticle:
    """The transition's log density from each earlier point to one state."""
    states = jnp.broadcast_to(state[:, None], previous.shape)
    return without_nan(space, space.state_log_density(states, previous, date))


@scheduled
def sample_backward(
    space: StateSpace, history: History, key: PRNGKeyArray, count: int, length: Date | None = None
) -> Paths:
    """Draw paths backward in time (Godsill, Doucet and West, 2004). Dates from `length` on are padding."""
    dates = date_indices(history.log_weights)
    last = (len(dates) if length is None else length) - 1

    def step(later: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        states, log_weights, date, date_key = inputs
        states = states.astype(jnp.float64)

        def choose(path: tuple[State, PRNGKeyArray]) -> State:
            reach = jnp.where(date >= last, 0, log_reach(space, path[0], states, date + 1))
            scores = log_weights.astype(jnp.float64) + reach
            scores = jnp.where(jnp.isneginf(log_weights), -jnp.inf, scores)
            return states[:, multinomial(path[1], jnp.exp(scores - scores.max()), 1)[0]]

        paths = (later, jax.random.split(date_key, count))
        chosen = jax.vmap(choose)(paths) if is_wide() else jax.lax.map(choose, paths)
        return chosen, space.to_factors(chosen.T).T

    start = jnp.zeros((count, history.states.shape[1]))
    _, paths = jax.lax.scan(step, start, (*history, dates, jax.random.split(key, len(dates))), reverse=True)
    return jnp.swapaxes(paths, 0, 1)


def trace_back(
    space: StateSpace, history: History, parents: Int[Array, "dates particles"], key: PRNGKeyArray, count: int
) -> Paths:
    """The ancestral paths of `count` particles from the last date. These need no transition density.

    `parents` gives, for each particle that leaves a date, the one of that date's `history` that it is a copy of.
    """

    def step(chosen: Array, inputs: tuple[Cloud, Array]) -> tuple[Array, Array]:
        states, earlier = inputs
        return earlier[chosen], space.to_factors(states[:, chosen].astype(jnp.float64)).T

    last = history.log_weights[-1].astype(jnp.float64)
    chosen = multinomial(key, jnp.exp(last - last.max()), count)
    _, paths = jax.lax.scan(step, chosen, (history.states, jnp.roll(parents, 1, axis=0)), reverse=True)
    return jnp.swapaxes(paths, 0, 1)


def has_singular_shocks(space: StateSpace, dates: int) -> Array:
    """Whether some transition along the mean path leaves a direction of the state without noise."""

    def step(state: State, date: Date) -> tuple[State, Array]:
        law = space.transition(state, date)
        return law.mean.astype(state.dtype), (jnp.diag(semidefinite_cholesky(1.0 * law.covariance)) == 0).any()

    start = jnp.asarray(space.initial().mean, jnp.float64)
    return jax.lax.scan(step, start, jnp.arange(1, dates + 1, dtype=jnp.int32))[1].any()
