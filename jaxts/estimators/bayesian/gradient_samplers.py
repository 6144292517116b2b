"""The samplers that use the likelihood's gradient."""

import dataclasses
from typing import ClassVar

import numpy as np

from jaxts.estimators.bayesian.pilot import noise_warnings, run_pilot
from jaxts.estimators.bayesian.sampler import ParticleSampler, Sampler
from jaxts.estimators.bayesian.summary import Drawn
from jaxts.estimators.bayesian.warm_start import WarmStart
from jaxts.samplers.chains import Chains, Chunk, Job
from jaxts.samplers.monitor import generator
from jaxts.samplers.stopping import sample

_TOLERATED_DIVERGENCES = 0.01  # of the trajectories: so few cannot hide much of a posterior


def _whitening(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    flat = positions.reshape(-1, positions.shape[2])
    covariance = np.cov(flat.T)
    return flat.mean(axis=0), np.linalg.cholesky(covariance + np.diag(1e-10 * np.diag(covariance) + 1e-16))


@dataclasses.dataclass(frozen=True, kw_only=True)
class GradientSampler(Sampler):
    """A kernel of BlackJAX on the filter's own gradient. Once it has adapted, it shares no move with `pmmh`."""

    jumps: bool = True
    emulator: bool = True


@dataclasses.dataclass(frozen=True, kw_only=True)
class NUTS(GradientSampler):
    """The No-U-Turn sampler, on the parameters and the noise of one importance path of factors. The draws are exact.

    The `importance` filter's proposal carries that noise to the path, so the noise is close to independent standard
    normals whatever the parameters. The gradient is by automatic differentiation. No trajectory leads from one mode to
    another, so a posterior with several needs `PMMH` or `SMC`.

    Args:
        chains: Their number. By default there are 4 on a CPU, and 256 on a GPU.
        draws: The draws of each chain. By default they go on until the ESS is 400 and R-hat at most 1.02.
        warmup: The draws that each chain discards first, if not the method's own number.
        max_draws: The draws of each chain at which it stops, converged or not.
        max_minutes: The time allowed until the last draw.
        starts: The starting points of the search for the best fit.
        jumps: Whether the chains that adapt beforehand may jump between modes. If not, all start in the highest.
        emulator: Whether those chains may run on a quadratic fitted to the likelihood. The draws never use it.

    Example:
        >>> method = jaxts.NUTS(max_minutes=10)
    """

    name: ClassVar[str] = "nuts"
    max_draws: int = 10_000

    def draw(self, start: WarmStart, job: Job) -> Drawn:
        from jaxts.samplers.gradient import Nuts

        plan = self.plan(100, job.layout)
        target, positions = start.posterior, self.first_positions(start, job.layout)
        kernel = Nuts(*_whitening(start.positions), plan.warmup)
        dates = len(target.padded().observations) if target.filter.stochastic else 0
        shocks = generator(job.seed, "noise").standard_normal((len(positions), dates, target.kind.factors))
        result = sample(Chains("nuts", kernel, target, kernel.start(positions, shocks), Chunk(10), job), plan)
        details = {name: result.trace[name].mean() for name in ("acceptance_rate", "n_steps", "step_size")}
        details["divergences"], share = result.trace["divergences"].sum(), result.trace["divergences"].mean()
        diverged = (
            f"{share:.1%} of the trajectories diverged, apart from those that hit a wall of the prior, so part of the "
            "posterior may be missed. Compare with --method pmmh."
        )
        return Drawn(result, target, details, [diverged] if share > _TOLERATED_DIVERGENCES else [])


@dataclasses.dataclass(frozen=True, kw_only=True)
class MALA(GradientSampler, ParticleSampler):
    """Preconditioned MALA, on the `twisted` filter's likelihood and its gradient. The draws are exact.

    Each proposal gets fresh noise, and a chain keeps the value and the gradient with which it was accepted. Its steps
    are short, so a posterior with several modes needs `PMMH` or `SMC`.

    Args:
        chains: Their number. By default there are 4 on a CPU, and 256 on a GPU.
        draws: The draws of each chain. By default they go on until the ESS is 400 and R-hat at most 1.02.
        warmup: The draws that each chain discards first, if not the method's own number.
        max_draws: The draws of each chain at which it stops, converged or not.
        max_minutes: The time allowed until the last draw.
        starts: The starting points of the search for the best fit.
        particles: The filter's particles. By default a pilot run picks their number.
        jumps: Whether the chains that adapt beforehand may jump between modes. If not, all start in the highest.
        emulator: Whether those chains may run on a quadratic fitted to the likelihood. The draws never use it.

    Example:
        >>> method = jaxts.MALA(max_minutes=10)
    """

    name: ClassVar[str] = "mala"

    max_draws: int = 100_000

    def draw(self, start: WarmStart, job: Job) -> Drawn:
        from jaxts.samplers.gradient import Mala

        pilot = run_pilot(start.posterior, start.positions, job, self.particles)
        kernel = Mala(*_whitening(start.positions), np.float64(0.05))
        states = kernel.start(self.first_positions(start, job.layout))
        chains = Chains("mala", kernel, pilot.posterior, states, Chunk(50), job)
        result = sample(chains, pilot.shortened(self.plan(500, job.layout), self.chain_count(job.layout)))
        details = {"acceptance_rate": result.trace["accepted"].mean()}
        details |= {"failed_or_outside_prior": result.trace["hopeless"].sum()}
        details |= {"particles": pilot.particles, "loglik_sd": pilot.sd}
        return Drawn(result, pilot.posterior, details, noise_warnings(pilot))
