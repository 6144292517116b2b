"""Estimates of a density's log normalising constant from its draws, with Monte Carlo errors."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit, gammaincinv, logsumexp

from jaxts.numerics.devices import Layout, as_key, key_rows, spread
from jaxts.samplers.convergence import standard_error


class Estimate(NamedTuple):
    """A logarithm and its Monte Carlo standard error."""

    value: float
    error: float


def log_mean(logs: np.ndarray, independent: bool = False) -> Estimate:
    """The log of the mean of `exp(logs)`. Unless `independent`, they are successive draws of a chain."""
    value = float(logsumexp(logs) - np.log(len(logs)))
    if not np.isfinite(value):
        return Estimate(value, np.inf)
    ratios = np.exp(logs - value)
    plain = float(ratios.std() / np.sqrt(max(len(logs) - 1, 1)))
    return Estimate(value, plain if independent or plain == 0 else max(plain, standard_error(ratios[None])))


def harmonic_mean(pool: np.ndarray, positions: np.ndarray, log_densities: np.ndarray, mass: float) -> Estimate:
    """Geweke's (1999) harmonic mean, weighted by the central `mass` of the normal law that fits `pool`.

    It runs high where that law reaches outside the target, as it does near a wall or with two modes.
    """
    size = pool.shape[1]
    root = np.linalg.cholesky(np.atleast_2d(np.cov(pool.T)))
    distances = np.sum(np.linalg.solve(root, (positions - pool.mean(axis=0)).T) ** 2, axis=0)
    log_normal = -0.5 * (distances + size * np.log(2 * np.pi)) - np.log(np.diag(root)).sum() - np.log(mass)
    value, error = log_mean(np.where(distances < 2 * gammaincinv(size / 2, mass), log_normal - log_densities, -np.inf))
    return Estimate(-value, error)


def bridge_sampling(at_target: np.ndarray, at_proposal: np.ndarray) -> Estimate:
    """Meng and Wong's (1996) optimal bridge, from `log(target / proposal)` at draws from each.

    Its terms are bounded, so its variance is finite whatever the tails.
    """
    value = float(np.median(at_target))
    odds = np.log(len(at_target) / len(at_proposal))
    for _ in range(200):
        with np.errstate(divide="ignore"):
            above = log_mean(np.log(expit(at_proposal - value + odds)), independent=True)
            below = log_mean(np.log(expit(value - odds - at_target)))
        change = above.value - below.value - odds
        value += change
        if not abs(change) > 1e-8:
            break
    return Estimate(value, float(np.hypot(above.error, below.error)))


def _wander(distance: Any, item: tuple[Any, ...]) -> tuple[Any, Any]:
    """Metropolis steps, of all sizes in a few coordinates each, that keep a point within a level."""
    point, current, level, key_row = item

    def step(carry: tuple[Any, Any], key: Any) -> tuple[tuple[Any, Any], None]:
        chosen, sizes, shocks = jax.random.uniform(key, (3, len(point)))
        trial = carry[0] + (chosen < 2 / len(point)) * 10 ** (-3 * sizes) * (2 * shocks - 1)
        reached = distance(trial)
        accept = (reached <= level) & (trial.min() > 0) & (trial.max() < 1)
        return (jnp.where(accept, trial, carry[0]), jnp.where(accept, reached, carry[1])), None

    return jax.lax.scan(step, (point, current), jax.random.split(as_key(key_row), 6 * len(point)))[0]


def log_share(distance: Any, size: int, rng: np.random.Generator, layout: Layout, particles: int = 128) -> Estimate:
    """The log share of the unit cube where `distance`, a callable pytree, is zero.

    That share can be far too small to hit by chance, so eight independent populations close in
    on it through nested levels (subset simulation: Au and Beck, 2001).
    """
    islands = 8
    points = rng.uniform(size=(islands * particles, size))
    logs = np.zeros(islands)
    levels = np.full(islands, np.inf)
    values = np.full(islands * particles, np.inf)
    for _ in range(300):
        batch = (points, values, np.repeat(levels, particles), key_rows(rng, len(points)))
        points, values = spread(_wander, distance, batch, layout)
        grouped = values.reshape(islands, particles)
        levels = np.quantile(grouped, 0.25, axis=1, method="lower")
        inside = grouped <= levels[:, None]
        logs += np.log(inside.mean(axis=1))
        if not levels.any():
            return log_mean(logs, independent=True)
        kept = np.concatenate(
            [i * particles + np.resize(rng.permutation(np.flatnonzero(row)), particles) for i, row in enumerate(inside)]
        )
        points, values = points[kept], values[kept]
    return Estimate(np.nan, np.inf)
