"""Sequential Monte Carlo over the parameters."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from jaxts.errors import InputError
from jaxts.estimators.bayesian.pilot import noise_warnings, run_pilot
from jaxts.estimators.bayesian.sampler import ParticleSampler
from jaxts.estimators.bayesian.summary import Drawn
from jaxts.estimators.bayesian.warm_start import WarmStart
from jaxts.estimators.likelihood.posterior import Posterior
from jaxts.estimators.likelihood.probe import evenly_spaced
from jaxts.numerics.devices import Layout, key_rows
from jaxts.samplers.chains import Job
from jaxts.samplers.convergence import least_ess
from jaxts.samplers.evidence import log_mean
from jaxts.samplers.monitor import generator
from jaxts.samplers.stopping import Sample, sample
from jaxts.samplers.tempering import ISLANDS, temper

_LARGEST_CLIMB = 5.0  # log points, beyond one for each parameter
_DOUBTFUL_ESS = 100  # of the draws to which the mixture was fitted


def _climb(posterior: Posterior, start: WarmStart, result: Sample, job: Job) -> float:
    """How far the last draws' median log posterior lies above that of the warm start's."""
    points = evenly_spaced(start.positions, 32)
    mapped = posterior.batched(job.layout)(points, key_rows(generator(job.seed, "mapped"), len(points)))
    return float(np.median(result.trace["log_density"][:, -1]) - np.quantile(np.fmax(mapped, -1e12), 0.5))


@dataclasses.dataclass(frozen=True, kw_only=True)
class SMC(ParticleSampler):
    """Tempers a population of `chains` parameter vectors from a fitted mixture to the posterior.

    Eight independent islands give the evidence its error. At the posterior its members go on as
    short chains, until nested R-hat over the islands and the ESS meet the usual rule.

    Args:
        chains: The size of the population.
        draws: The draws of each chain. By default they go on until the ESS is 400 and R-hat at most 1.02.
        warmup: The draws that each chain discards first, if not the method's own number.
        max_draws: The draws of each chain at which it stops, converged or not.
        max_minutes: The time allowed until the last draw.
        starts: The starting points of the search for the best fit.
        particles: The filter's particles. By default a pilot run picks their number.

    Example:
        >>> method = jaxts.SMC(chains=1024)
    """

    name: ClassVar[str] = "smc"
    suits_gpu: ClassVar[bool] = True
    max_draws: int = 1500

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.chains is not None and (self.chains % ISLANDS or self.chains < 8 * ISLANDS):
            raise InputError(
                f"smc needs --chains, its population, to be a multiple of {ISLANDS} and at least {8 * ISLANDS}."
            )

    def chain_count(self, layout: Layout) -> int:
        return self.chains or (4096 if layout.vectorize else 512)

    def warm_chains(self, layout: Layout) -> int:
        return self.default_chains(layout)

    def draw(self, start: WarmStart, job: Job) -> Drawn:
        pilot = run_pilot(start.posterior, start.positions, job, self.particles)
        count = self.chain_count(job.layout)
        plan = pilot.shortened(self.plan(0, job.layout), count)
        tempered = temper(pilot.posterior, start.kernel, count, job)
        result = sample(tempered.chains, plan)
        if tempered.hurried:
            result = result._replace(warm=False, out_of_time=True)
        details: dict[str, Any] = {"particles": pilot.particles, "loglik_sd": pilot.sd, "powers": tempered.powers}
        details["acceptance_rate"] = np.mean(result.trace["accepted_stage"] > 0)
        evidence = {"smc": log_mean(tempered.log_evidences, independent=True)}
        warnings = noise_warnings(pilot)
        # All the islands begin from one mixture. If that misses the posterior they drift together, unseen by R-hat.
        if (climb := _climb(pilot.posterior, start, result, job)) > len(pilot.posterior.names) + _LARGEST_CLIMB:
            result = result._replace(sound=False)
            warnings.append(
                f"The population ended {climb:.0f} log points above the map of the posterior from which it was "
                "tempered, so the search missed the highest mode. Use more --starts."
            )
        if (ess := least_ess(start.positions)) < _DOUBTFUL_ESS:
            warnings.append(
                f"The chains that adapted to the posterior moved slowly, and are worth only {ess:.0f} independent "
                "draws. smc starts from what they found, so the bands may be too narrow. Compare with --method pmmh."
            )
        return Drawn(result, pilot.posterior, details, warnings, evidence)
