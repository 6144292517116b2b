"""One run of a filter at each of many parameter vectors: its likelihood, and a path of factors."""

from typing import NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp

from jaxts.estimators.likelihood.engine import Engine, Probes
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.models.base import Model
from jaxts.numerics.devices import key_rows
from jaxts.results.fit import Ensemble
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import generator

ENSEMBLE_SIZE = 400  # as many as the effective draws that a converged run has


def probe(posterior: YieldPosterior, parameters: np.ndarray, job: Job, name: str, repeats: int = 1) -> Probes:
    """Run the filter so many times at each row, with the random numbers of the step called `name`."""
    keys = key_rows(generator(job.seed, name), repeats * len(parameters))
    return Engine(posterior, job.layout).probes(parameters, keys)


class Point(NamedTuple):
    """A point estimate, with its log-likelihood and smoothed factors."""

    model: Model
    admitted: bool
    loglik: float
    factors: np.ndarray


def at_point(posterior: YieldPosterior, parameters: np.ndarray, job: Job, repeats: int = ENSEMBLE_SIZE) -> Point:
    """Average a particle filter's runs at one vector, each weighted by its likelihood."""
    repeats = repeats if posterior.filter.stochastic else 1
    probes = probe(posterior, parameters[None], job, "point", repeats)
    total, worked = logsumexp(probes.loglik), np.isfinite(probes.loglik)
    factors = np.tensordot(np.exp(probes.loglik[worked] - total), probes.centre[worked], axes=1)
    model = jax.device_put(jax.tree.map(lambda leaf: leaf[0], probes.model))
    return Point(model, bool(probes.admitted[0]), float(total - np.log(repeats)), factors)


def evenly_spaced(draws: np.ndarray, count: int = ENSEMBLE_SIZE) -> np.ndarray:
    """`count` vectors from all over an array of draws."""
    flat = draws.reshape(-1, draws.shape[-1])
    return flat[np.linspace(0, len(flat) - 1, count).astype(int)]


def draw_ensemble(posterior: YieldPosterior, draws: np.ndarray, job: Job) -> tuple[Ensemble, Probes]:
    """A path of factors for evenly spaced draws of the parameters. The ensemble leaves failed runs out."""
    probes = probe(posterior, evenly_spaced(draws), job, "ensemble")
    worked = np.isfinite(probes.loglik) & np.isfinite(probes.path).all(axis=(1, 2))
    return jax.tree.map(lambda leaf: leaf[worked], Ensemble(probes.model, probes.path)), probes
