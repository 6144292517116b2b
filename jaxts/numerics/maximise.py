"""The one way to a maximum from a point near it: quasi-Newton steps on the exact gradient.

It runs on the host around a compiled objective, which is then compiled once and takes many points at a time. An
infeasible point has the value NaN or -inf. Distances are in standard errors, as the curvature gives them.
"""

from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

import numpy as np

from jaxts.numerics.optimize import Matrix, Optimum, Point, Points, covariance_root

# The values and gradients at some points, given the points and the number of the search that asks for each.
Objective = Callable[[Points, np.ndarray], tuple[np.ndarray, Points]]
Search = Generator[Points, tuple[np.ndarray, Points], Optimum]


class Precision(NamedTuple):
    """How closely a surface lets its maximum be found.

    The curvature is measured over `reach` standard errors. A search has converged once that promises less than
    `tolerance` log points more, or a whole round gains less than `least_gain`. Each of its `rounds` measures the
    curvature once, and takes up to so many `steps`.
    """

    reach: float
    tolerance: float
    least_gain: float
    rounds: int = 20
    steps: int = 100


SMOOTH = Precision(1e-4, 1e-5, 1e-3)
KINKED = Precision(0.1, 0.02, 0.01)


def _usable(values: np.ndarray, gradients: Points) -> np.ndarray:
    return np.where(np.isfinite(values) & np.isfinite(gradients).all(axis=1), values, -np.inf)


def _quasi_newton(start: Optimum, gradient: Point, root: Matrix, precision: Precision) -> Search:
    point, value = start.point, start.value
    gradient, inverse, length = gradient @ root, np.eye(len(root)), 1.0
    for _ in range(precision.steps):
        direction = inverse @ gradient
        if not length * direction @ gradient > min(precision.tolerance, 1e-3):
            break
        steps = length * np.array([[1.0], [0.3]]) * direction
        values, gradients = yield point + steps @ root.T
        reached = _usable(values, gradients)
        best = reached.argmax()
        step, slope = steps[best], gradients[best] @ root
        change = gradient - slope
        if reached[best] > value - step @ gradient and step @ change > 1e-8 * step @ gradient:
            turn = np.eye(len(root)) - np.outer(step, change) / (step @ change)
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ change)
        elif reached[best] > value:
            inverse = inverse + 2 * np.outer(step, step) / (step @ gradient)
        if reached[best] > value:
            point, value, gradient, length = point + root @ step, reached[best], slope, min(1, 3 * length)
        else:
            length /= 10
    return Optimum(point, float(value), start.curvature)


def _search(start: Optimum, precision: Precision) -> Search:
    best, size = start, len(start.point)
    for turn in range(precision.rounds):
        root = covariance_root(best.curvature + np.eye(size))
        stencil = best.point + precision.reach * np.vstack([np.zeros(size), root.T, -root.T])
        values, gradients = yield stencil
        values = _usable(values, gradients)
        if not np.isfinite(values[0]):
            break
        inside = np.isfinite(values)
        slopes = np.where(inside[:, None], gradients, gradients[0]) @ root
        sides = inside[1:].reshape(2, size).sum(axis=0)[:, None]
        local = np.where(
            sides > 0,
            (slopes[size + 1 :] - slopes[1 : size + 1]) / (np.maximum(sides, 1) * precision.reach),
            np.eye(size),
        )
        local, inverse = (local + local.T) / 2, np.linalg.inv(root)
        roots, vectors = np.linalg.eigh(local)
        here = Optimum(best.point, float(values[0]), inverse.T @ local @ inverse)
        promise = np.sum((slopes.mean(axis=0) @ vectors) ** 2 / (np.abs(roots) + 1e-6)) / 2
        concave = roots[0] > -max(precision.reach / 2, 1e-3)
        if promise < precision.tolerance and concave:
            return here._replace(converged=True)
        top = values.argmax()
        begin = here._replace(point=stencil[top], value=values[top])
        best = yield from _quasi_newton(
            begin, gradients[top], root @ vectors / np.sqrt(np.abs(roots) + 1e-2), precision
        )
        if best.value - here.value < precision.least_gain and turn:
            return best._replace(converged=2)
    return best


def maximise(objective: Objective, starts: Sequence[Optimum], precision: Precision = SMOOTH) -> list[Optimum]:
    searches = [_search(start, precision) for start in starts]
    asked, found = dict(enumerate(map(next, searches))), {}
    while asked:
        owners = np.repeat(list(asked), list(map(len, asked.values())))
        values, gradients = objective(np.vstack(list(asked.values())), owners)
        for index in list(asked):
            try:
                asked[index] = searches[index].send((values[owners == index], gradients[owners == index]))
            except StopIteration as end:
                found[index] = end.value
                del asked[index]
    return [found[index] for index in range(len(starts))]
