"""The second stage of every sampler: chains that roam the posterior, so that a mixture can be fitted to it."""

import dataclasses
import math

import numpy as np

from jaxts.estimators.bayesian.emulation import Trainer
from jaxts.estimators.bayesian.modes import MOST_MODES, RIVAL_GAP
from jaxts.estimators.likelihood.probe import evenly_spaced
from jaxts.numerics.devices import Layout
from jaxts.numerics.optimize import Optimum, covariance_root
from jaxts.samplers.chains import Chunk, Job
from jaxts.samplers.convergence import least_ess
from jaxts.samplers.dram import Dram, State
from jaxts.samplers.dram_chains import DramChains
from jaxts.samplers.kernel import Density
from jaxts.samplers.mixture import Mixture, mixture_of
from jaxts.samplers.prefetch import Prefetcher

_STEPS_PER_CHUNK = 1000  # over all chains
_FIRST_HEAT = 0.7  # the power of the density at first, which widens a normal law by a fifth
_ESS_PER_PARAMETER = 50  # that the later half of the draws should be worth. With 15 the mixture missed thin tails.
_ESS_PER_CHAIN = 5  # and at least this, or hundreds of chains would seem enough before any had crossed the posterior
_MOST_CHEAP_CHUNKS = 150
_EARLY_CHUNKS = 8  # after each of which the mixture is refitted
_REFIT_GROWTH, _TRAINING_GROWTH = 1.15, 1.6  # of the chains, between later refits of the mixture and of the emulator
FROZEN_SHARE = 0.25  # of the chains, at their end, during which the emulator stays as it is
_TIME_SHARE = 2 / 3  # of the time allowed, by which adaptation ends


def steps_per_chunk(chains: int) -> int:
    """The steps that each of so many chains takes between two checkpoints."""
    return max(25, _STEPS_PER_CHUNK // chains)


def compile_chains(target: Density, size: int, chains: int, layout: Layout) -> None:
    """Start to compile chains on a target with so many coordinates, while other work goes on."""
    kernel = Dram.start(Mixture.of(np.ones(1), np.zeros((1, size)), np.eye(size)[None]))
    Prefetcher(kernel, target, chains, steps_per_chunk(chains), layout)


def chains_at(name: str, found: list[Optimum], target: Density, chains: int, jumps: bool, job: Job) -> DramChains:
    """Chains that start at the best modes, with a part of the mixture on each. Without `jumps` there is only one."""
    modes = [mode for mode in found[: MOST_MODES if jumps else 1] if mode.value >= found[0].value - RIVAL_GAP]
    points = np.array([mode.point for mode in modes])
    roots = [covariance_root(mode.curvature) for mode in modes]
    mixture = Mixture.of(np.ones(len(modes)), points, np.array([root @ root.T for root in roots]))
    states, chunk = State(points[np.arange(chains) % len(modes)], np.full(chains, -np.inf)), steps_per_chunk(chains)
    return DramChains(name, Dram.start(mixture, jumps), target, states, Chunk(chunk), job, described=False)


def chains_among(
    draws: np.ndarray, kernel: Dram | None, target: Density, chains: int, jumps: bool, job: Job
) -> DramChains:
    """Chains that start all over the later half of some draws, with a kernel that is given or is fitted to them."""
    states = State(evenly_spaced(draws[:, draws.shape[1] // 2 :], chains), np.full(chains, -np.inf))
    kernel = kernel or Dram.start(mixture_of(draws), jumps)
    return DramChains("adapt", kernel, target, states, Chunk(steps_per_chunk(chains)), job, described=False)


def following(name: str, before: DramChains, target: Density) -> DramChains:
    """Chains on another target, from where these are."""
    states = State(before.states.position, np.full(len(before.states.position), -np.inf))
    return DramChains(name, before.kernel, target, states, before.chunk, before.job, described=False)


def late_draws(run: DramChains, share: float = 0.5) -> np.ndarray:
    """The positions in this share of the chains, at their end."""
    return run.trace("position", int((1 - share) * run.length))


def adapt(run: DramChains, stage: str, trainer: Trainer | None = None, roam: bool = True) -> float:
    """Run and refit until the later half of the draws is worth 50 independent ones for each parameter.

    The chains start on a flattened density, so that they roam and the mixture covers the tails. Slow ones stop at a
    limit, which is lower if each step runs particles, or when their share of the time allowed is up.

    Args:
        run: The chains, which are left with their fitted kernel.
        stage: The name under which progress is shown.
        trainer: If the target is emulated, it refits the emulator at growing intervals. The chains then go on until
            the last quarter of their draws shares one target.
        roam: If not, the kernel has the posterior's shape already. The density is then not flattened, and a fifth of
            the draws will do.

    Returns:
        The least ESS of any coordinate, in the later half of the draws.
    """
    job, size = run.job, run.states.position.shape[1]
    heated, most = max(2, size**2 // 32), _MOST_CHEAP_CHUNKS if run.target.cheap else max(12, size**2 // 8)
    wanted = max(_ESS_PER_PARAMETER * size, _ESS_PER_CHAIN * len(run.states.position))
    heated, wanted = (heated, wanted) if roam else (2, wanted // 5)
    ess, refit_due, training_due, trained = 0.0, 1.0, 2.0, 0
    while True:
        heat = min(1, _FIRST_HEAT + (1 - _FIRST_HEAT) * len(run.chunks) / heated) if roam else 1
        run.kernel = dataclasses.replace(run.kernel, heat=np.float64(heat))
        run.advance()
        count, late = len(run.chunks), job.time_used() >= _TIME_SHARE
        refit = count <= _EARLY_CHUNKS or count >= refit_due or count >= most or late
        run.adapt(reshape=refit)
        if refit:
            ess, refit_due = least_ess(late_draws(run)), _REFIT_GROWTH * count
        enough = count >= 2 * heated and ess >= wanted
        if late or count >= most or (refit and enough and trained <= (1 - FROZEN_SHARE) * count):
            break
        if trainer and not (enough or trainer.finished) and training_due <= count <= (1 - FROZEN_SHARE) * most:
            trainer.train(run, late_draws(run))
            trained, training_due = count, math.ceil(_TRAINING_GROWTH * count)
        job.monitor.progress(stage, min(max(count / most, ess / wanted), 0.99), 1)
    job.monitor.progress(stage, 1, 1, f"{len(run.states.position) * run.length} steps, least ESS {ess:.0f}")
    run.kernel = dataclasses.replace(run.kernel, heat=np.float64(1))
    return ess
