"""The factors that best fit each date's yields, for all dates at once."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxts.filters.state_space import Date, Observations, date_indices, filled
from jaxts.models.base import Curve, along_path
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import dot, solve_positive

Path = Float[Any, "dates factors"]
_SHIFTS = (0, 1, -1, 1, -1)
_LEAST_DAMPING = 1e-10
_BLOCK = 400  # dates searched in step: more leave the cache, and all wait for the slowest


class Solution(NamedTuple):
    """Each date's factors, its sum of squared errors, and whether the search came to rest."""

    factors: Path
    squares: Float[Any, " dates"]
    settled: Bool[Any, " dates"]


def solve_each(matrix: Float[Array, "n n *dates"], right: Float[Array, "n *rest"]) -> Array:
    """`solve_positive` on each date, with the dates on the last axis."""
    return solve_positive(matrix, right) if matrix.ndim == 2 else jax.vmap(solve_positive, -1, -1)(matrix, right)


def _over_dates(curve: Curve, function: Callable[..., Any], *arrays: Array) -> Any:
    """Call a function of arrays that have dates last, or for a costly curve, of one date's."""
    if curve.costly:
        return jax.lax.map(lambda date: function(*date), arrays)

    def together(parts: Any) -> Any:
        return jax.tree.map(lambda result: result.T, function(*(part.T for part in parts)))

    count = len(arrays[0])
    if (blocks := count // _BLOCK) < 2:
        return together(arrays)
    rows = np.minimum(np.arange(count + -count % blocks), count - 1).reshape(blocks, -1)
    results = jax.lax.map(together, [jnp.asarray(array)[rows] for array in arrays])
    return jax.tree.map(lambda result: result.reshape(-1, *result.shape[2:])[:count], results)


def _descend(curve: Curve, iterations: int, tolerance: float, observed: Array, start: Array, date: Date) -> Solution:
    """Levenberg-Marquardt steps, with a damping for each date."""
    size = len(start)
    present = ~jnp.isnan(observed)
    known = filled(observed)
    identity = jnp.eye(size).reshape((size, size) + (1,) * date.ndim)

    def regress(state: Array) -> tuple[Array, Array, Array]:
        fitted, slope = jax.linearize(lambda x: curve(x, date), state)
        slopes = jax.vmap(slope)(jnp.broadcast_to(identity, (size, *state.shape)))
        columns = once(jnp.where(present[None], jnp.concatenate([slopes, (known - fitted)[None]]), 0))
        products = jnp.sum(columns[:, None] * columns[None], axis=2)
        return products[-1, -1], products[-1, :-1], products[:-1, :-1]

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        count, trial, damping, _, best = carry
        found = (trial, *regress(trial))
        better = found[1] <= best[1]
        best = state, squares, pull, curvature = jax.tree.map(functools.partial(jnp.where, better), found, best)
        damping = jnp.where(better, jnp.maximum(damping / 4, _LEAST_DAMPING), jnp.clip(8 * damping, 1e-4, 1e30))
        move = once(solve_each(curvature + identity * damping, pull))
        return count + 1, state + move, damping, ~(dot(move, pull) > tolerance * squares + 1e-24), best

    blank = (start, jnp.full(date.shape, jnp.inf), jnp.zeros_like(start), jnp.zeros((size, *start.shape)))
    first = (0, start, jnp.full(date.shape, _LEAST_DAMPING), jnp.zeros(date.shape, bool), blank)
    *_, settled, best = jax.lax.while_loop(lambda carry: (carry[0] < iterations) & ~carry[3].all(), step, first)
    return Solution(best[0], best[1], settled & jnp.isfinite(best[1]))


def solve_near(curve: Curve, yields: Observations, start: Path, iterations: Any, tolerance: float) -> Solution:
    """The least-squares factors nearest to `start`, to a relative `tolerance` in the squared errors."""
    descend = functools.partial(_descend, curve, iterations, tolerance)
    return _over_dates(curve, descend, yields, start, date_indices(yields))


def solve_branch(curve: Curve, yields: Observations, start: Path, iterations: int, tolerance: float) -> Solution:
    """The same for a model with several solutions on a date. Each date also tries its neighbours' solutions,
    and keeps a better one if that is on the branch of `start`, where the first factor keeps its sign.
    """
    dates = date_indices(yields)

    def sweep(best: Solution, shift: Array) -> tuple[Solution, None]:
        found = solve_near(curve, yields, best.factors[jnp.clip(dates + shift, 0, dates[-1])], iterations, tolerance)
        better = (found.squares < 0.999 * best.squares) & (found.factors[:, 0] * start[:, 0] > 0) | (shift == 0)
        return jax.tree.map(lambda new, old: jnp.where(better, new.T, old.T).T, found, best), None

    blank = Solution(start, jnp.full(len(start), jnp.inf), jnp.zeros(len(start), bool))
    return jax.lax.scan(sweep, blank, jnp.array(_SHIFTS))[0]


def errors_at(curve: Curve, yields: Observations, path: Path) -> Float[Array, "dates maturities"]:
    """Observed less fitted yields, and zero where a yield is missing."""
    return jnp.where(jnp.isnan(yields), 0, filled(yields) - along_path(curve, path))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def best_factors(branches: bool, curve: Curve, yields: Observations, start: Path) -> Path:
    """The solutions to full precision, differentiable in the curve by the implicit function theorem."""
    return (solve_branch if branches else solve_near)(curve, yields, start, 200, 1e-14).factors


@best_factors.defjvp
def _implicit_slope(branches: bool, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Path, Path]:
    (curve, yields, _), path = primals, best_factors(branches, *primals)

    def score(curve: Curve, yields: Observations, path: Path) -> Path:
        return jax.grad(lambda x: jnp.sum(errors_at(curve, yields, x) ** 2))(path)

    # Dates do not interact, so moving one factor on all of them gives a column of every Hessian.
    identity = jnp.eye(path.shape[1])
    hessians = jax.jacfwd(lambda shift: score(curve, yields, path + shift[None]))(0 * identity[0])
    change = jax.jvp(lambda c, y: score(c, y, path), primals[:2], tangents[:2])[1]
    return path, -jax.vmap(solve_positive)(hessians + _LEAST_DAMPING * identity[None], change)
