"""One run of a filter at each of many parameter vectors: its likelihood, and a path of factors."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp

from jaxts.estimators.posterior import Posterior
from jaxts.models.base import Model
from jaxts.numerics.devices import as_key, batch_size, key_rows, prepare, spread_in_batches
from jaxts.results.fit import Ensemble
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import generator
from jaxts.specifications.base import Parameterization
from jaxts.specifications.table import Vector

ENSEMBLE_SIZE = 400


class Probes(NamedTuple):
    """A row for each vector. `centre` is the smoothed mean, or for a particle filter the drawn path."""

    model: Model
    admitted: Any
    slack: dict[str, Any]
    loglik: Any
    path: Any
    centre: Any


def _probe(posterior: Posterior, item: tuple[Vector, Any]) -> Probes:
    parameters, key_row = item
    mapping = posterior.parameterization
    chosen = posterior.filter
    model = mapping.model(parameters)
    space = posterior.space(parameters)
    data = posterior.observations
    loglik, paths = chosen.likelihood_and_paths(space, data, as_key(key_row), 1)
    centre = paths[0] if chosen.stochastic else chosen.smoothed(space, data).mean
    return Probes(model, mapping.admits(parameters), mapping.slack(model), jnp.sum(loglik.terms), paths[0], centre)


def probe(posterior: Posterior, parameters: np.ndarray, job: Job, name: str) -> Probes:
    """Run the filter at each row, with the random numbers of the step called `name`."""
    keys = key_rows(generator(job.seed, name), len(parameters))
    probes: Probes = spread_in_batches(_probe, posterior, (parameters, keys), job.layout)
    return probes._replace(loglik=np.where(np.isfinite(probes.loglik), probes.loglik, -np.inf))


def prepare_probe(posterior: Posterior, job: Job) -> None:
    """Start to compile `probe` for this posterior."""
    rows = batch_size(job.layout)
    batch = (np.zeros((rows, len(posterior.parameterization.table.names))), key_rows(generator(0, ""), rows))
    prepare(_probe, posterior, batch, job.layout)


class Point(NamedTuple):
    """A point estimate, with its log-likelihood and smoothed factors."""

    model: Model
    admitted: bool
    loglik: float
    factors: np.ndarray


def at_point(posterior: Posterior, parameters: np.ndarray, job: Job, repeats: int = ENSEMBLE_SIZE) -> Point:
    """Average a particle filter's runs at one vector, each weighted by its likelihood."""
    repeats = repeats if posterior.filter.stochastic else 1
    probes = probe(posterior, np.tile(parameters, (repeats, 1)), job, "point")
    total, worked = logsumexp(probes.loglik), np.isfinite(probes.loglik)
    factors = np.tensordot(np.exp(probes.loglik[worked] - total), probes.centre[worked], axes=1)
    model = jax.tree.map(lambda leaf: jnp.asarray(leaf[0]), probes.model)
    return Point(model, bool(probes.admitted[0]), float(total - np.log(repeats)), factors)


def evenly_spaced(draws: np.ndarray, count: int = ENSEMBLE_SIZE) -> np.ndarray:
    """`count` vectors from all over an array of draws."""
    flat = draws.reshape(-1, draws.shape[-1])
    return flat[np.linspace(0, len(flat) - 1, count).astype(int)]


def draw_ensemble(posterior: Posterior, draws: np.ndarray, job: Job) -> tuple[Ensemble, Probes]:
    """A path of factors for evenly spaced draws of the parameters. The ensemble leaves failed runs out."""
    probes = probe(posterior, evenly_spaced(draws), job, "ensemble")
    worked = np.isfinite(probes.loglik) & np.isfinite(probes.path).all(axis=(1, 2))
    return jax.tree.map(lambda leaf: leaf[worked], Ensemble(probes.model, probes.path)), probes


def _parameters(mapping: Parameterization, position: Vector) -> tuple[Vector, Any]:
    return mapping.parameters(position)


def to_parameters(mapping: Parameterization, positions: np.ndarray, job: Job) -> tuple[np.ndarray, np.ndarray]:
    """The parameters and the log Jacobian at each row of coordinates."""
    return spread_in_batches(_parameters, mapping, positions, job.layout, rows=64)
