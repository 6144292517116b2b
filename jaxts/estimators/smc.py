"""Sequential Monte Carlo over the parameters."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.estimators.pilot import noise_warnings, run_pilot
from jaxts.estimators.posterior_fit import posterior_fit
from jaxts.estimators.sampler import ParticleSampler, Sampler
from jaxts.estimators.warm_start import warm_start
from jaxts.numerics.devices import Layout
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Job
from jaxts.samplers.evidence import log_mean
from jaxts.samplers.stopping import sample
from jaxts.samplers.tempering import ISLANDS, temper
from jaxts.specifications.base import Specification


@dataclasses.dataclass(frozen=True, kw_only=True)
class SMC(ParticleSampler):
    """Tempers a population of `chains` parameter vectors from a fitted mixture to the posterior.

    Eight independent islands give the evidence its error. At the posterior its members go on as
    short chains, until nested R-hat over the islands and the ESS meet the usual rule.
    """

    name: ClassVar[str] = "smc"
    max_draws: int = 1500

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.chains is not None and (self.chains % ISLANDS or self.chains < 8 * ISLANDS):
            raise InputError(
                f"smc needs --chains, its population, to be a multiple of {ISLANDS} and at least {8 * ISLANDS}."
            )

    def chain_count(self, layout: Layout) -> int:
        return self.chains or (4096 if layout.vectorize else 512)

    def estimate(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        start = warm_start(panel, specification, Sampler.default_chains(job.layout), self.starts, job)
        pilot = run_pilot(start.posterior, start.positions, job, self.particles)
        count = self.chain_count(job.layout)
        plan = pilot.shortened(self.plan(0, job.layout), count)
        tempered = temper(pilot.posterior, start.kernel, count, job)
        result = sample(tempered.chains, plan)
        if tempered.hurried:
            result = result._replace(warm=False, out_of_time=True)
        details: dict[str, Any] = {"particles": pilot.particles, "loglik_sd": pilot.sd, "powers": tempered.powers}
        details["acceptance_rate"] = np.mean(result.trace["accepted_stage"] > 0)
        fit = posterior_fit(self.name, start, panel, result, job, details, noise_warnings(pilot))
        fit.details["evidence"]["smc"] = log_mean(tempered.log_evidences, independent=True)._asdict()
        return fit
