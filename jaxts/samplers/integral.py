"""The integral of a density over a region of the unit cube that may be far too small to hit by chance."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from jaxts.numerics.devices import Layout, as_key, key_rows, spread
from jaxts.samplers.evidence import Estimate, log_mean

_ISLANDS = 8  # independent populations, whose spread gives the error
_KEPT = 0.25  # the share of a population that counts after each step inwards
_STEPS = 6  # Metropolis steps for each dimension, between two steps inwards
_MOST_LEVELS = 300  # as each keeps a quarter, that reaches a share of 1e-180


class _Walker(NamedTuple):
    point: Any
    distance: Any
    log_weight: Any


def _wander(measure: Any, item: tuple[Any, ...]) -> _Walker:
    """Metropolis steps, of all sizes in a few coordinates each, within a level and under a power of the weight.

    The first step stays where it is, and so measures the point.
    """
    point, level, power, steps, key_row = item

    def step(index: Any, now: _Walker) -> _Walker:
        chosen, sizes, shocks, chances = jax.random.uniform(jax.random.fold_in(as_key(key_row), index), (4, len(point)))
        moved = now.point + (index > 0) * (chosen < 2 / len(point)) * 10 ** (-3 * sizes) * (2 * shocks - 1)
        trial = _Walker(moved, *measure(moved))
        likely = (power == 0) | (jnp.log(chances[0]) < power * (trial.log_weight - now.log_weight))
        accept = (index == 0) | ((trial.distance <= level) & (moved.min() > 0) & (moved.max() < 1) & likely)
        return jax.tree.map(lambda new, old: jnp.where(accept, new, old), trial, now)

    return jax.lax.fori_loop(0, steps + 1, step, _Walker(point, jnp.zeros(()), jnp.zeros(())))


def _rise(log_weights: np.ndarray, room: float) -> float:
    """The most, up to `room`, by which the weights' power can rise with half of the population still counting."""

    def spare(rise: float) -> float:
        return 1 / np.sum(softmax(rise * log_weights) ** 2) - len(log_weights) / 2

    return room if spare(room) >= 0 else math.exp(brentq(lambda log: spare(math.exp(log)), -750, math.log(room)))


def log_integral(measure: Any, size: int, rng: np.random.Generator, layout: Layout, particles: int = 128) -> Estimate:
    """The log integral of a weight over a region. `measure`, a callable pytree, gives a point's distance from the
    region, which is zero inside it, and its log weight.

    Each population closes in on the region through nested levels of the distance (subset simulation: Au and Beck,
    2001), and then takes on the weight by tempering.
    """
    points = rng.uniform(size=(_ISLANDS * particles, size))
    logs, powers, levels = np.zeros(_ISLANDS), np.zeros(_ISLANDS), np.full(_ISLANDS, np.inf)
    for turn in range(_MOST_LEVELS):
        steps = np.full(len(points), _STEPS * size if turn else 0)
        batch = (points, np.repeat(levels, particles), np.repeat(powers, particles), steps, key_rows(rng, len(points)))
        found, kept = spread(_wander, measure, batch, layout), []
        for island, rows in enumerate(np.arange(len(points)).reshape(_ISLANDS, -1)):
            levels[island] = np.quantile(found.distance[rows], _KEPT, method="lower")
            rows = rows[found.distance[rows] <= levels[island]]
            gains = np.zeros(len(rows))
            if levels[island] == 0 and powers[island] < 1:
                log_weights = np.nan_to_num(found.log_weight[rows], nan=-1e300, neginf=-1e300)
                rise = _rise(log_weights, 1 - powers[island])
                gains, powers[island] = rise * log_weights, 1 if rise == 1 - powers[island] else powers[island] + rise
            logs[island] += logsumexp(gains) - math.log(particles)
            places = (rng.uniform() + np.arange(particles)) / particles
            kept.append(rows[np.minimum(np.searchsorted(np.cumsum(softmax(gains)), places), len(rows) - 1)])
        if (powers == 1).all():
            return log_mean(logs, independent=True)
        points = found.point[np.concatenate(kept)]
    return Estimate(np.nan, np.inf)
