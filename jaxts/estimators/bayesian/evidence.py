"""A posterior's evidence, leaving out the prior's normalising constant, which `jaxts.compare` adds."""

import numpy as np

from jaxts.estimators.likelihood.posterior import Posterior
from jaxts.estimators.likelihood.probe import ENSEMBLE_SIZE
from jaxts.numerics.devices import key_rows
from jaxts.samplers.chains import Job
from jaxts.samplers.evidence import Estimate, bridge_sampling, harmonic_mean, log_mean
from jaxts.samplers.mixture import Mixture
from jaxts.samplers.monitor import generator

_TRUNCATIONS = (0.1, 0.3, 0.5, 0.7)  # those of the harmonic means in Andreasen and Meldrum (2013)


def evidence(
    posterior: Posterior, mixture: Mixture, chains: np.ndarray, probed: np.ndarray, logliks: np.ndarray, job: Job
) -> dict[str, Estimate]:
    """Estimates from the log-likelihoods at the positions `probed`, which are some of the `chains`' draws.

    The mixture must come from other draws than those. One fitted to these is too high at
    them, which lowers the bridge estimate by several times its stated error.
    """
    fresh = mixture.draws(generator(job.seed, "bridge-draws"), ENSEMBLE_SIZE)
    points = np.concatenate([probed, fresh])
    verdicts = posterior.verdicts(points, job.layout)
    # Where several points are one model, their densities add. The evidence then counts that model once.
    images = posterior.images(points, verdicts.parameters)
    log_mixture = np.logaddexp.reduce([*map(mixture.log_densities, images)], axis=0)
    at_draws = np.where(verdicts.admitted[: len(probed)], logliks + verdicts.log_weight[: len(probed)], -np.inf)
    runs = 2 if posterior.filter.stochastic else 1
    keys = key_rows(generator(job.seed, "bridge"), runs * len(fresh))
    at_fresh = np.fmax(posterior.batched(job.layout)(fresh, keys), -np.inf).reshape(-1, runs).T
    at_draws, (under_draws, under_fresh) = np.fmax(at_draws, -np.inf), np.split(log_mixture, [len(probed)])
    found = {"bridge": bridge_sampling(at_draws - under_draws, *(at_fresh - under_fresh))}
    pool = chains.reshape(-1, chains.shape[2])
    if np.linalg.matrix_rank(np.atleast_2d(np.cov(pool.T))) == pool.shape[1]:
        found |= {f"harmonic_{mass}": harmonic_mean(pool, probed, at_draws, mass) for mass in _TRUNCATIONS}
    found["posterior_mean_likelihood"] = log_mean(logliks)
    return found
