"""Convergence diagnostics of one quantity's draws, after Vehtari and others (2021).

They are in NumPy because the stopping rule sees a new length at every check, and JAX would
compile anew for each. Draws that never move have an ESS of zero and an infinite R-hat.
"""

import numpy as np
from jaxtyping import Float
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

Draws = Float[np.ndarray, "chains draws"]
_ENOUGH_DRAWS = 6000  # to fit a mixture to, or to see whether chains are worth one or two thousand


def _split(draws: Draws) -> Draws:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, draws.shape[1] - half :]])


def _normal_scores(draws: Draws) -> Draws:
    _, inverse, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 0.375) / (draws.size + 0.25))[inverse].reshape(draws.shape)


def _ess(draws: Draws) -> float:
    """Geyer's initial monotone sequence estimate, pooled over chains."""
    chains, length = draws.shape
    if length < 4 or np.ptp(draws) == 0:
        return 0.0
    size = next_fast_len(2 * length)
    power = np.abs(rfft(draws - draws.mean(axis=1, keepdims=True), size)) ** 2
    covariance = irfft(power.mean(axis=0), size)[:length] / length
    variance = covariance[0] + (draws.mean(axis=1).var(ddof=1) if chains > 1 else 0)
    correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / variance
    correlation[0] = 1
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(pairs < 0)) if (pairs < 0).any() else len(pairs) - 1
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + max(correlation[2 * last], 0)
    return float(draws.size / max(time, 1 / np.log10(draws.size)))


def bulk_ess(draws: Draws) -> float:
    """The effective sample size of the rank-normalised split chains."""
    return _ess(_normal_scores(_split(draws)))


def thinned(positions: Float[np.ndarray, "chains draws size"]) -> Float[np.ndarray, "chains fewer size"]:
    """Some thousands of the draws, evenly spaced, and at least 16 of each chain."""
    return positions[:, :: max(1, min(positions[..., 0].size // _ENOUGH_DRAWS, positions.shape[1] // 16))]


def least_ess(positions: Float[np.ndarray, "chains draws size"]) -> float:
    """The least `bulk_ess` of any coordinate, from the `thinned` chains."""
    return min(map(bulk_ess, np.moveaxis(thinned(positions), 2, 0)))


def _scale_reduction(draws: Draws) -> float:
    length = draws.shape[1]
    within = draws.var(axis=1, ddof=1).mean() if length > 1 else 0
    if within < 1e-20:
        return np.inf
    return float(np.sqrt((length - 1) / length + draws.mean(axis=1).var(ddof=1) / within))


def rhat(draws: Draws) -> float:
    """The larger of the rank-normalised split R-hats for location and for spread."""
    halves = _split(draws)
    if halves.shape[1] < 2:
        return np.inf
    return max(_scale_reduction(_normal_scores(x)) for x in (halves, np.abs(halves - np.median(halves))))


def nested_rhat(draws: Draws, groups: int) -> float:
    """R-hat for many short chains (Margossian and others, 2024), on normal scores.

    Consecutive chains form `groups` groups, and the chains of a group share a starting point.
    """
    if draws.shape[1] < 2:
        return np.inf
    scores = _normal_scores(draws).reshape(groups, -1, draws.shape[1])
    means = scores.mean(axis=2)
    within = (means.var(axis=1, ddof=1) + scores.var(axis=2, ddof=1).mean(axis=1)).mean()
    return float(np.sqrt(1 + means.mean(axis=1).var(ddof=1) / within)) if within > 1e-20 else np.inf


def longest_stay(draws: Draws) -> int:
    """The most draws in a row for which a chain did not move."""
    return max(int(np.diff(np.flatnonzero(np.concatenate([[1], np.diff(chain), [1]]))).max()) for chain in draws)


def standard_error(draws: Draws) -> float:
    """The numerical standard error of the mean."""
    size = _ess(_split(draws))
    return float(draws.std(ddof=1) / np.sqrt(size)) if size else np.inf


def geweke(draws: Draws) -> float:
    """Geweke's (1992) z-score for equal means in the chains' first and second halves."""
    first, second = np.array_split(draws, 2, axis=1)
    error = np.hypot(standard_error(first), standard_error(second))
    return float((first.mean() - second.mean()) / error) if np.isfinite(error) else np.inf
