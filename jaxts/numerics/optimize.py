"""Searches that need values alone, and so compile no gradient: climbs from many starts, and CMA-ES for rough surfaces.

They run on the host, around compiled objectives. An infeasible point is NaN or -inf. `maximise` goes on from their end.
"""

import warnings
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Point = Float[np.ndarray, " size"]
Points = Float[np.ndarray, "points size"]
Matrix = Float[np.ndarray, "size size"]
Terms = Callable[[Points], Float[np.ndarray, "points terms"]]

_DIFFERENCE = 1e-6
_DAMPINGS = np.array([0.1, 1.0, 10.0, 1e2, 1e3, 1e4, 1e6])


class Optimum(NamedTuple):
    """Where a search ended, the value there, and the negative Hessian or a stand-in for it.

    `at_edge` says that it came to rest against infeasible points.
    """

    point: Point
    value: float
    curvature: Matrix
    converged: bool = False
    at_edge: bool = False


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
