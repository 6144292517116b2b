"""Rough fits of a Gaussian VAR model to data, by least squares, to start from."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxts.data.panel import Panel
from jaxts.specifications.least_squares import VarMoments
from jaxts.specifications.roots import Roots
from jaxts.units import periods_per_year, pricing_steps_per_year, whole_periods

_LARGEST_ROOT = 0.995  # of a starting VAR, so that it has a stationary law that is not too wide
_TRIALS = 4  # more would make all the starts alike
_APART = 1.15  # the least ratio of two speeds, which keeps their factors from being collinear


class SpeedRanges(NamedTuple):
    """Where starts look for speeds of mean reversion, a year. The first factor's lies from `slowest` to `middle`, or
    to `alone` if there is no other. The others share out the rest, up to `fastest`.
    """

    slowest: float
    middle: float
    fastest: float
    alone: float


class Sketch(NamedTuple):
    """A model in NumPy: `x⁺ = x - phi (x - mu) + shock` for pricing, and a VAR in truth."""

    phi: Float[np.ndarray, "factors factors"]
    mu: Float[np.ndarray, " factors"]
    physical_mean: Float[np.ndarray, " factors"]
    physical_transition: Float[np.ndarray, "factors factors"]
    shock_covariance: Float[np.ndarray, "factors factors"]
    error_sd: Any

    @classmethod
    def from_blocks(cls, blocks: dict[str, np.ndarray]) -> "Sketch":
        """The reverse of `blocks`."""
        phi, mu, sigma = blocks["phi"], blocks["mu"], blocks["sigma"]
        drift = sigma @ blocks["f1"] - phi
        mean = -np.linalg.solve(drift, phi @ mu + sigma @ blocks["f0"])
        return cls(phi, mu, mean, np.eye(len(mu)) + drift, sigma @ sigma.T, blocks["error_sd"])

    def rotated(self, matrix: np.ndarray) -> "Sketch":
        """The same model in the factors `matrix @ x`."""
        inverse = np.linalg.inv(matrix)
        return Sketch(
            matrix @ self.phi @ inverse,
            matrix @ self.mu,
            matrix @ self.physical_mean,
            matrix @ self.physical_transition @ inverse,
            matrix @ self.shock_covariance @ matrix.T,
            self.error_sd,
        )

    def blocks(self) -> dict[str, np.ndarray]:
        """The parameters, with the risk prices that join the two measures."""
        sigma = np.linalg.cholesky(self.shock_covariance)
        identity = np.eye(len(self.mu))
        intercept = (identity - self.physical_transition) @ self.physical_mean
        f0 = np.linalg.solve(sigma, intercept - self.phi @ self.mu)
        f1 = np.linalg.solve(sigma, self.physical_transition - identity + self.phi)
        return {"phi": self.phi, "mu": self.mu, "sigma": sigma, "f0": f0, "f1": f1, "error_sd": np.array(self.error_sd)}


def loadings(roots: np.ndarray, periods: np.ndarray) -> Float[np.ndarray, "maturities factors"]:
    """The average of `(1 - root)^i` over each maturity."""
    return -np.expm1(periods[:, None] * np.log1p(-roots)) / (periods[:, None] * roots)


def random_speeds(factors: int, rng: np.random.Generator, ranges: SpeedRanges) -> Float[np.ndarray, " factors"]:
    """Speeds of mean reversion a year, each drawn log-uniformly from a band of its own, and so increasing."""
    later = np.geomspace(ranges.middle, ranges.fastest, factors)[1:]
    edges = np.log([ranges.slowest, ranges.middle, *later] if factors > 1 else [ranges.slowest, ranges.alone])
    return np.exp(rng.uniform(edges[:-1], edges[1:]))


def best_speeds(
    series: np.ndarray,
    level: float,
    basis: Callable[[np.ndarray], np.ndarray],
    factors: int,
    rng: np.random.Generator,
    ranges: SpeedRanges,
) -> tuple[np.ndarray, float, np.ndarray]:
    """Fit `series = level + basis(speeds) x` on each date by least squares, at a few random sets of speeds.

    It gives the best fit's factors, its RMSE and its speeds.
    """
    trials = []
    for _ in range(_TRIALS):
        speeds = random_speeds(factors, rng, ranges) * _APART ** np.arange(factors)
        weights = basis(speeds)
        path = np.linalg.lstsq(weights, (series - level).T, rcond=1e-8)[0].T
        trials.append((path, float(np.sqrt(np.mean((series - level - path @ weights.T) ** 2))), speeds))
    return min(trials, key=lambda trial: trial[1])


def principal_weights(panel: Panel, factors: int) -> Float[np.ndarray, "maturities factors"]:
    """The yields' first principal components, each signed so that its longest maturity's weight is positive."""
    vectors = np.linalg.eigh(np.atleast_2d(np.cov(panel.filled().T)))[1][:, ::-1][:, :factors]
    return vectors * np.where(vectors[-1] < 0, -1, 1)


def fit_var(path: np.ndarray, steps: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A stationary VAR's mean, transition and shock covariance, for a period of `steps` rows."""
    centred, identity = path - path.mean(axis=0), np.eye(path.shape[1])
    slope = VarMoments.of(centred[:-1], centred[1:]).drift(intercept=False)
    shocks = centred[1:] - centred[:-1] @ slope.T
    covariance = steps * shocks.T @ shocks / len(shocks)
    covariance += (1e-6 * np.trace(covariance) + 1e-20) * identity
    transition = np.linalg.matrix_power(slope, round(steps))
    transition *= min(1, _LARGEST_ROOT / max(np.abs(np.linalg.eigvals(transition)).max(), 1e-9))
    if steps > 1:
        # Short steps need persistent roots.
        transition = identity + (transition - identity) / max(1, 2 * np.abs(np.linalg.eigvals(transition) - 1).max())
    return path.mean(axis=0), transition, covariance


def sketch(
    panel: Panel, series: np.ndarray, factors: int, level: float, rng: np.random.Generator, form: str = "distinct"
) -> Sketch:
    """Fit `series = level + loadings x` at the best of a few random sets of roots of this form, and a VAR to `x`.

    `series` is the panel with its gaps filled, in any units, and `error_sd` comes in those units.
    """
    periods = np.array(whole_periods(panel.maturities, panel.frequency))
    steps, shape = pricing_steps_per_year(panel.frequency), Roots(form, factors)

    def roots_at(speeds: np.ndarray) -> np.ndarray:
        if shape.repeats:
            speeds = np.append(speeds[:-2], [np.sqrt(speeds[-2] * speeds[-1]), 0])
        return -np.expm1(-speeds / steps) * shape.free

    def basis(speeds: np.ndarray) -> np.ndarray:
        return (loadings if form == "distinct" else shape.loadings)(roots_at(speeds), periods)

    path, error, speeds = best_speeds(series, level, basis, factors, rng, SpeedRanges(0.002, 0.08, 3.0, 0.3))
    dynamics = fit_var(path, periods_per_year(panel.frequency) / steps)
    phi = shape.matrix(np.diag(roots_at(speeds)))
    return Sketch(phi, np.zeros(factors), *dynamics, max(1.3 * error, 0.01 * series.std()))
