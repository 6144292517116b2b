"""Maximisers that run on the host, around compiled objectives. An infeasible point is NaN or -inf."""

import functools
import warnings
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

Point = Float[np.ndarray, " size"]
Points = Float[np.ndarray, "points size"]
Matrix = Float[np.ndarray, "size size"]
Terms = Callable[[Points], Float[np.ndarray, "points terms"]]

_DIFFERENCE = 1e-6
_DAMPINGS = np.array([0.1, 1.0, 10.0, 1e2, 1e3, 1e4, 1e6])


class Optimum(NamedTuple):
    """Where a search ended, the value there, and the negative Hessian or a stand-in for it."""

    point: Point
    value: float
    curvature: Matrix
    converged: bool = False


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, -np.inf)


def _slopes(values: Float[np.ndarray, "points terms"]) -> Float[np.ndarray, "size terms"]:
    with np.errstate(invalid="ignore", over="ignore"):
        slopes = (values[1:] - values[0]) / _DIFFERENCE
    return np.where(np.isfinite(slopes).all(axis=1, keepdims=True), slopes, 0)


def _stencil(point: Point) -> Points:
    return np.vstack([point, point + _DIFFERENCE * np.eye(len(point))])


def term_slopes(terms: Terms, point: Point) -> Float[np.ndarray, "size terms"]:
    """The derivative of each term, by forward differences; zero where that step is infeasible."""
    return _slopes(terms(_stencil(point)))


def _climbing(point: Point, iterations: int, tolerance: float) -> Generator[Points, np.ndarray, Optimum]:
    """One climb, which yields the points that it wants and is sent their terms."""
    for _ in range(iterations):
        values = yield _stencil(point)
        value, slopes = _finite(values[0].sum()), _slopes(values)
        curvature = slopes @ slopes.T
        roots, vectors = np.linalg.eigh(curvature)
        steps = (vectors.T @ slopes.sum(axis=1)) / (np.abs(roots) + _DAMPINGS[:, None]) @ vectors.T
        trials = point + np.vstack([steps, 0.2 * steps[[1, 3]], 3 * steps[[1, 3]], 15 * steps[[1, 3, 5]]])
        values = _finite((yield trials).sum(axis=1))
        if not values.max() > value + tolerance:
            break
        point, value = trials[values.argmax()], values.max()
    return Optimum(point, float(value), curvature + np.eye(len(point)))


def climb_together(
    terms: Terms, points: Points, iterations: int, stop: Callable[[], bool] = lambda: False, tolerance: float = 1e-3
) -> list[Optimum]:
    """Damped steps of Berndt, Hall, Hall and Hausman (1974) on a sum of log densities, from each point.

    The scores' outer product stands in for the Hessian, so this copes with bad scaling, and it needs values alone:
    nothing more is compiled. The climbs go in step and share batches. All end early once `stop` says so.
    """
    climbs = [_climbing(point, iterations, tolerance) for point in points]
    asked, found = dict(enumerate(map(next, climbs))), {}
    for turn in range(2 * iterations):
        answers = np.split(terms(np.vstack(list(asked.values()))), len(asked))
        stopping = turn % 2 == 1 and stop()
        for index, answer in zip(list(asked), answers, strict=True):
            try:
                # A climb ends where it is when none of its trials is any better.
                asked[index] = climbs[index].send(answer - np.inf if stopping else answer)
            except StopIteration as end:
                found[index] = end.value
                del asked[index]
        if not asked:
            break
    return [found[index] for index in range(len(points))]


def climb(terms: Terms, point: Point, iterations: int) -> Optimum:
    """`climb_together` from one point."""
    return climb_together(terms, point[None], iterations)[0]


def evolve(
    objective: Callable[[Points], np.ndarray],
    start: Optimum,
    rng: np.random.Generator,
    generations: int,
    size: int,
    stop: Callable[[], bool] = lambda: False,
) -> Optimum:
    """CMA-ES (Hansen, 2016), in coordinates that the start's curvature makes round."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cma

    scale = covariance_root(start.curvature)
    options: dict[str, object] = {
        "popsize": size,
        "maxiter": generations,
        "tolfun": 1e-3,
        "tolfunhist": 1e-4,
        "verbose": -9,
    }
    options |= {"seed": np.nan, "randn": lambda *shape: rng.standard_normal(shape)}
    search = cma.CMAEvolutionStrategy(np.zeros(len(scale)), 0.5, options)
    point, value = start.point, _finite(objective(start.point[None]))[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while not (search.stop() or (np.isfinite(value) and stop())):
            asked = search.ask()
            trials = start.point + np.array(asked) @ scale.T
            values = _finite(objective(trials))
            search.tell(asked, list(np.minimum(-values, 1e30)))
            if values.max() > value:
                point, value = trials[values.argmax()], values.max()
    return Optimum(point, float(value), start.curvature)


def covariance_root(curvature: Matrix) -> Matrix:
    """A matrix `R` with `R R'` the inverse of the curvature, once its roots are made positive."""
    sizes = np.sqrt(np.maximum(np.abs(np.diag(curvature)), 1e-12))
    roots, vectors = np.linalg.eigh(curvature / np.outer(sizes, sizes))
    return vectors / np.sqrt(np.maximum(np.abs(roots), 1e-12)) / sizes[:, None]


@functools.cache
def _lbfgs_directions() -> tuple[Any, Any]:
    import jax
    import optax

    directions = optax.scale_by_lbfgs(memory_size=30)
    return directions.init, jax.jit(directions.update)


def lbfgs(
    value_and_gradient: Callable[[Points], tuple[np.ndarray, Points]], start: Optimum, iterations: int = 200
) -> Optimum:
    """Optax's L-BFGS directions, in coordinates that the start's curvature makes round.

    The line search runs here, so that the gradient is compiled once and shared with `polish`.
    """
    root, (blank, update) = covariance_root(start.curvature), _lbfgs_directions()
    here = np.zeros(len(root))
    (value,), (gradient,) = value_and_gradient(start.point[None])
    memory, fresh = blank(here), True
    for _ in range(iterations):
        descent, memory = update(-gradient @ root, memory, here)
        for lengths in ([1.0, 0.4], [0.1, 0.02], [3e-3, 3e-4]):
            trials = here - np.array(lengths)[:, None] * np.asarray(descent)
            values, gradients = value_and_gradient(start.point + trials @ root.T)
            best = _finite(values + gradients.sum(axis=1) * 0).argmax()
            if values[best] > value:
                break
        if values[best] > value + 1e-5:
            here, value, gradient, fresh = trials[best], values[best], gradients[best], False
        elif fresh:
            break
        else:
            # A step through a convex stretch spoils the directions, so start again from the gradient.
            memory, fresh = blank(here), True
    return Optimum(start.point + root @ here, float(value), start.curvature)


def bfgs(
    value_and_gradient: Callable[[Points, np.ndarray], Any], starts: Points, curvature: Matrix, iterations: int
) -> tuple[Points, np.ndarray]:
    """Many BFGS searches in step, so that they share batches: their ends, and the values there.

    The objective is also told which searches its points belong to.
    """
    root = covariance_root(curvature)
    count, size = starts.shape
    points = starts.copy()
    inverses, lengths = np.tile(np.eye(size), (count, 1, 1)), np.ones(count)
    values, gradients = value_and_gradient(points, np.arange(count))
    gradients = gradients @ root
    for _ in range(iterations):
        steps = lengths[:, None] * np.einsum("sij,sj->si", inverses, gradients)
        if not len(rows := np.flatnonzero(np.sum(steps * gradients, axis=1) > 2e-3)):
            break
        trials = points[rows] + steps[rows] @ root.T
        reached, slopes = value_and_gradient(trials, rows)
        for row, trial, value, slope in zip(rows, trials, reached, slopes @ root, strict=True):
            step, change = steps[row], gradients[row] - slope
            if step @ change > 0 and value > values[row] - step @ gradients[row]:
                turn = np.eye(size) - np.outer(step, change) / (step @ change)
                inverses[row] = turn @ inverses[row] @ turn.T + np.outer(step, step) / (step @ change)
            lengths[row] = min(1, 2 * lengths[row]) if value > values[row] else lengths[row] / 4
            if value > values[row]:
                points[row], values[row], gradients[row] = trial, value, slope
    return points, values


def polish(
    value_and_gradient: Callable[[Points], tuple[np.ndarray, Points]],
    start: Optimum,
    iterations: int = 100,
    blurred: bool = False,
    least_gain: float = 0.0,
) -> Optimum:
    """Newton steps, with the Hessian from differences of the exact gradient.

    It has converged when the Hessian is negative semi-definite and promises under 1e-5 more. A maximum
    may sit on a kink, so a surface with small kinks is `blurred`: its gradient is averaged over a tenth of a
    standard error, and may promise 0.02. Where even that gradient is noisy, give the `least_gain` of a step that
    is worth taking: the search has converged once none is, after the curvature has had two steps to settle.
    """
    point, curvature, size = start.point, start.curvature, len(start.point)
    lengths = np.array([1.0, 0.3, 0.1, 0.02])[:, None]
    reach, promise, least = (0.1, 0.04, -0.05) if blurred else (1e-4, 2e-5, -1e-3)
    reach = 0.3 if least_gain else reach
    for turn in range(iterations):
        root = covariance_root(curvature + np.eye(size))
        values, gradients = value_and_gradient(point + reach * np.vstack([np.zeros(size), root.T, -root.T]))
        value = values[0]
        gradient = (gradients.mean(axis=0) if blurred else gradients[0]) @ root
        if not np.isfinite(gradients).all():
            break
        local = (gradients[size + 1 :] - gradients[1 : size + 1]) @ root / (2 * reach)
        local, inverse = (local + local.T) / 2, np.linalg.inv(root)
        curvature = inverse.T @ local @ inverse
        roots, vectors = np.linalg.eigh(local)
        along = vectors.T @ gradient
        if np.sum(along**2 / (np.abs(roots) + 1e-6)) < promise and roots.min() > least:
            return Optimum(point, float(value), curvature, converged=True)
        steps = [root @ vectors @ (along / (np.abs(roots) + damping)) for damping in (1e-6, 1e-2, 1.0)]
        trials = point + np.vstack([lengths * step for step in steps])
        reached = _finite(value_and_gradient(trials)[0])
        if least_gain and not reached.max() > value + least_gain:
            if turn >= 2:
                return Optimum(point, float(value), curvature, converged=True)
            continue
        if not reached.max() > value:
            break
        point, value = trials[reached.argmax()], reached.max()
    return Optimum(point, float(value), curvature)
