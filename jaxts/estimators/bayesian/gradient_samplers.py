"""The samplers that use the likelihood's gradient."""

import abc
import dataclasses
import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from jaxts.data.panel import Panel
from jaxts.estimators.bayesian.long_map import with_long_map
from jaxts.estimators.bayesian.pilot import Pilot, noise_warnings, run_pilot
from jaxts.estimators.bayesian.sampler import ParticleSampler, Sampler
from jaxts.estimators.bayesian.summary import Drawn
from jaxts.estimators.bayesian.warm_start import WarmStart, warm_start
from jaxts.samplers.chains import Chains, Chunk, Job
from jaxts.samplers.kernel import Kernel
from jaxts.samplers.mixture import Mixture
from jaxts.samplers.monitor import Arrays, generator
from jaxts.samplers.stopping import Sample, sample
from jaxts.specifications.base import Specification

if TYPE_CHECKING:
    from jaxts.samplers.slopes import Sloped

_JUMPS_SINCE = 4  # the version of a checkpoint's coordinates. An older run goes on as it began.
_WORTH = 32  # about how many steps of `pmmh` on the emulator one step of these is worth
_COSTLY_DOUBLINGS = 4  # where each step runs a filter, jumps go far for less than a long trajectory costs
_TOLERATED_DIVERGENCES = 0.01  # of the trajectories: so few cannot hide much of a posterior


def _whitening(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    flat = positions.reshape(-1, positions.shape[2])
    covariance = np.cov(flat.T)
    return flat.mean(axis=0), np.linalg.cholesky(covariance + np.diag(1e-10 * np.diag(covariance) + 1e-16))


@dataclasses.dataclass(frozen=True, kw_only=True)
class GradientSampler(Sampler):
    """Follows the emulator's gradient where that is close, and otherwise the likelihood's own.

    Without `jumps` it does neither that nor draws from the warm start's mixture, and so shares no move with `pmmh`.
    """

    jumps: bool = True
    emulator: bool = True

    def warm_start(self, panel: Panel, specification: Specification, job: Job) -> WarmStart:
        chains = self.warm_chains(job.layout)
        return warm_start(panel, specification, chains, self.starts, job, emulator=self.emulator)

    def _jumps(self, job: Job) -> bool:
        return self.jumps and job.monitor.coordinates >= _JUMPS_SINCE

    def _with_jumps(self, kernel: Any, start: WarmStart, job: Job) -> Kernel:
        from jaxts.samplers.jumps import Jumping

        return Jumping(kernel, start.kernel.mixture) if self._jumps(job) else kernel

    @abc.abstractmethod
    def on_the_likelihood(self, start: WarmStart, job: Job) -> Drawn:
        """Chains that run the filter, and take its gradient, at every step."""

    @abc.abstractmethod
    def sloped(self, mixture: Mixture) -> "Sloped":
        """The kernel for the emulator."""

    @abc.abstractmethod
    def account(self, trace: Arrays) -> tuple[dict[str, Any], list[str]]:
        """The details and warnings that follow from the moves' statistics, with or without the emulator."""

    def _drawn(self, result: Sample, pilot: Pilot, **more: Any) -> Drawn:
        details, warnings = self.account(result.trace)
        details |= {"particles": pilot.particles, "loglik_sd": pilot.sd} | more
        return Drawn(result, pilot.posterior, details, warnings + noise_warnings(pilot))

    def draw(self, start: WarmStart, job: Job) -> Drawn:
        if start.emulation is None or not self._jumps(job):
            return self.on_the_likelihood(start, job)
        pilot = run_pilot(start.posterior, start.positions, job, getattr(self, "particles", None), windows=True)
        stride = math.ceil(start.emulation.stride() / _WORTH)
        result = self.in_windows(start, self.sloped(start.kernel.mixture), pilot, stride, 100, job)
        return self._drawn(result, pilot, emulator=start.emulation.details(stride))


@dataclasses.dataclass(frozen=True, kw_only=True)
class NUTS(GradientSampler):
    """The No-U-Turn sampler, on an emulator of the likelihood where one is close. The draws are exact.

    Otherwise it moves the parameters and the noise of one importance path of factors. The `importance` filter's
    proposal carries that noise to the path, so the factors are close to independent standard normals whatever the
    parameters.

    Args:
        chains: Their number. By default there are 4 on a CPU, and 256 on a GPU.
        draws: The draws of each chain. By default they go on until the ESS is 400 and R-hat at most 1.02.
        warmup: The draws that each chain discards first, if not the method's own number.
        max_draws: The draws of each chain at which it stops, converged or not.
        max_minutes: The time allowed until the last draw.
        starts: The starting points of the search for the best fit.
        jumps: Whether chains also draw from a mixture that is fitted to the posterior. Without, they use no emulator.
        emulator: Whether they may step on a polynomial fitted to the likelihood. The draws stay exact.

    Example:
        >>> method = jaxts.NUTS(max_minutes=10)
    """

    name: ClassVar[str] = "nuts"
    max_draws: int = 10_000

    def sloped(self, mixture: Mixture) -> "Sloped":
        from jaxts.samplers.slopes import SlopedNuts

        return SlopedNuts(mixture, np.float64(0.3))

    def account(self, trace: Arrays) -> tuple[dict[str, Any], list[str]]:
        details = {"divergences": trace["divergences"].sum()}
        details |= {name: trace[name].mean() for name in ("acceptance_rate", "n_steps", "step_size")}
        if trace["divergences"].mean() <= _TOLERATED_DIVERGENCES:
            return details, []
        return details, [
            f"{trace['divergences'].mean():.1%} of the trajectories diverged, apart from those that hit a wall of "
            "the prior, so part of the posterior may be missed. Compare with --method pmmh."
        ]

    def on_the_likelihood(self, start: WarmStart, job: Job) -> Drawn:
        from jaxts.samplers.gradient import Nuts

        plan = self.plan(100, job.layout)
        target, positions = start.posterior, self.first_positions(start, job.layout)
        kernel = Nuts(*_whitening(start.positions), plan.warmup)
        if self._jumps(job) and target.filter.stochastic:
            kernel = dataclasses.replace(kernel, max_doublings=_COSTLY_DOUBLINGS)
        dates = len(target.padded().observations) if target.filter.stochastic else 0
        shocks = generator(job.seed, "noise").standard_normal((len(positions), dates, target.kind.factors))
        moves, states = self._with_jumps(kernel, start, job), kernel.start(positions, shocks)
        result = sample(Chains("nuts", moves, target, states, Chunk(10), job, [start.positions]), plan)
        return Drawn(result, target, *self.account(result.trace))


@dataclasses.dataclass(frozen=True, kw_only=True)
class MALA(GradientSampler, ParticleSampler):
    """Preconditioned MALA, on a close emulator or else on the `twisted` filter and its score. The draws are exact.

    Args:
        chains: Their number. By default there are 4 on a CPU, and 256 on a GPU.
        draws: The draws of each chain. By default they go on until the ESS is 400 and R-hat at most 1.02.
        warmup: The draws that each chain discards first, if not the method's own number.
        max_draws: The draws of each chain at which it stops, converged or not.
        max_minutes: The time allowed until the last draw.
        starts: The starting points of the search for the best fit.
        particles: The filter's particles. By default a pilot run picks their number.
        jumps: Whether chains also draw from a mixture that is fitted to the posterior. Without, they use no emulator.
        emulator: Whether they may step on a polynomial fitted to the likelihood. The draws stay exact.

    Example:
        >>> method = jaxts.MALA(max_minutes=10)
    """

    name: ClassVar[str] = "mala"

    max_draws: int = 100_000

    def warm_start(self, panel: Panel, specification: Specification, job: Job) -> WarmStart:
        """Its own steps are short, so with jumps it can meet the stopping rule before it finds a tail off the map."""
        start = super().warm_start(panel, specification, job)
        return with_long_map(start, job) if self._jumps(job) else start

    def sloped(self, mixture: Mixture) -> "Sloped":
        from jaxts.samplers.slopes import SlopedMala

        return SlopedMala(mixture, np.float64(0.1))

    def account(self, trace: Arrays) -> tuple[dict[str, Any], list[str]]:
        return {"acceptance_rate": trace["accepted"].mean(), "failed_or_outside_prior": trace["hopeless"].sum()}, []

    def on_the_likelihood(self, start: WarmStart, job: Job) -> Drawn:
        from jaxts.samplers.gradient import Mala

        pilot = run_pilot(start.posterior, start.positions, job, self.particles)
        kernel = Mala(*_whitening(start.positions), np.float64(0.05))
        moves, states = self._with_jumps(kernel, start, job), kernel.start(self.first_positions(start, job.layout))
        chains = Chains("mala", moves, pilot.posterior, states, Chunk(50), job, [start.positions])
        plan = self.plan(100 if self._jumps(job) else 500, job.layout)
        return self._drawn(sample(chains, pilot.shortened(plan, self.chain_count(job.layout))), pilot)
