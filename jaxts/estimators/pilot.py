"""The pilot run that measures a likelihood's noise and picks the number of particles."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from jaxts.estimators.posterior import Posterior
from jaxts.estimators.probe import evenly_spaced, probe, to_parameters
from jaxts.filters import ParticleFilter
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import Arrays

TARGET_SD = 0.9
_POINTS, _REPEATS = 12, 8
_MOST_GROWTH = 8


class Pilot(NamedTuple):
    """The posterior with its particles chosen, and the log-likelihood's standard deviation to expect."""

    posterior: Posterior
    particles: int | None
    sd: float


def run_pilot(posterior: Posterior, positions: np.ndarray, job: Job, particles: int | None) -> Pilot:
    """Measure the variance at several draws, and unless `particles` are given, scale them as its inverse."""
    chosen = posterior.filter
    if not isinstance(chosen, ParticleFilter):
        return Pilot(posterior, None, 0.0)
    job.monitor.progress("Pilot", 0, 1)

    def measure() -> Arrays:
        parameters, _ = to_parameters(posterior.parameterization, evenly_spaced(positions, _POINTS), job)
        runs = probe(posterior, np.repeat(parameters, _REPEATS, axis=0), job, "pilot").loglik
        return {"variances": np.maximum(runs, -1e12).reshape(_POINTS, _REPEATS).var(axis=1, ddof=1)}

    # A high quantile, because chains stick where the noise is worst.
    variance = float(np.quantile(job.monitor.keep("pilot", measure)["variances"], 0.75))
    if particles is None:
        particles = chosen.particles
        wanted = 2 ** math.ceil(math.log2(1 + particles * variance / TARGET_SD**2))
        particles = min(max(wanted, posterior.parameterization.particles, particles // 8), _MOST_GROWTH * particles)
    sd = math.sqrt(variance * chosen.particles / particles)
    job.monitor.progress("Pilot", 1, 1, f"{particles} particles, log-likelihood sd {sd:.2f}")
    return Pilot(dataclasses.replace(posterior, filter=dataclasses.replace(chosen, particles=particles)), particles, sd)


def noise_warnings(pilot: Pilot) -> list[str]:
    """Say when the noise is enough to make chains stick."""
    if pilot.sd < 2:
        return []
    return [
        f"With {pilot.particles} particles the log-likelihood has a standard deviation of {pilot.sd:.1f}, "
        "so chains stick. Use more --particles, or the twisted filter."
    ]
