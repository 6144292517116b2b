"""From the data to a map of the posterior: its modes, and then adaptive chains."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.estimators.bayesian.emulation import Emulated, Emulation, Teacher
from jaxts.estimators.likelihood.engine import Engine
from jaxts.estimators.likelihood.posterior import Posterior
from jaxts.estimators.likelihood.search import SEARCH_SHARE, Surface, distinct, explore, ranked, refine
from jaxts.estimators.likelihood.yields import YieldPosterior, exact_posterior
from jaxts.filters import CentralDifferenceKalman, ParticleFilter, Twisted
from jaxts.numerics.devices import Layout
from jaxts.numerics.optimize import Optimum, covariance_root
from jaxts.samplers.chains import Chains, Chunk, Job
from jaxts.samplers.dram import Dram, State
from jaxts.samplers.emulator import Emulator
from jaxts.samplers.kernel import Target
from jaxts.samplers.mixture import Mixture
from jaxts.samplers.prefetch import Prefetcher
from jaxts.specifications.base import Specification

_RIVAL_GAP = 8.0  # log points within which a lesser mode is still explored
_MODES = 4  # the most that are explored: one for each chain on a CPU
_STEPS_PER_CHUNK = 1000  # over all chains
_FIRST_HEAT = 0.7  # the power of the density at first, which widens a normal law by a fifth
_TAUGHT_SHARE = 0.75  # of the chains on an emulator, during which it is still refitted
MAPPING_SHARE = 2 / 3  # of the time allowed, by which the warm start ends
HURRIED = (
    "The search for the posterior's modes was cut short by --max-minutes, so the chains may have missed the "
    "highest. Allow more time, or use fewer --starts."
)


class WarmStart(NamedTuple):
    """The exact posterior, a tuned kernel, the chains' late draws, the modes' log posteriors, any doubts, and the
    emulated posterior if it is close.
    """

    posterior: Posterior
    kernel: Dram
    positions: np.ndarray
    modes: list[float]
    warnings: list[str]
    emulation: Emulation | None
    particles: int | None = None  # from which a pilot run starts, if not from its filter's default


def steps_per_chunk(chains: int) -> int:
    """The steps that each of so many chains takes in one call of compiled code."""
    return max(25, _STEPS_PER_CHUNK // chains)


def _beside(optimum: Optimum, best: Optimum, surface: Surface) -> Optimum:
    """Of a model's mirror images, the nearest to the best mode. Several would stretch the chains' covariance."""
    steps = 1e-3 * covariance_root(optimum.curvature).T
    points = np.vstack([optimum.point, optimum.point + steps])
    images = surface.posterior.images(points, surface.verdicts(points).parameters)
    gaps = images[:, 0] - best.point
    if not (nearest := int(np.nanargmin(np.sum(gaps @ best.curvature * gaps, axis=1)))):
        return optimum
    back = np.linalg.solve(images[nearest, 1:] - images[nearest, 0], steps)
    return optimum._replace(point=images[nearest, 0], curvature=back @ optimum.curvature @ back.T)


def posterior_modes(surface: Surface, exact: YieldPosterior, optima: list[Optimum]) -> list[Optimum]:
    """The distinct modes inside the prior, best first. QML finds them and the exact likelihood ranks them."""
    job = surface.job
    inside: list[Optimum] = []
    for rank, optimum in enumerate(optima[: 2 * _MODES]):
        if surface.verdicts(optimum.point[None]).violation[0] > 0:
            if inside and optimum.value < inside[0].value - _RIVAL_GAP:
                continue
            optimum = refine(job, f"enter-{rank}", surface.penalised_posterior, optimum, 400)
        if surface.verdicts(optimum.point[None]).violation[0] < 5e-4:
            order = ranked(surface, exact, [*inside, optimum])
            inside = distinct([_beside(mode, order[0], surface) for mode in order])
    if not inside or not np.isfinite(inside[0].value):
        restriction, options = exact.prior.restriction, ["--bound", "--prior", "--fix"]
        options += ["--mean-yields"] if getattr(restriction, "ends", None) is not None else []
        rising = " If mean yields fall with maturity, use --no-rising." if getattr(restriction, "rising", False) else ""
        raise InputError(
            f"No model that fits this data was found inside the prior. Check what {', '.join(options)} allow.{rising}"
        )
    return inside


def run_heated(run: Chains, stage: str, heats: np.ndarray, teacher: Teacher | None = None) -> None:
    """Run a chunk at each heat. Under a time limit it skips ahead to end on time.

    A teacher gives lessons often at first, and none in the last part, whose draws are then those of one emulator.
    """
    job, index, ran, lesson = run.job, 0, 0, 2
    began = job.time_used()
    while index < len(heats):
        run.kernel = dataclasses.replace(run.kernel, heat=heats[index])  # type: ignore[call-arg]
        run.advance()
        spent = (job.time_used() - began) / max(MAPPING_SHARE - began, 1e-9)
        later, ran = min(max(index + 1, int(spent * len(heats))), len(heats)), ran + 1
        run.adapt(
            reshape=ran <= 8 or ran < later or (len(heats) - later) % max(2 + bool(teacher), len(heats) // 20) == 0
        )
        if teacher and ran >= lesson and later <= _TAUGHT_SHARE * len(heats):
            teacher.teach(run, run.trace("position", run.length // 2))
            lesson = math.ceil(1.6 * lesson)
        job.monitor.progress(stage, later, len(heats))
        index = later
    run.kernel = dataclasses.replace(run.kernel, heat=np.float64(1))  # type: ignore[call-arg]


def heats_for(rounds: float, least: int = 12) -> np.ndarray:
    """Chains start hot, so that they roam and the mixture covers the tails."""
    return np.minimum(1, np.linspace(_FIRST_HEAT, 2 - _FIRST_HEAT, max(least, round(rounds))))


def chains_at(name: str, found: list[Optimum], target: Target, chains: int, jumps: bool, job: Job) -> Chains:
    """Chains that start at the best modes, with a part of the mixture on each. Without `jumps` there is only one."""
    modes = [mode for mode in found[: _MODES if jumps else 1] if mode.value >= found[0].value - _RIVAL_GAP]
    points = np.array([mode.point for mode in modes])
    roots = [covariance_root(mode.curvature) for mode in modes]
    mixture = Mixture.of(np.ones(len(modes)), points, np.array([root @ root.T for root in roots]))
    states = State(points[np.arange(chains) % len(modes)], np.full(chains, -np.inf))
    return Chains(
        name, Dram.start(mixture, jumps), target, states, Chunk(steps_per_chunk(chains)), job, described=False
    )


def _following(name: str, before: Chains, target: Target) -> Chains:
    """Chains on another target, from where these are."""
    states = State(before.states.position, np.full(len(before.states.position), -np.inf))
    return Chains(name, before.kernel, target, states, before.chunk, before.job, described=False)


def _quasi_target(quasi: YieldPosterior, exact: YieldPosterior, layout: Layout) -> Target:
    """Where an emulator may follow, the quasi-likelihood's chains share its compiled code."""
    size = len(exact.names)
    return Emulated.of(quasi, Emulator.blank(size), layout) if isinstance(exact.filter, ParticleFilter) else quasi


def _prepare(quasi: YieldPosterior, exact: YieldPosterior, chains: int, chunk: Chunk, job: Job) -> None:
    """Compile the chains while the search runs."""
    size = len(exact.names)
    kernel = Dram.start(Mixture.of(np.ones(1), np.zeros((1, size)), np.eye(size)[None]))
    Prefetcher(kernel, _quasi_target(quasi, exact, job.layout), chains, chunk.length, job.layout)


def _on_an_emulator(before: Chains, exact: YieldPosterior) -> tuple[Chains, Emulation | None]:
    run, teacher = _following("emulated", before, before.target), Teacher(exact, before.job)
    teacher.teach(run, before.trace("position", before.length // 3))
    size = before.states.position.shape[1]
    run_heated(run, "Mapping the posterior", heats_for(size**3.5 / 700), teacher)
    return run, teacher.examine(run, run.trace("position", round(_TAUGHT_SHARE * run.length) - run.chunk.length))


def _on_the_likelihood(before: Chains, exact: YieldPosterior) -> Chains:
    """These chains only shape the proposals, so they take few particles, and a rough curve if there is a close one."""
    if isinstance(exact.filter, ParticleFilter):
        few = dataclasses.replace(exact.filter, particles=exact.builder.particles)
        few = dataclasses.replace(few, restarts=0) if isinstance(few, Twisted) else few
        close = Engine(exact, before.job.layout).build.results.space.rough_is_close
        exact = dataclasses.replace(exact, filter=few, rough=close)
    run = _following("roam", before, exact)
    run_heated(run, "Mapping by the exact likelihood", heats_for(before.states.position.shape[1] ** 2 / 8))
    return run


def warm_start(
    panel: Panel,
    specification: Specification,
    chains: int,
    starts: int,
    job: Job,
    jumps: bool = True,
    emulator: bool = True,
) -> WarmStart:
    """Run chains from the modes, and fit the mixture to them.

    They run on the quasi-likelihood first. Where the exact likelihood takes particles they go on with an emulator of
    it, and unless that proves close, with the exact likelihood itself.
    """
    chunk = Chunk(steps_per_chunk(chains))
    later = functools.partial(_prepare, chains=chains, chunk=chunk, job=job)
    # A checkpoint of an earlier release goes on as it began.
    emulator = emulator and job.monitor.coordinates > 1
    recent = job.monitor.coordinates >= specification.chains_since
    quasi = CentralDifferenceKalman()
    exact = exact_posterior(specification, panel, "chains" if recent else "search", emulator)
    surface, _, optima = explore(panel, specification, quasi, starts, job, prepare=later, exact=exact)
    hurried = job.time_used() > SEARCH_SHARE
    found = posterior_modes(surface, exact, optima)
    target, emulation = _quasi_target(surface.posterior, exact, job.layout), None
    first = chains_at("quasi", found, target, chains, jumps, job)
    run_heated(first, "Quasi-likelihood chains", np.ones(6))
    if emulator and isinstance(target, Emulated):
        run, emulation = _on_an_emulator(first, exact)
    if emulation is None:
        exact = exact.exact()
        run = _on_the_likelihood(first, exact)
    assert isinstance(run.kernel, Dram)
    doubts = [HURRIED] if hurried else []
    positions = run.trace("position", run.length // 2)
    return WarmStart(exact, run.kernel, positions, [mode.value for mode in found], doubts, emulation)
