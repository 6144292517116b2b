"""A search that needs only noisy values of the posterior: adaptive importance sampling, from the prior inwards.

A user's model may have no useful quasi-likelihood. In stochastic volatility, for one, the observations' mean does not
depend on the state. So each of a few populations draws from a Student density, weighs its draws by the posterior over
that density, and moves the density to their weighted moments. The weights are tempered until enough draws count. Once
they need no tempering, the density has the posterior's own mean and covariance, near one mode.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from jaxts.errors import InputError
from jaxts.estimators.likelihood.posterior import Posterior
from jaxts.estimators.likelihood.search import SEARCH_SHARE, distinct
from jaxts.numerics.devices import key_rows
from jaxts.numerics.optimize import Optimum
from jaxts.samplers.chains import Job
from jaxts.samplers.mixture import Mixture
from jaxts.samplers.monitor import Arrays, generator

_STARTS_EACH = 8  # a method's `starts` that make one population
_DRAWS, _DRAWS_PER_PARAMETER = 64, 24  # in a round, so that those which count can fix a covariance
_KEPT_ESS = 0.3  # the share of a round's draws that must count
_INERTIA = 0.3  # the share of the last covariance that stays, which keeps a population from collapsing on its way
_MOST_ROUNDS = 100
_STAGE = "Starting values"


def _first_draws(posterior: Posterior, rng: np.random.Generator, count: int) -> np.ndarray:
    """Draws from the prior. A vague one has most of its mass at absurd values, so every second draw is of order one."""
    parameters = posterior.prior.quantiles(rng.uniform(0.02, 0.98, (count, len(posterior.table.names))))
    drawn = np.array([posterior.coordinates.position(row) for row in parameters])
    plain = (np.arange(count) % 2 == 1)[:, None] | ~np.isfinite(drawn)
    return np.where(plain, 2 * rng.standard_normal(drawn.shape), drawn)


def _power(log_weights: np.ndarray) -> float:
    """The highest power of the weights, up to one, at which enough of the draws count."""

    def spare(power: float) -> float:
        return 1 / np.sum(softmax(power * log_weights) ** 2) - _KEPT_ESS * len(log_weights)

    if spare(1) >= 0:
        return 1.0
    return math.exp(brentq(lambda log_power: spare(math.exp(log_power)), -750, 0))


def _moved(before: Optimum | None, points: np.ndarray, log_weights: np.ndarray) -> Optimum | None:
    """A population after a round. Its value is its log evidence, and it has converged if it needed no tempering."""
    alive, size = np.isfinite(log_weights), points.shape[1]
    if alive.sum() <= size + 1:
        return before
    power, points = _power(log_weights[alive]), points[alive]
    weights = softmax(power * log_weights[alive])
    mean = weights @ points
    covariance = (points - mean).T * weights @ (points - mean)
    if before is not None:
        # Spread around the old mean too, so that a population on a long slope keeps its stride.
        covariance += np.outer(mean - before.point, mean - before.point) * (power < 1) / 2
        covariance = (1 - _INERTIA) * covariance + _INERTIA * np.linalg.inv(before.curvature)
    covariance += np.diag(1e-9 * np.diag(covariance) + 1e-30)
    value = float(logsumexp(log_weights[alive]) - math.log(len(alive)))
    return Optimum(mean, value, np.linalg.inv(covariance), before is not None and power == 1)


def _student(population: Optimum) -> Mixture:
    return Mixture.of(np.ones(1), population.point[None], np.linalg.inv(population.curvature)[None])


def find_modes(posterior: Posterior, starts: int, job: Job) -> list[Optimum]:
    """The distinct modes that the populations reach, each as its mean and precision, with the heaviest first."""
    count = max(_DRAWS, _DRAWS_PER_PARAMETER * len(posterior.names))
    populations: list[Optimum | None] = [None] * math.ceil(starts / _STARTS_EACH)

    def evaluate(name: str, moving: list[Optimum | None]) -> Arrays:
        rng = generator(job.seed, name)
        drawn = [_student(each).draws(rng, count) if each else _first_draws(posterior, rng, count) for each in moving]
        points = np.concatenate(drawn)
        values = posterior.batched(job.layout)(points, key_rows(rng, len(points)))
        return {"points": np.array(drawn), "values": values.reshape(len(moving), count)}

    for turn in range(_MOST_ROUNDS):
        rows = [row for row, each in enumerate(populations) if not (each and each.converged)]
        job.monitor.progress(_STAGE, len(populations) - len(rows), len(populations))
        if not rows or (turn > 2 and (job.time_used() > SEARCH_SHARE or not any(populations))):
            break
        name, moving = f"population-{turn}", [populations[row] for row in rows]
        found = job.monitor.keep(name, lambda name=name, moving=moving: evaluate(name, moving))  # type: ignore[misc]
        for row, before, points, values in zip(rows, moving, found["points"], found["values"], strict=True):
            populations[row] = _moved(
                before, points, values - _student(before).log_densities(points) if before else values
            )
    if not any(populations):
        raise InputError(
            f"The {posterior.filter.name} filter gives no finite likelihood at any draw from the prior. Check the "
            "priors' ranges, and that the model's densities are finite at every observation. If only some cells of a "
            "row are missing, write series_log_densities in place of observation_log_density."
        )
    job.monitor.progress(_STAGE, 1, 1)
    return distinct(sorted(filter(None, populations), key=lambda each: -each.value))
