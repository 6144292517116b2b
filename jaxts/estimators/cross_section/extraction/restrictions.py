"""The search over sets of zero restrictions on risk prices (Joslin, Priebsch and Singleton, 2014)."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxts.estimators.cross_section.extraction.maximum import RACE, Surface
from jaxts.numerics.maximise import maximise_each
from jaxts.numerics.optimize import Optimum
from jaxts.samplers.monitor import Arrays

CRITERIA = ("bic", "aic")
MOST_PRICES = 24
_LEADERS = 32


def gains(pull: np.ndarray, precision: np.ndarray) -> Float[np.ndarray, " sets"]:
    """The maximum of `pull'x - ½ x' precision x` over each subset of `x`. Bit `i` of a set's number frees `x[i]`.

    Each price in turn doubles the sets: left out, or eliminated from the rest.
    """
    bordered = np.block([[precision, pull[:, None]], [pull[None], np.zeros((1, 1))]])[None]
    for _ in pull:
        rest = bordered[:, 1:, 1:]
        bordered = np.concatenate([rest, rest - bordered[:, 1:, :1] * bordered[:, :1, 1:] / bordered[:, :1, :1]])
    return -0.5 * bordered[:, 0, 0]


def masks(free: np.ndarray, numbers: np.ndarray) -> Bool[np.ndarray, "sets factors regressors"]:
    """The free risk prices of numbered subsets of `free`."""
    chosen = np.zeros((len(numbers), *free.shape), bool)
    chosen[:, free] = numbers[:, None] >> np.arange(free.sum()) & 1
    return chosen


def refit(surface: Surface, start: Optimum, chosen: np.ndarray) -> Arrays:
    """Maximise in every coordinate under each set of restrictions."""
    starts = np.tile(start.point, (len(chosen), 1))
    begun = [start._replace(point=point) for point in starts]
    ends = maximise_each(lambda points, rows: surface.at(points, chosen[rows])[:2], begun, RACE)
    return {"points": np.array([end.point for end in ends]), "values": np.array([end.value for end in ends])}


def price_of_a_parameter(criterion: str, dates: int) -> float:
    """What each free parameter adds to minus twice the log-likelihood."""
    return float(np.log(dates - 1)) if criterion == "bic" else 2.0


class Ranking(NamedTuple):
    """The sets that were fitted in full, best first, and how many were screened."""

    free: np.ndarray
    points: np.ndarray
    values: np.ndarray
    screened: int


def search(surface: Surface, start: Optimum, penalty: float) -> Ranking:
    """Given the other parameters the likelihood is quadratic in the risk prices, which screens every set. The
    leaders are fitted in full, and the screen is repeated at the best of them until it finds no new leader.
    """
    surface, free = surface.near(start.point), surface.free.ravel()
    costs = penalty / 2 * np.bitwise_count(np.arange(2 ** int(free.sum())))
    numbers = np.zeros(0, int)
    points = np.zeros((0, len(start.point)))
    values = np.zeros(0)
    centre = start.point
    for turn in range(8):
        surface.job.monitor.progress("Restrictions", turn, turn + 2)
        profile = surface.at(centre[None])[2]
        scores = gains(profile.pull[0][free], profile.precision[0][np.ix_(free, free)]) - costs
        leaders = np.setdiff1d(np.argpartition(-scores, min(_LEADERS, len(scores)) - 1)[:_LEADERS], numbers)
        if not len(leaders):
            break
        fit_leaders = functools.partial(refit, surface, start, masks(surface.free, leaders))
        found = surface.job.monitor.keep(f"leaders-{turn}", fit_leaders)
        numbers = np.append(numbers, leaders)
        points = np.vstack([points, found["points"]])
        values = np.append(values, found["values"])
        centre = points[np.nanargmax(values - costs[numbers])]
    surface.job.monitor.progress("Restrictions", 1, 1)
    order = np.argsort(costs[numbers] - values)
    return Ranking(masks(surface.free, numbers[order]), points[order], values[order], len(costs))
