"""From the data to a map of the posterior: its modes, and then chains on a quasi-likelihood."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.estimators.posterior import Posterior, posterior_for
from jaxts.estimators.search import Surface, distinct, judged, refine, scout
from jaxts.filters import CentralDifferenceKalman, IteratedKalman
from jaxts.numerics.optimize import Optimum, covariance_root
from jaxts.samplers.chains import Chains, Chunk, Job
from jaxts.samplers.dram import Dram, State
from jaxts.samplers.mixture import Mixture

_RIVAL_GAP = 8.0  # log points within which a lesser mode is still explored
_MODES = 4
_STEPS_PER_CHUNK = 2000  # over all chains
_FIRST_HEAT = 0.6


class WarmStart(NamedTuple):
    """A tuned kernel, the quasi-likelihood chains' late draws, and each mode's log posterior."""

    kernel: Dram
    positions: np.ndarray
    modes: list[float]


def posterior_modes(judge: Posterior, panel: Panel, starts: int, job: Job) -> list[Optimum]:
    """The distinct modes inside the prior, best first. QML finds them and the exact likelihood ranks them."""
    surface = Surface(posterior_for(judge.parameterization, panel, CentralDifferenceKalman()), job)
    inside: list[Optimum] = []
    for rank, optimum in enumerate(scout(surface, judge, panel, starts)[: 2 * _MODES]):
        if surface.scores(optimum.point[None]).violation[0] > 0:
            if inside and optimum.value < inside[0].value - _RIVAL_GAP:
                continue
            optimum = refine(job, f"enter-{rank}", surface.penalised_posterior, optimum, 400)
        if surface.scores(optimum.point[None]).violation[0] < 5e-4:
            inside = distinct(judged(surface, judge, [*inside, optimum]))
    if not inside or not np.isfinite(inside[0].value):
        raise InputError(
            "No model that fits this data was found inside the prior. If mean yields do not rise with maturity, "
            "or are not between 0 and 10%, use --no-rising or --mean-yields. Check any --bound too."
        )
    return inside


def warm_start(judge: Posterior, panel: Panel, chains: int, starts: int, job: Job, jumps: bool = True) -> WarmStart:
    """Run chains on a cheap likelihood, hot at first so that they roam, and fit the mixture to them.

    The iterated filter serves here because it stays much closer to the exact likelihood than the CDKF.
    """
    found = posterior_modes(judge, panel, starts, job)
    modes = [mode for mode in found[: _MODES if jumps else 1] if mode.value >= found[0].value - _RIVAL_GAP]
    points, roots = np.array([mode.point for mode in modes]), [covariance_root(mode.curvature) for mode in modes]
    mixture = Mixture.of(np.ones(len(modes)), points, np.array([root @ root.T for root in roots]))
    states = State(points[np.arange(chains) % len(modes)], np.full(chains, -np.inf))
    quasi = posterior_for(judge.parameterization, panel, IteratedKalman(iterations=3))
    run = Chains("quasi", Dram.start(mixture, jumps), quasi, states, Chunk(max(50, _STEPS_PER_CHUNK // chains)), job)
    rounds = max(10, round(points.shape[1] ** 2 / 13))
    for index in range(rounds):
        heat = min(1.0, _FIRST_HEAT + (1 - _FIRST_HEAT) * index / (0.6 * rounds))
        run.kernel = dataclasses.replace(run.kernel, heat=np.float64(heat))  # type: ignore[call-arg]
        run.advance()
        run.adapt(reshape=index < 20 or index % 2 == 0 or index == rounds - 1)
        job.monitor.progress("Quasi-likelihood chains", index + 1, rounds)
    assert isinstance(run.kernel, Dram)
    return WarmStart(run.kernel, run.trace("position", run.length * 2 // 3), [mode.value for mode in found])
