"""Sequential Monte Carlo over the parameters."""

import dataclasses
from typing import ClassVar

from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.estimators.bayesian import Sampler, posterior_fit
from jaxts.estimators.pilot import noise_warnings, run_pilot
from jaxts.estimators.warm_start import warm_start
from jaxts.numerics.devices import Layout
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Job
from jaxts.samplers.evidence import log_mean
from jaxts.samplers.stopping import sample
from jaxts.samplers.tempering import ISLANDS, temper
from jaxts.specifications.base import Specification


@dataclasses.dataclass(frozen=True, kw_only=True)
class SMC(Sampler):
    """Tempers a population of `chains` parameter vectors from a fitted mixture to the posterior.

    Eight independent islands give the evidence its error. At the posterior the particles go on as
    short chains, until nested R-hat over the islands and the ESS meet the usual rule.
    """

    name: ClassVar[str] = "smc"
    max_draws: int = 1500

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.chains is not None and (self.chains % ISLANDS or self.chains < 8 * ISLANDS):
            raise InputError(
                f"smc needs --chains, its particles, to be a multiple of {ISLANDS} and at least {8 * ISLANDS}."
            )

    def chain_count(self, layout: Layout) -> int:
        return self.chains or (4096 if layout.vectorize else 512)

    def estimate(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        start = warm_start(panel, specification, Sampler.default_chains(job.layout), self.starts, job)
        pilot = run_pilot(start.posterior, start.positions, job, None)
        tempered = temper(pilot.posterior, start.kernel, self.chain_count(job.layout), job)
        result = sample(tempered.chains, self.plan(0, job.layout))
        details = {"particles": pilot.particles, "loglik_sd": pilot.sd, "powers": tempered.powers}
        fit = posterior_fit(self.name, start, panel, result, job, details, noise_warnings(pilot))
        fit.details["evidence"]["smc"] = log_mean(tempered.log_evidences, independent=True)._asdict()
        return fit
