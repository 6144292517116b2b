"""Measuring filters against each other."""

import time
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxts.errors import require_count
from jaxts.filters.base import Filter, Likelihood
from jaxts.filters.state_space import Observations, StateSpace
from jaxts.limits import MOST_REPEATS, require_seed


class Measurement(NamedTuple):
    """The log-likelihood of each repeat, the median seconds of one, and the median of their least ESS."""

    logliks: np.ndarray
    seconds: float
    least_ess: float

    @property
    def sd(self) -> float:
        """The standard deviation of the log-likelihood."""
        varies = len(self.logliks) > 1 and np.ptp(self.logliks) != 0
        return float(np.std(self.logliks, ddof=1)) if varies else 0.0


@eqx.filter_jit
def _run(chosen: Filter, space: StateSpace, observations: Observations, key: jax.Array) -> Likelihood:
    return chosen.run(space, observations, key)


def measure(chosen: Filter, space: StateSpace, observations: Observations, repeats: int, seed: int) -> Measurement:
    """Run a filter `repeats` times, one at a time, after compiling it."""
    require_count("The number of repeats", repeats, most=MOST_REPEATS)
    require_seed(seed)
    observations = jnp.asarray(observations)
    keys = list(jax.random.split(jax.random.key(seed), repeats))
    compiled = _run.lower(chosen, space, observations, keys[0]).compile()  # type: ignore[attr-defined]
    runs, seconds = [], []
    for key in keys:
        started = time.perf_counter()
        runs.append(jax.block_until_ready(compiled(chosen, space, observations, key)))
        seconds.append(time.perf_counter() - started)
    least = np.median([np.min(np.asarray(run.ess)) for run in runs]) if chosen.stochastic else np.nan
    return Measurement(
        np.array([np.sum(np.asarray(run.terms)) for run in runs]), float(np.median(seconds)), float(least)
    )
