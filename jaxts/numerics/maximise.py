"""The one way from a good point to the maximum near it: quasi-Newton steps on the exact gradient.

It runs on the host, so that the objective is compiled once and takes many points at a time. An infeasible point has
the value NaN or -inf. Distances are in standard errors, as the curvature gives them.
"""

from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

import numpy as np

from jaxts.numerics.optimize import Matrix, Optimum, Points, covariance_root

Answer = tuple[np.ndarray, Points]  # the values and the gradients at some points
_LENGTHS = np.array([[1.0], [0.3]])  # of a step, which are tried side by side
_FLATTEST = 1e-2  # the least curvature that a step assumes, where one is the last estimate of it
_LEVEL = 0.02  # log points that a step may promise on level ground: a fifth of a standard error


class Precision(NamedTuple):
    """How closely a surface lets its maximum be found, and how long to try.

    Args:
        reach: The standard errors over which the curvature is measured, and the gradient averaged.
        tolerance: The log points that a Newton step may still promise at a maximum.
        least_gain: On a ridge, a kink or an edge that promise stays. The search then ends once a round of
            steps on a fresh curvature gains fewer log points than this.
        rounds: How often the curvature may be measured. With none the search only takes steps, and gives no verdict.
        steps: The most in each round.
        strict: Whether it has then converged only if the ground is level, as on a ridge and not at an edge.
    """

    reach: float
    tolerance: float
    least_gain: float
    rounds: int = 20
    steps: int = 100
    strict: bool = False


SMOOTH = Precision(reach=1e-4, tolerance=1e-5, least_gain=1e-3)
STRICT = SMOOTH._replace(strict=True)
KINKED = Precision(reach=0.1, tolerance=0.02, least_gain=0.01)
NOISY = Precision(reach=0.3, tolerance=0.02, least_gain=0.01)  # a gradient that is itself a little noisy


def _usable(answer: Answer) -> np.ndarray:
    return np.where(np.isfinite(answer[0]) & np.isfinite(answer[1]).all(axis=1), answer[0], -np.inf)


def _bfgs_steps(
    start: Optimum, trials: Points, answer: Answer, root: Matrix, precision: Precision
) -> Generator[Points, Answer, Optimum]:
    """From the best of some trials, with `root root'` for the first inverse of the curvature."""
    best = _usable(answer).argmax()
    point, value, gradient = trials[best], _usable(answer)[best], np.nan_to_num(answer[1][best]) @ root
    inverse, length = np.eye(len(root)), 1.0
    for _ in range(precision.steps):
        direction = length * inverse @ gradient
        if not (direction @ gradient > min(precision.tolerance, 1e-3) and np.isfinite(value)):
            break
        answer = yield point + (_LENGTHS * direction) @ root.T
        best = (reached := _usable(answer)).argmax()
        step, slope = _LENGTHS[best] * direction, np.nan_to_num(answer[1][best]) @ root
        promised, bend = step @ gradient, step @ (gradient - slope)
        if reached[best] > value - promised and bend > 1e-8 * promised:
            turn = np.eye(len(root)) - np.outer(step, gradient - slope) / bend
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / bend
        elif reached[best] > value:  # a convex stretch, along which the next step is three times as long
            inverse = inverse + 2 * np.outer(step, step) / promised
        if reached[best] > value:
            point, value, gradient, length = point + root @ step, reached[best], slope, min(1, 3 * length)
        else:
            length /= 10
    return Optimum(point, float(value), start.curvature)


def _measured(answer: Answer, root: Matrix, reach: float) -> tuple[np.ndarray, Matrix]:
    """The mean gradient and the negative Hessian, along the root's columns, from gradients at the centre and on either
    side. Beside an edge a difference is one-sided.
    """
    size, inside = len(root), np.isfinite(_usable(answer))
    slopes = np.where(inside[:, None], answer[1], answer[1][0]) @ root
    sides = inside[1:].reshape(2, size, 1).sum(axis=0)
    rows = np.where(sides, (slopes[size + 1 :] - slopes[1 : size + 1]) / (np.maximum(sides, 1) * reach), np.eye(size))
    return slopes.mean(axis=0), (rows + rows.T) / 2


def _search(start: Optimum, precision: Precision) -> Generator[Points, Answer, Optimum]:
    """One search, which yields the points that it wants and is sent their values and gradients."""
    size, trials = len(start.point), start.point[None]
    best = yield from _bfgs_steps(start, trials, (yield trials), covariance_root(start.curvature), precision)
    for turn in range(precision.rounds if np.isfinite(best.value) else 0):
        root = covariance_root(best.curvature + np.eye(size))
        trials = best.point + precision.reach * np.vstack([np.zeros(size), root.T, -root.T])
        answer = yield trials
        gradient, local = _measured(answer, root, precision.reach)
        (roots, vectors), inverse = np.linalg.eigh(local), np.linalg.inv(root)
        here = best._replace(curvature=inverse.T @ (vectors * np.abs(roots)) @ vectors.T @ inverse)
        at_edge = not np.isfinite(_usable(answer)).all()
        promises = (gradient @ vectors) ** 2 / (np.abs(roots) + np.array([[1e-6], [_FLATTEST]])) / 2
        if roots[0] < -max(precision.reach / 2, 1e-3):
            # At a saddle the gradient gives no way out, and the direction of upward curvature does.
            trials = best.point + np.array([[0], [1], [-1], [0.1], [-0.1]]) * (root @ vectors[:, 0])
            answer = yield trials
        elif promises[0].sum() < precision.tolerance:
            return here._replace(converged=True)
        best = yield from _bfgs_steps(
            here, trials, answer, root @ vectors / np.sqrt(np.abs(roots) + _FLATTEST), precision
        )
        if turn and best.value - here.value < precision.least_gain:
            converged = not precision.strict or bool(promises[1].sum() < _LEVEL)
            return best._replace(converged=converged, at_edge=at_edge)
    return best


def maximise_each(
    objective: Callable[[Points, np.ndarray], Answer], starts: Sequence[Optimum], precision: Precision = SMOOTH
) -> list[Optimum]:
    """`maximise` from several starts, which share batches. `objective` is also told which search wants each point."""
    searches = [_search(start, precision) for start in starts]
    asked, found = dict(enumerate(map(next, searches))), {}
    while asked:
        owners = np.repeat(list(asked), list(map(len, asked.values())))
        values, gradients = objective(np.vstack(list(asked.values())), owners)
        for index in list(asked):
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    asked[index] = searches[index].send((values[owners == index], gradients[owners == index]))
            except StopIteration as end:
                found[index] = end.value
                del asked[index]
    return [found[index] for index in range(len(starts))]


def maximise(objective: Callable[[Points], Answer], start: Optimum, precision: Precision = SMOOTH) -> Optimum:
    """The maximum near a start, by rounds of BFGS steps, between which the curvature is measured afresh.

    Args:
        objective: Gives the value and the gradient at each row of points.
        start: A point, with a guess at the negative Hessian there.
        precision: What counts as the maximum on this surface.

    Returns:
        The best point, its value, the curvature there, whether it converged, and whether it lies at an edge.
    """
    return maximise_each(lambda points, _: objective(points), [start], precision)[0]
