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


def bridge_sampling(at_target: np.ndarray, at_proposal: np.ndarray, again: np.ndarray | None = None) -> Estimate:
    """Meng and Wong's (1996) optimal bridge, from `log(target / proposal)` at draws from each.

    For any function `a`, the constant is `E_proposal[a × target] / E_target[a × proposal]`. The best `a` depends on the
    target, and makes the terms bounded, so that their variance is finite whatever the tails.

    If the target is only estimated, without bias, `a` must not share the noise of the estimate that it multiplies:
    that lowers the result by up to half the noise's variance. So `again` holds second, independent estimates at the
    proposal's draws, and each of the two serves in `a` for the other.
    """
    both = np.array([at_proposal, at_proposal if again is None else again])
    value = float(np.median(at_target))
    odds = np.log(len(at_target) / len(at_proposal))
    for _ in range(200):
        with np.errstate(divide="ignore"):
            ratios = both - value + odds
            above = log_mean(logsumexp(ratios - np.logaddexp(0, ratios[::-1]), axis=0) - np.log(2), independent=True)
            below = log_mean(np.log(expit(value - odds - at_target)))
        change = above.value - below.value - odds
        value += change
        if not abs(change) > 1e-8:
            break
    return Estimate(value, float(np.hypot(above.error, below.error)))
