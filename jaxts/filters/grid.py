"""Quadrature over one or two factors: slow and exact, the yardstick for the other filters."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, PRNGKeyArray

from jaxts.errors import InputError, require_count
from jaxts.filters.base import Filter, Likelihood, Paths, checked_observations
from jaxts.filters.clouds import History, log_reach, sample_backward, weighted_moments
from jaxts.filters.state_space import (
    Cloud,
    Date,
    Observations,
    Observed,
    PerParticle,
    StateSpace,
    date_indices,
    seen_log_density,
)
from jaxts.limits import MOST_NODES
from jaxts.numerics.linalg import cholesky, log_det_triangular, matmul, solve_lower
from jaxts.numerics.normal import Moments, Normal

_REACH = 20.0  # predictive standard deviations that the first lattice spans to either side
_DEPTH = 40.0  # nodes this far under the best in log density are dropped
_ZOOMS = 3
_BLOCK = 64


def _predictive(space: StateSpace, states: Cloud, log_weights: PerParticle, date: Date) -> Normal:
    """The normal law with the mean and covariance of the state before its observation."""
    laws = jax.vmap(lambda state: space.linear_transition(state, date)[0], in_axes=1)(states)
    spread = weighted_moments(laws.mean.T, log_weights)
    shocks = jnp.einsum("n,nik,njk->ij", jax.nn.softmax(log_weights), laws.cholesky, laws.cholesky)
    return Normal(spread.mean, cholesky(spread.covariance + shocks))


def _place_nodes(space: StateSpace, prior: Normal, observed: Observed, date: Date, count: int) -> tuple[Cloud, Array]:
    """The `count` nodes of a lattice that matter on this date, and the log volume of a cell.

    A wide lattice finds every region where the observation is likely, however many there are.
    It then closes in on them, and its spacing is set so that they hold about `count` nodes.
    """
    factors = len(prior.mean)
    side = 8 * count if factors == 1 else 6 * round(count**0.5)
    axis = jnp.linspace(-1, 1, side)
    lattice = jnp.stack(jnp.meshgrid(*[axis] * factors)).reshape(factors, -1)
    wide = Normal(prior.mean, 1.5 * prior.cholesky)

    def score(box: Normal) -> PerParticle:
        states = box.transform(lattice)
        values = wide.log_density(states) + seen_log_density(space, states, observed, date)
        return values - values.max()

    def zoom(box: Normal, _: None) -> tuple[Normal, Array]:
        matters = score(box) > -_DEPTH
        mean, covariance = weighted_moments(lattice, jnp.where(matters, 0, -jnp.inf))
        cell = 2 / (side - 1)
        axes = cholesky(covariance + cell**2 * jnp.eye(factors))
        turned = solve_lower(axes, lattice - mean[:, None])
        low = jnp.min(jnp.where(matters[None], turned, jnp.inf), axis=1)
        high = jnp.max(jnp.where(matters[None], turned, -jnp.inf), axis=1)
        half = (high - low) / 2 + 2 * cell * jnp.abs(solve_lower(axes, jnp.eye(factors))).sum(axis=1)
        inner = box.transform(mean + axes @ (low + high) / 2)
        return Normal(inner, matmul(box.cholesky, axes * half[None])), matters.sum()

    box, _ = jax.lax.scan(zoom, Normal(prior.mean, _REACH * prior.cholesky), length=_ZOOMS)
    crowding = jnp.sum(score(box) > -_DEPTH) / count
    box = Normal(box.mean, box.cholesky * jnp.maximum(crowding, 1) ** (1 / factors))
    _, best = jax.lax.top_k(score(box).astype(jnp.float32), count)
    return box.transform(lattice[:, best]), log_det_triangular(box.cholesky * 2 / (side - 1))


class GridState(NamedTuple):
    """The last date's nodes with their log weights, and the number of the next date."""

    nodes: History
    date: Date


class Grid(Filter):
    """The trapezoid rule on `nodes` points a date, at a cost that grows with their square.

    It must resolve one period's shock across the whole filtering law. If observations say little
    about a very persistent state, raise `nodes` until the answer stops moving.

    Args:
        nodes: The points on each date.

    Example:
        >>> jaxts.filters.Grid(128).log_likelihood(space, observations)
    """

    name: ClassVar[str] = "grid"
    nodes: int = eqx.field(static=True, default=1536)

    def __check_init__(self) -> None:
        require_count("The number of nodes", self.nodes, least=16, most=MOST_NODES)

    def is_exact(self, space: StateSpace) -> bool:
        return True

    def init(self, space: StateSpace, observations: Observations) -> GridState:
        checked_observations(space, observations)
        mean = space.for_quadrature().initial().mean
        if len(mean) > 2:
            raise InputError(f"The grid filter handles one or two factors, not {len(mean)}. Use twisted.")
        states = jnp.repeat(jnp.asarray(mean, jnp.float64)[:, None], self.nodes, axis=1)
        return GridState(History(states, jnp.full(self.nodes, -jnp.log(self.nodes))), jnp.int32(0))

    def step(
        self, space: StateSpace, state: GridState, observed: Observed, key: PRNGKeyArray | None = None
    ) -> tuple[GridState, Array]:
        space, (last, date) = space.for_quadrature(), state
        prior = _predictive(space, *last, date)
        states, log_cell = jax.lax.stop_gradient(_place_nodes(space, prior, observed, date, self.nodes))

        def log_arrival(state: Array) -> Array:
            return logsumexp(last.log_weights + log_reach(space, state, last.states, date))

        log_mass = jax.lax.map(log_arrival, states.T, batch_size=_BLOCK) + log_cell
        log_mass = log_mass + seen_log_density(space, states, observed, date)
        term = logsumexp(log_mass)
        return GridState(History(states, log_mass - term), date + 1), term

    def _forward(self, space: StateSpace, observations: Observations) -> tuple[History, Array]:
        def step(state: GridState, observed: Observed) -> tuple[GridState, tuple[History, Array]]:
            state, term = self.step(space, state, observed)
            return state, (state.nodes, term)

        start = self.init(space, observations)
        return jax.lax.scan(jax.checkpoint(step), start, checked_observations(space, observations))[1]

    def run(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Likelihood:
        return Likelihood(self._forward(space.for_quadrature(), observations)[1])

    def filtered(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Moments:
        space = space.for_quadrature()
        states, log_weights = self._forward(space, observations)[0]
        return jax.vmap(weighted_moments)(jax.vmap(space.to_factors)(states), log_weights)

    def smoothed(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Moments:
        space = space.for_quadrature()
        history = self._forward(space, observations)[0]

        def step(later: History, inputs: tuple[History, Date]) -> tuple[History, Array]:
            now, date = inputs
            joint = jax.vmap(lambda x: now.log_weights + log_reach(space, x, now.states, date + 1), 1)(later.states)
            origins = jnp.where(jnp.isneginf(later.log_weights)[:, None], 0, jax.nn.softmax(joint, axis=1))
            log_weights = jnp.log(jnp.exp(later.log_weights) @ origins)
            return History(now.states, log_weights), log_weights

        last = jax.tree.map(lambda x: x[-1], history)
        earlier = jax.tree.map(lambda x: x[:-1], history)
        _, log_weights = jax.lax.scan(step, last, (earlier, date_indices(observations)[:-1]), reverse=True)
        return jax.vmap(weighted_moments)(
            jax.vmap(space.to_factors)(history.states), jnp.concatenate([log_weights, last.log_weights[None]])
        )

    def sample_paths(self, space: StateSpace, observations: Observations, key: PRNGKeyArray, count: int) -> Paths:
        space = space.for_quadrature()
        return sample_backward(space, self._forward(space, observations)[0], key, count)
