"""The settings that the posterior samplers share."""

import abc
import bisect
import dataclasses
import math
from numbers import Real
from typing import ClassVar

import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import InputError, require_count
from jaxts.estimators.bayesian.adaptation import chains_among
from jaxts.estimators.bayesian.moving_on import Carried, Population, carry, on_sample, own_job
from jaxts.estimators.bayesian.summary import Drawn, posterior_fit
from jaxts.estimators.bayesian.warm_start import WarmStart, warm_start, warm_start_from
from jaxts.estimators.likelihood.posterior import Posterior
from jaxts.estimators.likelihood.yields import YieldPosterior, exact_posterior
from jaxts.estimators.method import SAMPLING, Method
from jaxts.limits import MOST_CHAINS, MOST_DRAWS, MOST_FIT_PARTICLES, MOST_STARTS
from jaxts.numerics.devices import Layout
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Job
from jaxts.samplers.dram import Dram, State
from jaxts.samplers.dram_chains import DramChains
from jaxts.samplers.stopping import Plan
from jaxts.samplers.tempering import ISLANDS
from jaxts.specifications.base import Specification

_MOST_DRAWS = 2_000_000  # over all chains, to bound the memory


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sampler(Method):
    """Runs `chains` until every parameter has a bulk ESS of 400 and an R-hat of 1.02 or less, or until
    each has `max_draws`. `draws` fixes the length instead. `starts` is for the global search, which comes first.
    `max_minutes` bounds the time until the last draw: the search may take a third of it, and the rest of the warm
    start ends by two thirds.
    """

    supports: ClassVar[frozenset[str]] = SAMPLING
    carries: ClassVar[bool] = True  # whether the posterior's density alone can weigh its draws
    keeps_estimates: ClassVar[bool] = False  # whether each draw records the filter's estimate that it was accepted with
    chains: int | None = None
    draws: int | None = None
    warmup: int | None = None
    max_draws: int = 300_000
    max_minutes: float | None = None
    starts: int = 32

    def __post_init__(self) -> None:
        ranges = {"chains": (1, MOST_CHAINS), "draws": (8, MOST_DRAWS), "warmup": (0, MOST_DRAWS)}
        for name, ends in (ranges | {"max_draws": (8, 10**18), "starts": (1, MOST_STARTS)}).items():
            if getattr(self, name) is not None or name in ("max_draws", "starts"):
                require_count(name, getattr(self, name), *ends)
        require_count("The number of chains times that of draws", (self.chains or 1) * (self.draws or 1), 1, MOST_DRAWS)
        minutes = self.max_minutes
        if minutes is not None and not (isinstance(minutes, Real) and 0 < float(minutes) < math.inf):
            raise InputError(f"max_minutes must be a positive number, not {minutes!r}.")

    @property
    def max_seconds(self) -> float | None:
        return self.max_minutes and 60 * self.max_minutes

    @staticmethod
    def default_chains(layout: Layout) -> int:
        """Four long chains, or under `vmap`, as on a GPU, hundreds of short ones."""
        return 256 if layout.vectorize else 4

    def chain_count(self, layout: Layout) -> int:
        """The number of chains."""
        return self.chains or self.default_chains(layout)

    def groups(self, layout: Layout) -> int | None:
        """Many chains form groups, for nested R-hat."""
        count = self.chain_count(layout)
        return ISLANDS if count >= 4 * ISLANDS and count % ISLANDS == 0 else None

    def plan(self, warmup: int, layout: Layout) -> Plan:
        """The lengths, given the method's own length of warm-up."""
        limit = min(self.max_draws, max(_MOST_DRAWS // self.chain_count(layout), 100))
        return Plan(warmup if self.warmup is None else self.warmup, self.draws, limit, self.groups(layout))

    def warm_start(self, panel: Panel, specification: Specification, job: Job) -> WarmStart:
        """Find the modes, and adapt. Jumps and an emulator are used unless the sampler has them switched off."""
        jumps, emulator = getattr(self, "jumps", True), getattr(self, "emulator", True)
        return warm_start(panel, specification, self.warm_chains(job.layout), self.starts, job, jumps, emulator)

    def warm_chains(self, layout: Layout) -> int:
        """The number of chains that adapt."""
        return self.chain_count(layout)

    @abc.abstractmethod
    def draw(self, start: WarmStart, job: Job) -> Drawn:
        """The last stage, whether its model is one of jaxts's or the user's own."""

    def estimate(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        start = self.warm_start(panel, specification, job)
        return posterior_fit(self.name, start, panel, self.draw(start, job), job)

    def target(self, exact: Posterior) -> Posterior:
        """The posterior by the filter that this sampler's draws follow."""
        return exact

    def chains_among(self, draws: np.ndarray, kernel: Dram | None, exact: Posterior, job: Job) -> DramChains:
        """Chains that are to adapt, from draws of a like posterior."""
        return chains_among(draws, kernel, exact, self.warm_chains(job.layout), getattr(self, "jumps", True), job)

    def _exact(self, panel: Panel, specification: Specification) -> YieldPosterior:
        return exact_posterior(specification, panel, "chains", getattr(self, "emulator", True))

    def population(self, fit: Fit, specification: Specification, job: Job) -> Population:
        """The draws of one of this sampler's fits, to be carried on."""
        last = fit.panel.iso_dates[-1] if fit.update is None else fit.update.estimated_to
        panel = fit.panel.until(max(bisect.bisect(fit.panel.iso_dates, last) - 1, 0)) if fit.update else fit.panel
        return Population.of(fit, self.target(self._exact(panel, specification)), self.keeps_estimates, job)

    def carried(self, population: Population, panel: Panel, specification: Specification, job: Job) -> Carried | None:
        """Those draws on another sample. None if that has other parameters, as it does with a new kind of survey."""
        if (exact := on_sample(population.target, self._exact(panel, specification))) is None:
            return None
        job = own_job(job, exact)

        def move(draws: np.ndarray, kernel: Dram | None) -> tuple[WarmStart, Drawn]:
            first = self.chains_among(draws, kernel, exact, job)
            start = warm_start_from(first, draws, panel, specification.factors, getattr(self, "emulator", True))
            return start, self.draw(start, job)

        return carry(population, exact, move, self.keeps_estimates, job)

    def estimate_again(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        """Carry the earlier fit's draws on."""
        if not self.carries or not (
            found := self.carried(self.population(job.start, specification, job), panel, specification, job)
        ):
            return self.estimate(panel, specification, job)
        fit = posterior_fit(self.name, found.start, panel, found.drawn, job, 0 if found.moved else 0.5)
        return dataclasses.replace(fit, log_score=found.log_evidence)

    def first_positions(self, start: WarmStart, layout: Layout) -> np.ndarray:
        """Where the warm start ended. The chains of a group start together, as nested R-hat requires."""
        ends = start.positions[:, -1]
        together = len(ends) // (self.groups(layout) or len(ends))
        return np.repeat(ends[::together], together, axis=0)

    def first_states(self, start: WarmStart, layout: Layout) -> State:
        """Those positions, with no estimate of their density yet."""
        return State(self.first_positions(start, layout), np.full(self.chain_count(layout), -np.inf))


@dataclasses.dataclass(frozen=True, kw_only=True)
class ParticleSampler(Sampler):
    """A sampler on a particle filter's likelihood. A pilot run picks the `particles` unless they are given."""

    keeps_estimates: ClassVar[bool] = True
    particles: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.particles is not None:
            require_count("The number of particles", self.particles, most=MOST_FIT_PARTICLES)
