"""One sweep of the sampler, block by block. A proposal outside the prior is rejected, and never drawn again."""

import dataclasses
import functools
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.estimators.bayesian.gibbs.demand import Demand
from jaxts.estimators.cross_section.solver import Path, errors_at
from jaxts.estimators.likelihood.posterior import Posterior
from jaxts.filters import Kalman
from jaxts.filters.state_space import date_indices, observed_length
from jaxts.numerics import noise
from jaxts.numerics.linalg import affine, cholesky, congruence, solve_lower
from jaxts.samplers import dram
from jaxts.samplers.kernel import Kernel, Position
from jaxts.samplers.monitor import Arrays
from jaxts.specifications.habitat import HabitatParameterization
from jaxts.specifications.habitat_prior import HabitatPrior, shock_log_density
from jaxts.specifications.table import Vector

WALKS = ("kappa[1]", "kappa[2]", "mean[1]", "mean[2]", "risk_elasticity")
SHOCKS = ("sigma[1]", "sigma[2]", "correlation")
_WINDOW = 100  # sweeps over which a walk's rate of acceptance is measured, as in the paper


class State(NamedTuple):
    """A position and its density with the factors integrated out; each walk's step, and its moves in this window."""

    position: Position
    log_density: Float[Any, ""]
    steps: Float[Any, " walks"]
    moves: Float[Any, " walks"]
    sweeps: Any

    @classmethod
    def at(cls, positions: np.ndarray, steps: np.ndarray) -> "State":
        """The states of chains that start at these positions."""
        count, steps = len(positions), np.tile(steps, (len(positions), 1))
        return cls(positions, np.full(count, -np.inf), steps, 0 * steps, np.zeros(count, int))


class _Current(NamedTuple):
    """Parameters, their log density given the factors, and the sum of the squared pricing errors."""

    parameters: Vector
    log_density: Array
    squares: Array


def _rows(target: Posterior, names: tuple[str, ...]) -> np.ndarray:
    return np.array([target.table.names.index(name) for name in names])


def _steps_seen(target: Posterior) -> Array:
    """Which steps of the factors lead up to an observation. The later ones are padding, and are integrated out."""
    return date_indices(target.observations)[1:] < observed_length(target.observations)


def _conjugate(target: Posterior) -> HabitatPrior:
    """The default prior's numbers. Whatever the prior is, they shape the proposals for the variances."""
    assert isinstance(target.builder, HabitatParameterization)
    return target.builder.conjugate


def _log_prior(target: Posterior, parameters: Vector) -> Array:
    """At a vector of all the parameters, and minus infinity outside the prior."""
    table, weighed = target.table, target.prior.weigh(parameters, target.builder.model(parameters))
    within = (table.lower < parameters) & (parameters < table.upper)
    return jnp.where(jnp.all(within | ~table.free) & (weighed.excess == 0), weighed.log_density, -jnp.inf)


def _given_factors(target: Posterior, path: Path, parameters: Vector) -> _Current:
    """The prior, the factors' density and the yields', leaving out what only the error variance moves."""
    space: Any = target.measurement.space(target.builder.model(parameters))
    squares = jnp.sum(errors_at(space.curve, target.observations, path) ** 2)
    steps = space.transition_log_density(path[1:].T, path[:-1].T, 1)
    factors = space.start.log_density(path[0]) + jnp.where(_steps_seen(target), steps, 0).sum()
    log_prior = _log_prior(target, parameters)
    value = log_prior + factors - squares / space.error_sd[0] ** 2 / 2
    return _Current(parameters, jnp.where(jnp.isneginf(log_prior), -jnp.inf, value), squares)


def _with_error_sd(target: Posterior, now: _Current, square: Array, chance: Array) -> Vector:
    """A draw of `error_sd` from its law under the default prior, given a chi-square. It is a Metropolis proposal,
    whose ratio is the prior's over the default's. So it is always accepted, unless the user has changed the prior.
    """
    conjugate, (row,) = _conjugate(target), _rows(target, ("error_sd",))
    if row in target.table.fixed:
        return now.parameters
    error_sd = jnp.sqrt((conjugate.error_scale + now.squares) / square)
    offered = jnp.where(np.arange(len(now.parameters)) == row, error_sd, now.parameters)

    def log_ratio(parameters: Vector) -> Array:
        default = -(conjugate.error_freedom + 1) * jnp.log(parameters[row])
        return _log_prior(target, parameters) - default + conjugate.error_scale / parameters[row] ** 2 / 2

    return jnp.where(jnp.log(chance) < log_ratio(offered) - log_ratio(now.parameters), offered, now.parameters)


def _shock_law(target: Posterior, path: Path, parameters: Vector) -> tuple[Array, Array]:
    """The inverse Wishart that the prior and the factors' shocks give `Ω`. It ignores the yields and the first date."""
    model = target.builder.model(parameters)
    step = model.dynamics
    seen = _steps_seen(target)
    shocks = jnp.where(seen[None], path[1:].T - affine(step.intercept, step.transition, path[:-1].T), 0)
    shocks = shocks * (model.sigma / jnp.sqrt(jnp.diag(step.covariance)))[:, None]
    products = jnp.sum(shocks[:, None] * shocks[None], axis=2)
    return _conjugate(target).shock_freedom + seen.sum(), _conjugate(target).shock_scale + products


def draw_shocks(scale: Array, squares: Array, normal: Array) -> Float[Array, " 3"]:
    """Bartlett's inverse-Wishart draw, from chi-squares with its degrees of freedom and one less, as `SHOCKS`."""
    triangle = jnp.array([[jnp.sqrt(squares[0]), 0], [normal, jnp.sqrt(squares[1])]])
    covariance = congruence(cholesky(scale), congruence(solve_lower(triangle, jnp.eye(2)).T, jnp.eye(2)))
    sigma = jnp.sqrt(jnp.diag(covariance))
    return jnp.append(sigma, covariance[0, 1] / (sigma[0] * sigma[1]))


class Sweep(Kernel):
    """`integrated` is a move of all the parameters with the factors integrated out, which comes first, so that the
    factors are then drawn afresh. For the first `tuning` sweeps each walk's step doubles if over half of a hundred
    were accepted, and halves if under a tenth were.
    """

    integrated: dram.Dram | None
    demand: Demand | None
    tuning: int = eqx.field(static=True)

    def _blocks(
        self, target: Posterior, path: Path, parameters: Vector, steps: Array, key: PRNGKeyArray
    ) -> tuple[Vector, Array, Array]:
        """The parameters after each block's step, whether each was accepted, and the log densities offered.

        A walk's ratio is that of the conditional densities. For `Ω`, a whole second matrix is drawn from the inverse
        Wishart `q`, and the two swap one cell. A swap is its own inverse, so its ratio is also multiplied by that
        of `q` at the second matrix, after over before.
        """
        table, rows = target.table, _rows(target, WALKS + SHOCKS)
        keys = jax.random.split(key, 3)
        given = functools.partial(_given_factors, target, path)
        normals = noise.normal(keys[0], 1, len(rows), jnp.float64)[0]
        chances = noise.uniform(keys[1], len(rows) + 1)
        freedom = _conjugate(target).shock_freedom + _steps_seen(target).sum()
        counts = jnp.append(
            jnp.tile(freedom - jnp.arange(2), len(SHOCKS)),
            _conjugate(target).error_freedom + jnp.sum(~jnp.isnan(target.observations)),
        )
        squares = jax.random.chisquare(keys[2], counts)

        def update(now: _Current, index: Array) -> tuple[_Current, tuple[Array, Array]]:
            """Index -1 proposes no change, and so finds the first density with no second copy of the pricing."""
            cell, row = jnp.maximum(index - len(WALKS), 0), jnp.asarray(rows)[index]
            law, old = _shock_law(target, path, now.parameters), now.parameters[row]
            other = draw_shocks(law[1], squares[:-1].reshape(-1, 2)[cell], normals[index])
            swapped = jnp.where(np.arange(len(SHOCKS)) == cell, old, other)
            walks = index < len(WALKS)
            new = jnp.where(
                walks, old + (index >= 0) * steps[jnp.minimum(index, len(WALKS) - 1)] * normals[index], other[cell]
            )
            offered = given(jnp.where(np.arange(len(parameters)) == row, new, now.parameters))
            log_ratio = offered.log_density - now.log_density
            log_ratio += jnp.where(walks, 0, shock_log_density(*law, swapped) - shock_log_density(*law, other))
            accept = (index < 0) | (
                (jnp.log(chances[jnp.maximum(index, 0)]) < log_ratio) & jnp.asarray(table.free)[row]
            )
            return jax.tree.map(functools.partial(jnp.where, accept), offered, now), (accept, offered.log_density)

        start = _Current(parameters, jnp.array(-jnp.inf), jnp.array(jnp.nan))
        now, outcomes = jax.lax.scan(update, start, jnp.arange(-1, len(rows)))
        parameters = _with_error_sd(target, now, squares[-1], chances[-1])
        return parameters, outcomes[0][1:], outcomes[1][1:]

    def step(self, target: Posterior, state: State, key: PRNGKeyArray) -> tuple[State, dict[str, Array]]:
        keys, position = jax.random.split(key, 5), state.position
        table = target.table
        info: dict[str, Array] = {}
        if self.integrated is not None:
            (position, _), info = self.integrated.step(target, dram.State(position, state.log_density), keys[0])
        parameters = target.parameters(position)
        path = Kalman().sample_paths(target.space(parameters), target.observations, keys[1], 1)[0]
        parameters, accepted, offered = self._blocks(target, path, table.with_fixed(parameters), state.steps, keys[2])
        for name, flags in (("failures", jnp.isnan(offered)), ("walls", jnp.isneginf(offered))):
            info[name] = info.get(name, jnp.int16(0)) + flags.sum(dtype=jnp.int16)
        if self.demand is not None:
            info["demand"] = self.demand.draw(path, keys[3])
        moves, sweeps = state.moves + accepted[: len(WALKS)], state.sweeps + 1
        due = sweeps % _WINDOW == 0
        change = jnp.where(moves > _WINDOW / 2, 2, jnp.where(moves < _WINDOW / 10, 0.5, 1))
        steps = state.steps * jnp.where(due & (sweeps <= self.tuning), change, 1)
        position = table.only_free(jnp.log(parameters - table.lower) - jnp.log(table.upper - parameters))
        state = State(position, target.log_density(position, keys[4]), steps, jnp.where(due, 0, moves), sweeps)
        return state, info | {"accepted": accepted, "steps": steps}

    def tune(self, latest: Arrays) -> Self:
        return self if self.integrated is None else dataclasses.replace(self, integrated=self.integrated.tune(latest))

    def reshape(self, positions: np.ndarray) -> Self:
        if self.integrated is None:
            return self
        return dataclasses.replace(self, integrated=self.integrated.reshape(positions))
