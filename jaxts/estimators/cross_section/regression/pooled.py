"""The pooled fit of steps one and three: Gauss-Newton in the parameters, with the factors projected out."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxts.estimators.cross_section.portfolio import Coordinates, PortfolioForm
from jaxts.estimators.cross_section.regression.leaning import Pull, PulledCurve
from jaxts.estimators.cross_section.solver import Path, errors_at, solve_branch, solve_each, solve_near
from jaxts.filters.state_space import Observations
from jaxts.models.base import Curve
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import dot, total
from jaxts.numerics.schedule import either

_INNER_TOLERANCE = 1e-8
_LONGEST_STEP = 1.5


class Linearised(NamedTuple):
    """Dates come last. `slopes` are the yields' in the factors, and `following` is how the best factors move
    with each coordinate. `projected` is how the fitted yields then move, the paper's `Γ`.
    """

    errors: Float[Any, "maturities dates"]
    slopes: Float[Any, "factors maturities dates"]
    following: Float[Any, "factors coordinates dates"]
    projected: Float[Any, "coordinates maturities dates"]


class Task(NamedTuple):
    """One search: the yields, where to start, which coordinates may move, and when to stop.

    A task that moves no coordinate can do without `derivatives`. A model with a lower bound has a `pull`, whose
    rows follow the maturities in the outcome, and count in its RMSE.
    """

    yields: Observations
    coordinates: Coordinates
    factors: Path
    free: Bool[Any, " coordinates"]
    iterations: Any
    tolerance: Any
    derivatives: Any = True
    pull: Pull | None = None


class Outcome(NamedTuple):
    """Where a search ended, the pooled RMSE there in basis points, and which dates' factors came to rest."""

    coordinates: Coordinates
    factors: Path
    rmse: Any
    settled: Bool[Any, " dates"]
    converged: Any
    iterations: Any
    linearised: Linearised


def _curve(form: PortfolioForm, coordinates: Coordinates, pull: Pull | None) -> Curve:
    curve = form.curve(form.model(coordinates))
    return curve if pull is None else PulledCurve(curve, pull.weights)


def linearise(
    form: PortfolioForm, yields: Observations, coordinates: Coordinates, factors: Path, pull: Pull | None = None
) -> Linearised:
    """The errors, and their exact derivatives."""
    size = form.factors

    def errors(point: Array) -> Array:
        return errors_at(_curve(form, point[size:], pull), yields, factors + point[None, :size]).T

    point = jnp.concatenate([jnp.zeros(size), coordinates])
    residuals, changes = jax.vmap(lambda way: jax.jvp(errors, (point,), (way,)), out_axes=(None, 0))(
        jnp.eye(len(point))
    )
    changes = once(-changes)
    products = dot(*(jnp.moveaxis(each, 2, 0) for each in (changes[:size, None], changes[None])))
    following = once(-solve_each(products[:, :size] + 1e-10 * jnp.eye(size)[:, :, None], products[:, size:]))
    projected = changes[size:] + total(following[k][:, None] * changes[k][None] for k in range(size))
    return Linearised(residuals, changes[:size], following, projected)


def _direction(form: PortfolioForm, task: Task, at: Outcome, damping: Array) -> tuple[Array, Array]:
    """A damped step within the ranges, and the share of the squared errors that an undamped one would remove."""
    (lower, upper), errors = form.ranges(), at.linearised.errors.ravel()
    columns = at.linearised.projected.reshape(len(lower), -1)
    pull = columns @ errors / (errors @ errors + 1e-20)
    free = task.free & ~((at.coordinates <= lower) & (pull < 0)) & ~((at.coordinates >= upper) & (pull > 0))
    curvature = jnp.where(free[:, None] & free[None], columns @ columns.T / (errors @ errors + 1e-20), 0)
    pull = jnp.where(free, pull, 0)
    step, whole = (jnp.linalg.solve(curvature + each * jnp.eye(len(pull)), pull) for each in (damping, 1e-9))
    step = step * jnp.minimum(1, _LONGEST_STEP / jnp.max(jnp.abs(step) / (1 + jnp.abs(at.coordinates) / 2)))
    return jnp.clip(at.coordinates + step, lower, upper), whole @ pull


def improve(form: PortfolioForm, task: Task) -> Outcome:
    """Levenberg-Marquardt steps. It stops on the objective's progress, as `Σ` can drift for ever for no gain."""
    yields = task.yields if task.pull is None else jnp.hstack([task.yields, task.pull.targets])
    dates, maturities = yields.shape
    size = len(task.coordinates)
    factors = task.factors
    if form.kind.squared:
        curve = _curve(form, task.coordinates, task.pull)
        factors = solve_branch(curve, yields, factors, 30, _INNER_TOLERANCE).factors

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        best, trial, damping, pace = carry
        start = best.factors + jnp.einsum("kpt,p->tk", best.linearised.following, trial - best.coordinates)
        start = jnp.where(jnp.abs(start - best.factors) < 1 + jnp.abs(best.factors), start, best.factors)
        limit = jnp.where((best.iterations == 0), 200, 12)
        found = solve_near(_curve(form, trial, task.pull), yields, start, limit, _INNER_TOLERANCE)
        rmse = 100 * jnp.sqrt(found.squares.sum() / jnp.sum(~jnp.isnan(task.yields)))
        better = (rmse < best.rmse) & form.admits(trial)
        pace = jnp.where(better, 0.6 * pace + 0.4 * jnp.minimum(2 * (1 - rmse / best.rmse), 100 * task.tolerance), pace)

        linearised = either(
            better & task.derivatives,
            lambda: linearise(form, yields, trial, found.factors, task.pull),
            lambda: best.linearised,
        )
        reached = Outcome(trial, found.factors, rmse, found.settled, best.converged, best.iterations, linearised)
        best = jax.tree.map(functools.partial(jnp.where, better), reached, best)._replace(linearised=linearised)
        damping = jnp.where(better, jnp.maximum(damping / 3, 1e-9), 5 * damping)
        trial, promised = _direction(form, task, best, damping)
        rested = (pace < task.tolerance) | (promised < task.tolerance / 10) | (damping > 1e10) | (best.rmse < 1e-6)
        return best._replace(converged=rested, iterations=best.iterations + 1), trial, damping, pace

    shapes = [(maturities,), (form.factors, maturities), (form.factors, size), (size, maturities)]
    blank = Linearised(*(jnp.zeros((*shape, dates)) for shape in shapes))
    first = Outcome(task.coordinates, factors, jnp.inf, np.zeros(dates, bool), False, 0, blank)
    carry = (first, task.coordinates, 1e-2, 10 * task.tolerance)
    best = jax.lax.while_loop(lambda c: (c[0].iterations < task.iterations) & ~c[0].converged, step, carry)[0]
    return best._replace(converged=best.converged & jnp.isfinite(best.rmse))
