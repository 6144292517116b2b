"""A posterior's evidence, leaving out the flat prior's constant, which `jaxts.compare` adds."""

from typing import Any

import numpy as np

from jaxts.estimators.engine import Probes
from jaxts.estimators.posterior import Posterior
from jaxts.estimators.probe import ENSEMBLE_SIZE, probe, to_parameters
from jaxts.samplers.chains import Job
from jaxts.samplers.evidence import bridge_sampling, harmonic_mean, log_mean
from jaxts.samplers.mixture import Mixture
from jaxts.samplers.monitor import generator

_TRUNCATIONS = (0.1, 0.3, 0.5, 0.7)


def evidence(
    smoother: Posterior, mixture: Mixture, chains: np.ndarray, probed: np.ndarray, probes: Probes, job: Job
) -> dict[str, Any]:
    """Estimates from the likelihoods in `probes`, which were run at the positions `probed`.

    The mixture must come from other draws than the chains'. One fitted to these is too high at
    them, which lowers the bridge estimate by several times its stated error.
    """
    points = np.concatenate([probed, mixture.draws(generator(job.seed, "bridge-draws"), ENSEMBLE_SIZE)])
    parameters, log_jacobians = to_parameters(smoother, points, job)
    # Where several points are one model, their densities add. The evidence then counts that model once.
    images = smoother.parameterization.images(points, parameters)
    log_mixture = np.logaddexp.reduce([*map(mixture.log_densities, images)], axis=0)
    fresh = probe(smoother, parameters[len(probed) :], job, "bridge")
    inside = np.concatenate([probes.admitted, fresh.admitted])
    log_densities = np.where(inside, np.concatenate([probes.loglik, fresh.loglik]) + log_jacobians, -np.inf)
    found = {"bridge": bridge_sampling(*np.split(log_densities - log_mixture, [len(probed)]))}
    pool = chains.reshape(-1, chains.shape[2])
    if np.linalg.matrix_rank(np.atleast_2d(np.cov(pool.T))) == pool.shape[1]:
        found |= {
            f"harmonic_{mass}": harmonic_mean(pool, probed, log_densities[: len(probed)], mass) for mass in _TRUNCATIONS
        }
    found["posterior_mean_likelihood"] = log_mean(probes.loglik)
    return {name: estimate._asdict() for name, estimate in found.items()}
