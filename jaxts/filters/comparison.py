"""Measuring a filter: its estimates, their Monte Carlo errors, its time, and the noise of its score."""

import math
import time
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxts.errors import require_count
from jaxts.filters.base import Filter, Likelihood, checked_observations
from jaxts.filters.state_space import Observations, StateSpace
from jaxts.limits import MOST_REPEATS, require_seed


def variance_and_error(draws: np.ndarray) -> tuple[float, float]:
    """The variance of independent draws, summed over any later axis, and its standard error."""
    count = len(draws)
    with np.errstate(invalid="ignore", over="ignore"):
        if count < 2 or not np.ptp(draws, axis=0).any():
            return 0.0, 0.0
        squares = np.sum((draws - draws.mean(axis=0)).reshape(count, -1) ** 2, axis=1) * count / (count - 1)
        # The second term is what is left even for two draws, whose squares are always equal.
        error = np.sqrt(squares.var(ddof=1) / count + 2 * squares.mean() ** 2 / (count * (count - 1)))
        return float(squares.mean()), float(error)


class Measurement(NamedTuple):
    """The log-likelihood of each repeat, the median seconds of one, and the median of their least ESS.

    An `_error` is a standard error over the repeats.
    """

    logliks: np.ndarray
    seconds: float
    least_ess: float
    seconds_error: float = 0.0
    least_ess_error: float = 0.0
    compile_seconds: float = 0.0

    @property
    def sd(self) -> float:
        """The standard deviation of the log-likelihood."""
        return math.sqrt(variance_and_error(self.logliks)[0])

    @property
    def log_mean(self) -> float:
        """The log of the mean likelihood, which for an unbiased filter tends to the true log-likelihood."""
        with np.errstate(invalid="ignore"):
            return float(np.logaddexp.reduce(self.logliks) - np.log(len(self.logliks)))

    @property
    def log_mean_error(self) -> float:
        """Its standard error. That is too small if the estimates have a heavy tail which no repeat has reached."""
        with np.errstate(invalid="ignore"):
            return math.sqrt(variance_and_error(np.exp(self.logliks - self.log_mean))[0] / len(self.logliks))


def _median_and_error(values: Any) -> tuple[float, float]:
    """For normal draws the median's standard error is 0.93 of their interquartile range, over the root of the count."""
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
    return float(middle), float(0.93 * (high - low) / math.sqrt(len(values)))


def _keys(seed: int, repeats: int) -> list[Any]:
    require_count("The number of repeats", repeats, most=MOST_REPEATS)
    require_seed(seed)
    return list(jax.random.split(jax.random.key(seed), repeats))


def _compiled(*arguments: Any) -> Any:
    """A filter's run. Each is a new function, so that its compiling is timed every time."""

    def run(chosen: Filter, space: StateSpace, observations: Observations, key: jax.Array) -> Likelihood:
        return chosen.run(space, observations, key)

    return eqx.filter_jit(run).lower(*arguments).compile()  # type: ignore[attr-defined]


def measure(
    chosen: Filter, space: StateSpace, observations: Observations, repeats: int, seed: int, once_if_fixed: bool = False
) -> Measurement:
    """Run a filter `repeats` times, one at a time, after compiling it.

    With `once_if_fixed` it stops after two runs that agree to the last digit, unless the filter says that it is random.
    """
    keys, observations = _keys(seed, repeats), checked_observations(space, observations)

    started = time.perf_counter()
    compiled = _compiled(chosen, space, observations, keys[0])
    compile_seconds, runs, seconds = time.perf_counter() - started, [], []
    for key in keys:
        started = time.perf_counter()
        runs.append(jax.block_until_ready(compiled(chosen, space, observations, key)))
        seconds.append(time.perf_counter() - started)
        fixed = len(runs) == 2 and np.array_equal(runs[0].terms, runs[1].terms, equal_nan=True)
        if once_if_fixed and not chosen.stochastic and (fixed or type(chosen).__module__.startswith("jaxts.")):
            break
    with np.errstate(invalid="ignore"):
        least = [np.nan if run.ess is None else np.min(np.asarray(run.ess)) for run in runs]
        logliks = np.array([np.sum(np.asarray(run.terms)) for run in runs])
    (seconds_each, seconds_error), (ess, ess_error) = _median_and_error(seconds), _median_and_error(least)
    return Measurement(logliks, seconds_each, ess, seconds_error, ess_error, compile_seconds)


def score_variance(
    chosen: Filter, space: StateSpace, observations: Observations, repeats: int, seed: int
) -> tuple[float, float]:
    """The variance of the log-likelihood's gradient over runs, and its standard error. NaN if there is no gradient.

    The gradient is in the log of each of the space's numbers, so that their units do not matter, and the variances are
    added up.
    """
    numbers, rest = eqx.partition(space, lambda leaf: isinstance(leaf, float) or eqx.is_inexact_array(leaf))
    numbers = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), numbers)

    @jax.jit
    def score(numbers: Any, key: jax.Array) -> jax.Array:
        slopes = jax.grad(lambda own: chosen.log_likelihood(eqx.combine(own, rest), observations, key))(numbers)
        scaled = jax.tree.map(lambda slope, value: jnp.where(value == 0, 0, slope * value).ravel(), slopes, numbers)
        return jnp.concatenate(jax.tree.leaves(scaled))

    if not jax.tree.leaves(numbers):
        return math.nan, math.nan
    try:
        return variance_and_error(np.array([score(numbers, key) for key in _keys(seed, repeats)]))
    except (TypeError, ValueError, NotImplementedError):  # a user's filter or model that JAX cannot differentiate
        return math.nan, math.nan
