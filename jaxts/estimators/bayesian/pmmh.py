"""Particle marginal Metropolis-Hastings, after Andreasen and Meldrum (2013)."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.estimators.bayesian.adaptation import steps_per_chunk
from jaxts.estimators.bayesian.pilot import Pilot, noise_warnings, run_pilot
from jaxts.estimators.bayesian.sampler import ParticleSampler
from jaxts.estimators.bayesian.summary import Drawn
from jaxts.estimators.bayesian.warm_start import WarmStart
from jaxts.estimators.likelihood.posterior import Posterior
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters import Filter, ParticleFilter, Twisted, named_filter
from jaxts.filters.gaussian import GaussianFilter
from jaxts.samplers.chains import Chunk, Job
from jaxts.samplers.dram import GLIDE, JUMP, WALK
from jaxts.samplers.dram_chains import DramChains
from jaxts.samplers.kernel import Density
from jaxts.samplers.stopping import Sample, sample
from jaxts.samplers.windows import Windows
from jaxts.specifications.base import Specification

_WORK_PER_CHUNK = 2e8  # particles times dates times steps: a few seconds
_WINDOW_STATES = 128  # over all chains: enough exact likelihoods at a time to keep every core busy
_WARMUP_DRAWS = 32  # of each chain: enough for hundreds that start from a few points to forget those points
_KALMAN_PARTICLES = 8  # that cost as much as a Kalman filter
_MOST_WINDOWS = 2500  # as many exact likelihoods as a chain's usual limit of draws


def chunk_length(pilot: Pilot, dates: int, chains: int) -> int:
    """Steps between checkpoints: those of the warm start, whose compiled code then serves, unless they take long."""
    affordable = int(_WORK_PER_CHUNK / ((pilot.particles or 1) * dates * chains))
    return min(max(affordable, 5), steps_per_chunk(chains))


@dataclasses.dataclass(frozen=True, kw_only=True)
class PMMH(ParticleSampler):
    """DRAM on a particle filter's likelihood; for a linear model, by default on Kalman's.

    A pilot run picks `particles` unless they are given. With `jumps` off the sampler is DRAM alone,
    and `PMMH(filter="cdpf", particles=5000, jumps=False)` is the paper's set-up. `filter` is a name, or a filter
    object, such as `Twisted(128, passes=5)` or one of your own. An object runs as it is, at every step.

    Args:
        chains: Their number. By default there are 4 on a CPU, and 256 on a GPU.
        draws: The draws of each chain. By default they go on until the ESS is 400 and R-hat at most 1.02.
        warmup: The draws that each chain discards first, if not the method's own number.
        max_draws: The draws of each chain at which it stops, converged or not.
        max_minutes: The time allowed until the last draw.
        starts: The starting points of the search for the best fit.
        particles: The filter's particles. By default a pilot run picks their number.
        filter: A filter's name or object. The default is `twisted`.
        resampling: `systematic`, `stratified`, `residual` or `multinomial`.
        jumps: Whether chains also draw from a mixture that is fitted to the posterior.
        emulator: Whether they may step on a quadratic fitted to the likelihood. The draws stay exact.

    Example:
        >>> method = jaxts.PMMH(filter="cdpf", particles=5000, jumps=False)
    """

    name: ClassVar[str] = "pmmh"
    suits_gpu: ClassVar[bool] = True
    filter: str | Filter | None = None
    resampling: str = "systematic"
    jumps: bool = True
    emulator: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.filter, str | Filter | None):
            raise InputError(f"filter must be a name or a filter object, such as Twisted(128), not {self.filter!r}.")
        if isinstance(self.filter, Filter) and self.resampling != "systematic":
            raise InputError("A filter object has its own resampling. Set it there, and not on PMMH.")
        if self.chosen_filter(self.particles) is None:
            named_filter(Twisted.name, self.particles, self.resampling)

    def chosen_filter(self, particles: int | None) -> Filter | None:
        """The filter that the user asked for, if any, with so many particles if it has any."""
        if isinstance(self.filter, ParticleFilter) and particles:
            return dataclasses.replace(self.filter, particles=particles)
        return named_filter(self.filter, particles, self.resampling) if isinstance(self.filter, str) else self.filter

    def check(self, panel: Panel, specification: Specification) -> None:
        YieldPosterior.of(specification, panel, self.chosen_filter(None) or Twisted()).check_filter()

    def _steps(self, start: WarmStart, pilot: Pilot, dates: int, job: Job) -> Sample:
        """Chains with an exact likelihood at every step."""
        count, size = self.chain_count(job.layout), start.positions.shape[2]
        chunk = Chunk(chunk_length(pilot, dates, count))
        states = self.first_states(start, job.layout)
        chains = DramChains("pmmh", start.kernel, pilot.posterior, states, chunk, job, [start.positions])
        return sample(chains, pilot.shortened(self.plan(size**2, job.layout), count))

    def _windows(self, start: WarmStart, imitation: Density, pilot: Pilot, stride: int, job: Job) -> Sample:
        """Exact chains that take `stride` steps on the emulator for each draw."""
        count, states = self.chain_count(job.layout), self.first_states(start, job.layout)
        chunk, earlier = Chunk(max(_WINDOW_STATES // count, 4), stride), [start.positions[:, ::stride]]
        shared = (start.kernel, pilot.posterior, states, chunk, job, earlier)
        chains = Windows("pmmh", *shared, imitation=imitation, piece=steps_per_chunk(count))
        plan = self.plan(_WARMUP_DRAWS, job.layout)
        plan = dataclasses.replace(plan, max_draws=min(plan.max_draws, _MOST_WINDOWS * chunk.length), growth=1.15)
        return sample(chains, pilot.shortened(plan, count))

    def _target(self, reference: Posterior, particles: int | None) -> Posterior:
        """The posterior by the filter that was asked for. A named one gets the settings that the model needs."""
        if self.filter is None and isinstance(reference.filter, GaussianFilter):
            return reference
        chosen = self.chosen_filter(particles) or named_filter(reference.filter.name, particles, self.resampling)
        if isinstance(chosen, Twisted) and not isinstance(self.filter, Filter):
            chosen = dataclasses.replace(chosen, **reference.builder.guide_options())
            chosen = dataclasses.replace(chosen, safeguard=getattr(reference.filter, "safeguard", True))
        return reference.with_filter(chosen)

    def target(self, exact: Posterior) -> Posterior:
        return self._target(exact, self._given_particles or getattr(exact.filter, "particles", None))

    @property
    def _given_particles(self) -> int | None:
        return self.particles or (self.filter.particles if isinstance(self.filter, ParticleFilter) else None)

    def draw(self, start: WarmStart, job: Job) -> Drawn:
        emulated = self.emulator and self.jumps and self.filter in (None, Twisted.name)
        builder: Any = start.posterior.builder
        emulation = start.emulation if emulated else None
        given = self._given_particles
        usual = builder.training_particles if emulation else start.particles
        target = self._target(start.posterior, given or usual)
        chosen = target.filter
        pilot = run_pilot(target, start.positions, job, given, windows=emulation is not None)
        if emulation is None:
            result = self._steps(start, pilot, len(target.observations), job)
        else:
            # A fixed number of draws should take no longer with the emulator than without it.
            stride = emulation.stride(particles := pilot.particles or _KALMAN_PARTICLES)
            stride = min(stride, emulation.saving(particles)) if self.draws else stride
            result = self._windows(start, emulation.posterior, pilot, stride, job)
        moves, stages = result.trace["move"], result.trace["accepted_stage"]
        tried = {"walk": stages[moves == WALK] == 1, "walk_second_stage": stages[(moves == WALK) & (stages != 1)] == 2}
        tried |= {"glide": stages[moves == GLIDE] == 1, "jump": stages[moves == JUMP] == 1}
        exact = target.look(chosen.is_exact)
        details = {
            "filter": chosen.name,
            "particles": pilot.particles,
            "loglik_sd": pilot.sd,
            "acceptance_rate": np.mean(stages > 0),
            "acceptance": {name: accepted.mean() for name, accepted in tried.items() if accepted.size},
        }
        if emulation is not None:
            details["emulator"] = emulation.details(stride)
        warnings = noise_warnings(pilot)
        if not exact:
            warnings.append(f"The {chosen.name} likelihood is approximate, and so is this posterior.")
        return Drawn(result, pilot.posterior, details, warnings, likelihood="exact" if exact else chosen.name)
