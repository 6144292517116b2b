"""From the data to a map of the posterior: its modes, and then adaptive chains."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.estimators.engine import Engine
from jaxts.estimators.posterior import Posterior
from jaxts.estimators.search import SEARCH_SHARE, Surface, distinct, explore, judged, refine
from jaxts.filters import CentralDifferenceKalman, ParticleFilter, Twisted
from jaxts.numerics.devices import Layout
from jaxts.numerics.optimize import Optimum, covariance_root
from jaxts.samplers.chains import Chains, Chunk, Job
from jaxts.samplers.dram import Dram, State
from jaxts.samplers.mixture import Mixture
from jaxts.samplers.prefetch import Prefetcher
from jaxts.specifications.base import Specification

_RIVAL_GAP = 8.0  # log points within which a lesser mode is still explored
_MODES = 4
STEPS_PER_CHUNK = 1000  # over all chains
_FIRST_HEAT = 0.7
_MAPPING_SHARE = 2 / 3  # of the time allowed, by which the warm start ends


class WarmStart(NamedTuple):
    """The exact posterior, a tuned kernel, the chains' late draws, the modes' log posteriors, and any doubts."""

    posterior: Posterior
    kernel: Dram
    positions: np.ndarray
    modes: list[float]
    warnings: list[str]


def _beside(optimum: Optimum, best: Optimum, signs: np.ndarray | None) -> Optimum:
    """Of a model's two mirror images, the nearer to the best mode. Both would stretch the chains' covariance."""
    if signs is None:
        return optimum
    image = optimum._replace(point=signs * optimum.point, curvature=np.outer(signs, signs) * optimum.curvature)
    return min(optimum, image, key=lambda each: (each.point - best.point) @ best.curvature @ (each.point - best.point))


def posterior_modes(surface: Surface, judge: Posterior, optima: list[Optimum]) -> list[Optimum]:
    """The distinct modes inside the prior, best first. QML finds them and the exact likelihood ranks them."""
    job = surface.job
    inside: list[Optimum] = []
    for rank, optimum in enumerate(optima[: 2 * _MODES]):
        if surface.scores(optimum.point[None]).violation[0] > 0:
            if inside and optimum.value < inside[0].value - _RIVAL_GAP:
                continue
            optimum = refine(job, f"enter-{rank}", surface.penalised_posterior, optimum, 400)
        if surface.scores(optimum.point[None]).violation[0] < 5e-4:
            ranked = judged(surface, judge, [*inside, optimum])
            inside = distinct([_beside(mode, ranked[0], judge.parameterization.mirror()) for mode in ranked])
    if not inside or not np.isfinite(inside[0].value):
        raise InputError(
            "No model that fits this data was found inside the prior. If mean yields do not rise with maturity, "
            "or are not between 0 and 10%, use --no-rising or --mean-yields. Check any --bound too."
        )
    return inside


def _roam(run: Chains, stage: str, heats: np.ndarray) -> None:
    """Run a chunk at each heat. Under a time limit it skips ahead to end on time."""
    job, index, ran = run.job, 0, 0
    began = job.time_used()
    while index < len(heats):
        run.kernel = dataclasses.replace(run.kernel, heat=heats[index])  # type: ignore[call-arg]
        run.advance()
        spent = (job.time_used() - began) / max(_MAPPING_SHARE - began, 1e-9)
        later, ran = min(max(index + 1, int(spent * len(heats))), len(heats)), ran + 1
        run.adapt(reshape=ran <= 8 or ran < later or (len(heats) - later) % max(2, len(heats) // 20) == 0)
        job.monitor.progress(stage, later, len(heats))
        index = later
    run.kernel = dataclasses.replace(run.kernel, heat=np.float64(1))  # type: ignore[call-arg]


def switchable(posterior: Posterior, layout: Layout, quasi: bool = False) -> Posterior:
    """On a CPU, the twisted filter's chains and the quasi-likelihood's share one compiled program."""
    shares = isinstance(posterior.filter, Twisted) and not layout.vectorize
    return dataclasses.replace(posterior, quasi=np.array(quasi) if shares else None)


def _explorers(rough: Posterior, judge: Posterior, layout: Layout) -> tuple[Posterior, Posterior]:
    """The quasi-likelihood's posterior, and the exact one with as few particles as is usually enough.

    These chains only shape the proposals, so they price by a rough curve if there is a close one.
    """
    if not isinstance(judge.filter, ParticleFilter):
        return rough, judge
    few = dataclasses.replace(judge.filter, particles=judge.parameterization.particles)
    close = Engine(judge, layout).build.results.space.rough_is_close
    exact = switchable(dataclasses.replace(judge, filter=few, rough=close), layout)
    return rough if exact.quasi is None else switchable(exact, layout, quasi=True), exact


def _prepare(rough: Posterior, judge: Posterior, chains: int, chunk: Chunk, job: Job) -> None:
    """Compile the chains while the search runs."""
    size = len(judge.parameterization.table.names)
    kernel = Dram.start(Mixture.of(np.ones(1), np.zeros((1, size)), np.eye(size)[None]))
    for target in _explorers(rough, judge, job.layout):
        Prefetcher(kernel, target, chains, chunk.length, job.layout)


def warm_start(
    panel: Panel, specification: Specification, chains: int, starts: int, job: Job, jumps: bool = True
) -> WarmStart:
    """Run chains from the modes, first on the quasi-likelihood and then on the exact one, and fit the mixture.

    The exact chains start hot, so that they roam and the mixture covers the tails.
    """
    quasi, chunk = CentralDifferenceKalman(), Chunk(max(25, STEPS_PER_CHUNK // chains))
    later = functools.partial(_prepare, chains=chains, chunk=chunk, job=job)
    surface, judge, optima = explore(panel, specification, quasi, starts, job, prepare=later)
    hurried = job.time_used() > SEARCH_SHARE
    found = posterior_modes(surface, judge, optima)
    modes = [mode for mode in found[: _MODES if jumps else 1] if mode.value >= found[0].value - _RIVAL_GAP]
    points = np.array([mode.point for mode in modes])
    roots = [covariance_root(mode.curvature) for mode in modes]
    mixture = Mixture.of(np.ones(len(modes)), points, np.array([root @ root.T for root in roots]))
    unknown = np.full(chains, -np.inf)
    states = State(points[np.arange(chains) % len(modes)], unknown)
    rough, exact = _explorers(surface.posterior, judge, job.layout)
    run = Chains("quasi", Dram.start(mixture, jumps), rough, states, chunk, job)
    _roam(run, "Quasi-likelihood chains", np.ones(6))
    run = Chains("roam", run.kernel, exact, State(run.states.position, unknown), chunk, job)
    rounds = max(12, round(points.shape[1] ** 2 / 8))
    _roam(run, "Mapping the posterior", np.minimum(1, np.linspace(_FIRST_HEAT, 2 - _FIRST_HEAT, rounds)))
    assert isinstance(run.kernel, Dram)
    doubts = [
        "The search for the posterior's modes was cut short by --max-minutes, so the chains may have missed the "
        "highest. Allow more time, or use fewer --starts."
    ] * hurried
    return WarmStart(judge, run.kernel, run.trace("position", run.length // 2), [mode.value for mode in found], doubts)
