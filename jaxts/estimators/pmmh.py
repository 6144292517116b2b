"""Particle marginal Metropolis-Hastings, after Andreasen and Meldrum (2013)."""

import dataclasses
from typing import ClassVar

import numpy as np

from jaxts.data.panel import Panel
from jaxts.estimators.emulation import Emulation
from jaxts.estimators.pilot import Pilot, noise_warnings, run_pilot
from jaxts.estimators.posterior import check_filter
from jaxts.estimators.posterior_fit import posterior_fit
from jaxts.estimators.sampler import ParticleSampler
from jaxts.estimators.warm_start import WarmStart, steps_per_chunk
from jaxts.filters import Twisted, named_filter
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Chains, Chunk, Job
from jaxts.samplers.dram import GLIDE, JUMP, WALK, State
from jaxts.samplers.stopping import Sample, sample
from jaxts.samplers.windows import Windows
from jaxts.specifications.base import Specification

_WORK_PER_CHUNK = 2e8  # particles times dates times steps: a few seconds
_WINDOW_STATES = 128  # over all chains
_MOST_WINDOWS = 2500


def chunk_length(pilot: Pilot, dates: int, chains: int) -> int:
    """Steps between checkpoints: those of the warm start, whose compiled code then serves, unless they take long."""
    affordable = int(_WORK_PER_CHUNK / ((pilot.particles or 1) * dates * chains))
    return min(max(affordable, 5), steps_per_chunk(chains))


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
    emulator: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        named_filter(self.filter or "twisted", self.particles, self.resampling)

    def check(self, panel: Panel, specification: Specification) -> None:
        check_filter(specification.bind(panel), panel, self.filter)

    def _states(self, start: WarmStart, job: Job) -> State:
        return State(self.first_positions(start, job.layout), np.full(self.chain_count(job.layout), -np.inf))

    def _steps(self, start: WarmStart, pilot: Pilot, dates: int, job: Job) -> Sample:
        """Chains with an exact likelihood at every step."""
        count, size = self.chain_count(job.layout), start.positions.shape[2]
        chunk = Chunk(chunk_length(pilot, dates, count))
        chains = Chains("pmmh", start.kernel, pilot.posterior, self._states(start, job), chunk, job, [start.positions])
        return sample(chains, pilot.shortened(self.plan(size**2, job.layout), count))

    def _windows(self, start: WarmStart, emulation: Emulation, pilot: Pilot, job: Job) -> tuple[Sample, int]:
        """Chains that step on the emulator, and their stride. A fixed number of draws takes no longer for it."""
        count = self.chain_count(job.layout)
        stride = min(emulation.stride(), emulation.saving) if self.draws else emulation.stride()
        chunk = Chunk(max(_WINDOW_STATES // count, 4), stride)
        shared = (start.kernel, pilot.posterior, self._states(start, job), chunk, job, [start.positions[:, ::stride]])
        chains = Windows("pmmh", *shared, imitation=emulation.posterior, piece=steps_per_chunk(count))
        plan = self.plan(1, job.layout)
        plan = dataclasses.replace(plan, max_draws=min(plan.max_draws, _MOST_WINDOWS * chunk.length), growth=1.15)
        return sample(chains, pilot.shortened(plan, count)), stride

    def estimate(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        emulated = self.emulator and self.jumps and self.filter in (None, "twisted")
        start = self.warm_start(panel, specification, job, jumps=self.jumps, emulator=self.emulator)
        reference, emulation = start.posterior, start.emulation if emulated else None
        particles = self.particles or (reference.parameterization.teaching_particles if emulation else None)
        chosen = named_filter(self.filter or reference.filter.name, particles, self.resampling)
        if isinstance(chosen, Twisted):
            chosen = dataclasses.replace(chosen, **reference.parameterization.guide_options())
        target = dataclasses.replace(reference, filter=chosen)
        pilot = run_pilot(target, start.positions, job, self.particles, windows=emulation is not None)
        if emulation is None:
            result = self._steps(start, pilot, len(panel.dates), job)
        else:
            result, stride = self._windows(start, emulation, pilot, job)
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
        if emulation is not None:
            details["emulator"] = {"miss_sd": emulation.miss, "steps_per_draw": stride}
        warnings = noise_warnings(pilot) + [
            f"The {chosen.name} likelihood is approximate, and so is this posterior."
        ] * (not exact)
        return posterior_fit(self.name, start, panel, result, job, details, warnings)
