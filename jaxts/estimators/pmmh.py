"""Particle marginal Metropolis-Hastings, after Andreasen and Meldrum (2013)."""

import dataclasses
from typing import ClassVar

import numpy as np

from jaxts.data.panel import Panel
from jaxts.estimators.pilot import Pilot, noise_warnings, run_pilot
from jaxts.estimators.posterior import check_filter
from jaxts.estimators.posterior_fit import posterior_fit
from jaxts.estimators.sampler import ParticleSampler
from jaxts.estimators.warm_start import STEPS_PER_CHUNK, switchable
from jaxts.filters import named_filter
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Chains, Chunk, Job
from jaxts.samplers.dram import GLIDE, JUMP, WALK, State
from jaxts.samplers.stopping import sample
from jaxts.specifications.base import Specification

_WORK_PER_CHUNK = 2e8  # particles times dates times steps: a few seconds


def chunk_length(pilot: Pilot, dates: int, chains: int) -> int:
    """Steps between checkpoints: those of the warm start, whose compiled code then serves, unless they take long."""
    affordable = int(_WORK_PER_CHUNK / ((pilot.particles or 1) * dates * chains))
    return min(max(affordable, 5), max(25, STEPS_PER_CHUNK // chains))


@dataclasses.dataclass(frozen=True, kw_only=True)
class PMMH(ParticleSampler):
    """DRAM on a particle filter's likelihood; for a linear model, by default on Kalman's.

    A pilot run picks `particles` unless they are given. With `jumps` off the sampler is DRAM alone,
    and `PMMH(filter="cdpf", particles=5000, jumps=False)` is the paper's set-up.
    """

    name: ClassVar[str] = "pmmh"
    filter: str | None = None
    resampling: str = "systematic"
    jumps: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        named_filter(self.filter or "twisted", self.particles, self.resampling)

    def check(self, panel: Panel, specification: Specification) -> None:
        check_filter(specification.bind(panel), panel, self.filter)

    def estimate(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        start = self.warm_start(panel, specification, job, self.jumps)
        count = self.chain_count(job.layout)
        reference, mapping = start.posterior, start.posterior.parameterization
        chosen = named_filter(self.filter or reference.filter.name, self.particles, self.resampling)
        pilot = run_pilot(dataclasses.replace(reference, filter=chosen), start.positions, job, self.particles)
        states = State(self.first_positions(start, job.layout), np.full(count, -np.inf))
        chunk = Chunk(chunk_length(pilot, len(panel.dates), count))
        target = switchable(pilot.posterior, job.layout)
        chains = Chains("pmmh", start.kernel, target, states, chunk, job, earlier=[start.positions])
        result = sample(chains, pilot.shortened(self.plan(len(mapping.table.names) ** 2, job.layout), count))
        moves, stages = result.trace["move"], result.trace["accepted_stage"]
        tried = {"walk": stages[moves == WALK] == 1, "walk_second_stage": stages[(moves == WALK) & (stages != 1)] == 2}
        tried |= {"glide": stages[moves == GLIDE] == 1, "jump": stages[moves == JUMP] == 1}
        exact = chosen.stochastic or chosen.name == "grid" or reference.filter.name == "kalman"
        details = {
            "likelihood": "exact" if exact else chosen.name,
            "filter": chosen.name,
            "particles": pilot.particles,
            "loglik_sd": pilot.sd,
            "acceptance_rate": np.mean(stages > 0),
            "acceptance": {name: accepted.mean() for name, accepted in tried.items() if accepted.size},
        }
        warnings = noise_warnings(pilot) + [
            f"The {chosen.name} likelihood is approximate, and so is this posterior."
        ] * (not exact)
        return posterior_fit(self.name, start, panel, result, job, details, warnings)
