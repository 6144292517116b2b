"""Carrying a posterior's draws to a longer or a revised sample (Chopin, 2002).

Each draw is weighted by its new density over its old one. With a particle filter the old density is the estimate with
which the draw was accepted, and the new one is a fresh estimate, which keeps the weights exact (Chopin, Jacob and
Papaspiliopoulos, 2013). The filter runs anew on the whole sample, because a twisted filter looks ahead. Once the
weights have thinned the draws out, the sampler moves them until it meets its usual rule.
"""

import dataclasses
import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax

from jaxts.estimators.bayesian.summary import Drawn
from jaxts.estimators.bayesian.warm_start import WarmStart
from jaxts.estimators.likelihood.posterior import Posterior
from jaxts.numerics.devices import key_rows
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Job
from jaxts.samplers.dram import Dram
from jaxts.samplers.evidence import bridge_sampling, log_mean
from jaxts.samplers.monitor import generator
from jaxts.samplers.stopping import FEWEST_DRAWS, diagnosed
from jaxts.specifications.mirrors import Mirrors

_CARRIED = 1600  # draws. Thinned to these, chains that are worth 400 independent draws lose under 2% of that.
_BRIDGED = 400  # of the moved draws, at which the old density is computed for the predictive score


def _thinned(draws: np.ndarray) -> np.ndarray:
    count = min(draws.shape[1], max(_CARRIED // len(draws), FEWEST_DRAWS))
    return draws[:, np.linspace(0, draws.shape[1] - 1, count).round().astype(int)]


class Population(NamedTuple):
    """Draws by chain from the `target`, each with the log density with which it was accepted.

    They are `sound` if the chains converged and those densities are the target's own. `log_evidence` is that of the
    target, counted from any fixed origin.
    """

    target: Posterior
    positions: Float[np.ndarray, "chains draws size"]
    log_densities: Float[np.ndarray, "chains draws"]
    sound: bool
    log_evidence: float = 0.0
    kernel: Dram | None = None

    @classmethod
    def of(cls, fit: Fit, target: Posterior, keeps_estimates: bool, job: Job) -> "Population":
        """A fit's draws in the target's coordinates. A sampler `keeps_estimates` if it records its filter's."""
        parameters = _thinned(np.stack([fit.draws[name].to_numpy() for name in target.names], axis=2))
        flat, mirrors = parameters.reshape(-1, len(target.names)), Mirrors.of(target.prior)
        distinct, rows = np.unique(flat, axis=0, return_inverse=True)
        distinct = np.array([mirrors.folded(row) for row in distinct])
        images = target.images(np.array([target.position(row) for row in distinct]), distinct)
        # Of a draw's mirror images, the one that lies with the others.
        gaps = (images - np.median(images[0], axis=0)) / (images[0].std(axis=0) + 1e-12)
        positions = images[np.sum(gaps**2, axis=2).argmin(axis=0), np.arange(len(distinct))][rows.ravel()]
        stored = keeps_estimates and "loglik" in fit.sample_stats
        if stored:
            own = (
                _thinned(fit.sample_stats["loglik"].to_numpy()).ravel()
                + target.verdicts(positions, job.layout).log_weight
            )
        else:
            own = _densities(target, positions, job, "earlier")
        sound = (stored or not (target.filter.stochastic or fit.update)) and bool(np.isfinite(own).mean() > 0.99)
        return cls(
            target,
            positions.reshape(parameters.shape),
            own.reshape(parameters.shape[:2]),
            sound and fit.estimate_converged,
        )

    @classmethod
    def drawn(cls, drawn: Drawn, start: WarmStart, keeps_estimates: bool, job: Job) -> "Population":
        """The draws that a sampler has just made."""
        target, (positions, own) = drawn.target, (_thinned(drawn.sample.trace[x]) for x in ("position", "log_density"))
        if not keeps_estimates:
            own = _densities(target, positions.reshape(own.size, -1), job, "moved").reshape(own.shape)
        sound = drawn.sample.converged and (keeps_estimates or not target.filter.stochastic)
        return cls(target, positions, own, sound, kernel=start.kernel)


class Carried(NamedTuple):
    """The draws on the new sample, what a summary of them needs, and the log evidence from the population's origin.

    `population` is what to carry further. Until the draws are moved it stays as it was, so that no noise piles up.
    """

    start: WarmStart
    drawn: Drawn
    log_evidence: float
    moved: bool
    population: Population


def own_job(job: Job, posterior: Posterior) -> Job:
    """A job whose random numbers are this sample's alone. Those of the last sample made the estimates that are kept."""
    digest = hashlib.sha256(np.nan_to_num(posterior.observations).tobytes() + str(job.seed).encode()).digest()
    return job._replace(seed=int.from_bytes(digest[:7]))


def _densities(target: Posterior, positions: np.ndarray, job: Job, name: str) -> np.ndarray:
    keys = key_rows(generator(job.seed, name), len(positions))
    return np.fmax(target.batched(job.layout)(positions, keys), -np.inf)


def resampled(log_weights: Float[np.ndarray, " draws"], chance: float) -> Int[np.ndarray, " draws"]:
    """Systematic resampling. It keeps the draws' order, so that the ESS of the chains counts the copies as one."""
    ends = np.cumsum(softmax(log_weights))
    return np.searchsorted(ends / ends[-1], (np.arange(len(ends)) + chance) / len(ends), side="right")


def carry(
    population: Population,
    exact: Posterior,
    move: Callable[[np.ndarray, Dram | None], tuple[WarmStart, Drawn]],
    keeps_estimates: bool,
    job: Job,
) -> Carried:
    """Reweight the draws, and move them if too few are left.

    Args:
        population: The draws on the earlier sample.
        exact: The posterior on the new one, in the same coordinates.
        move: Runs the sampler from some draws, and from any kernel that was fitted to an earlier sample.
        keeps_estimates: Whether that sampler records its filter's estimates.
        job: From `own_job`.
    """
    earlier, shape = population.target, population.log_densities.shape
    target, positions = exact.with_filter(earlier.filter), population.positions.reshape(-1, len(exact.names))
    job.monitor.progress("Reweighting", 0, 1)
    densities = _densities(target, positions, job, "reweighting")
    with np.errstate(invalid="ignore"):
        log_weights = np.nan_to_num(
            densities - population.log_densities.ravel(), nan=-np.inf, posinf=-np.inf, neginf=-np.inf
        )
    usable = np.isfinite(log_weights).any()
    rows = resampled(log_weights if usable else np.zeros(len(positions)), generator(job.seed, "resampling").uniform())
    trace = {"position": positions[rows], "log_density": densities[rows]}
    trace |= target.describe_all(trace["position"], trace["log_density"], job.layout)
    trace = {name: values.reshape(*shape, *values.shape[1:]) for name, values in trace.items()}
    sample = diagnosed(trace)._replace(reweighted=True)
    job.monitor.progress("Reweighting", 1, 1, f"least ESS {sample.ess.min():.0f}")
    if usable and population.sound and sample.converged:
        likelihood = "exact" if target.look(target.filter.is_exact) else target.filter.name
        drawn = Drawn(sample, target, {"carried_by": "reweighting"}, [], likelihood=likelihood)
        gain = log_mean(log_weights).value
        return Carried(
            WarmStart.of_draws(exact, trace["position"]), drawn, population.log_evidence + gain, False, population
        )

    # Uneven weights leave few distinct draws, and those that had none still show the posterior's shape.
    start, drawn = move(np.concatenate([population.positions, trace["position"]], axis=1), population.kernel)
    after = Population.drawn(drawn, start, keeps_estimates, job)
    few = np.linspace(0, after.log_densities.size - 1, _BRIDGED).astype(int)
    before = _densities(earlier, after.positions.reshape(-1, len(exact.names))[few], job, "backwards")
    # The weights alone would measure a large surprise badly, so the bridge also looks back from the moved draws.
    log_evidence = (
        population.log_evidence + bridge_sampling(after.log_densities.ravel()[few] - before, log_weights).value
    )
    drawn = drawn._replace(details=drawn.details | {"carried_by": "reweighting and moving"})
    return Carried(start, drawn, log_evidence, True, after._replace(log_evidence=log_evidence))


def on_sample(posterior: Posterior, other: Posterior) -> Posterior | None:
    """The other posterior in this one's coordinates, or None if its parameters or their ranges differ."""
    ours, theirs = posterior.table, other.table
    same = ours.names == theirs.names and np.array_equal([ours.lower, ours.upper], [theirs.lower, theirs.upper])
    return dataclasses.replace(other, coordinates=posterior.coordinates) if same else None
