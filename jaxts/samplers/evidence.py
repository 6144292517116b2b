"""Estimates of a density's log normalising constant from its draws, with Monte Carlo errors."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaincinv, logsumexp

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
