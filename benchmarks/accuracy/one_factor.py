"""The posterior of the one-factor quadratic model under a uniform prior, with none of jaxts's code."""

import ctypes
import functools

import numpy as np
import scipy.optimize
import scipy.special

from benchmarks.common import compiled


@functools.cache
def _function():
    function, array = compiled("accuracy", "one_factor"), np.ctypeslib.ndpointer(float, flags="C")
    function.argtypes, function.restype = [ctypes.c_int, array, ctypes.c_int, array, array], None
    return function


def loglik(thetas, yields):
    out = np.empty(len(thetas))
    _function()(len(thetas), np.ascontiguousarray(thetas), len(yields), np.ascontiguousarray(yields), out)
    return out


def _weights(values, rise):
    weights = np.exp(rise * (values - values.max()))
    return weights / weights.sum()


def _rise(values, most):
    """The step in temperature that halves the effective number of possible points."""

    def excess(rise):
        return 1 / np.sum(_weights(values, rise) ** 2) - np.sum(values > -1e29) / 2

    return most if excess(most) > 0 else scipy.optimize.brentq(excess, 1e-20, most)


def posterior(yields, lower, upper, rng, size=1000, moves=12, last_moves=120):
    """Draws, and the log evidence without the prior's constant, by tempering from the prior.

    The moves are those of differential evolution, for half of the points at a time.
    """
    points = rng.uniform(lower, upper, (size, len(lower)))
    values, left, draws = loglik(points, yields), 1.0, []
    evidence = np.log(upper - lower).sum()
    while left > 0:
        rise = _rise(values, left)
        evidence += scipy.special.logsumexp(rise * values) - np.log(size)
        chosen, left = rng.choice(size, size, p=_weights(values, rise)), left - rise
        points, values = points[chosen], values[chosen]
        for _ in range(moves if left > 0 else last_moves):
            halves = rng.permutation(size).reshape(2, -1)
            for own, others in halves, halves[::-1]:
                first, second = points[rng.choice(others, (2, len(own)))]
                proposed = points[own] + rng.uniform(0.1, 0.8, (len(own), 1)) * (first - second)
                inside = np.all((lower < proposed) & (proposed < upper), axis=1)
                rows, proposed = own[inside], proposed[inside]
                found = loglik(proposed, yields)
                taken = (1 - left) * (found - values[rows]) > -rng.exponential(size=len(rows))
                points[rows[taken]], values[rows[taken]] = proposed[taken], found[taken]
            draws.append(points.copy())
    return np.concatenate(draws[-last_moves // 2 :]), evidence
