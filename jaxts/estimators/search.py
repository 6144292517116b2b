"""The global search on a quasi-likelihood, from which every likelihood method starts."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.estimators.engine import Engine
from jaxts.estimators.posterior import Posterior, exact_posterior, posterior_for
from jaxts.estimators.probe import probe
from jaxts.filters import Filter
from jaxts.numerics.optimize import Optimum, Points, climb_together, evolve
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import Arrays, generator
from jaxts.specifications.base import Specification

_PENALTY = 200.0  # log points for each unit outside a restriction
SEARCH_SHARE = 1 / 3  # of the time allowed, if there is a limit
_TOGETHER = 8  # climbs between checkpoints, on a CPU
_POPULATION = 32
_NO_GAIN = 0.25  # log points
_ROUNDS = ((1, 30), (3, 60), (6, 300))  # one start in so many goes on, for so many iterations


class _Scores(NamedTuple):
    parameters: Any
    terms: Any
    log_jacobian: Any
    excess: Any
    violation: Any


class Surface:
    """A Gaussian filter's likelihood at many points at once."""

    def __init__(self, posterior: Posterior, job: Job) -> None:
        self.posterior, self.job, self.engine = posterior, job, Engine(posterior, job.layout)

    def scores(self, points: Points) -> _Scores:
        """The parameters, the terms by date, the log Jacobian, and the distances outside the ranges and the prior."""
        prior, terms = self.engine.scores(points)
        with np.errstate(invalid="ignore"):
            terms = terms - _PENALTY * prior.excess[:, None] / terms.shape[1]
        return _Scores(prior.parameters, terms, prior.log_jacobian, prior.excess, prior.violation)

    def terms(self, points: Points) -> np.ndarray:
        """The log-likelihood by date."""
        return self.scores(points).terms

    def barrier_terms(self, points: Points) -> np.ndarray:
        """Those and the log Jacobian, which keeps a search off the bounds, where it would stick."""
        scores = self.scores(points)
        return scores.terms + scores.log_jacobian[:, None] / scores.terms.shape[1]

    def penalised_posterior(self, points: Points) -> np.ndarray:
        """The log posterior, with a slope outside the restrictions that leads back in."""
        scores = self.scores(points)
        return scores.terms.sum(axis=1) + scores.log_jacobian - _PENALTY * scores.violation


def kept_optima(job: Job, names: list[str], search: Callable[[list[int]], list[Optimum]]) -> list[Optimum]:
    """Run searches together, each as one step of the checkpoint. `search` is told which are still to do."""

    def compute(missing: list[int]) -> list[Arrays]:
        return [{field: np.asarray(value) for field, value in each._asdict().items()} for each in search(missing)]

    found = job.monitor.keep_each(names, compute)
    return [Optimum(each["point"], float(each["value"]), each["curvature"], bool(each["converged"])) for each in found]


def kept_optimum(job: Job, name: str, search: Callable[[], Optimum]) -> Optimum:
    """Run a search as one step of the checkpoint."""
    return kept_optima(job, [name], lambda _: [search()])[0]


def refine(job: Job, name: str, objective: Callable[[Points], np.ndarray], start: Optimum, generations: int) -> Optimum:
    """CMA-ES from one optimum."""
    rng, late = generator(job.seed, name), lambda: job.time_used(live=True) > 1
    return kept_optimum(job, name, lambda: evolve(objective, start, rng, generations, _POPULATION, late))


def until_no_gain(job: Job, name: str, objective: Callable[[Points], np.ndarray], best: Optimum) -> Optimum:
    """On a surface with steps a maximum has a gradient. It has converged when a fresh CMA-ES gains next to nothing."""
    for turn in range(5):
        before, best = best, refine(job, f"{name}-{turn}", objective, best, 8)
        if best.value - before.value < _NO_GAIN:
            return best._replace(converged=True)
    return best


def judged(surface: Surface, judge: Posterior, optima: list[Optimum]) -> list[Optimum]:
    """The optima, valued by the judge's filter and with the best first.

    A quasi-likelihood has optima that are artefacts of its approximation: on the bundled sample,
    the CDKF's highest is 400 log points too high. So the exact likelihood decides among them.
    """
    scores = surface.scores(np.array([optimum.point for optimum in optima]))
    runs = probe(judge, np.repeat(scores.parameters, 3, axis=0), surface.job, "judge").loglik
    values = np.median(runs.reshape(-1, 3), axis=1) + scores.log_jacobian - _PENALTY * scores.excess
    return [optima[i]._replace(value=float(values[i])) for i in np.argsort(-values, kind="stable")]


def distinct(optima: list[Optimum]) -> list[Optimum]:
    """Drop each optimum that lies within a few standard errors of an earlier one."""
    kept: list[Optimum] = []
    for optimum in optima:
        gaps = [(optimum.point - other.point, other.curvature) for other in kept]
        if all(gap @ curvature @ gap > 16 for gap, curvature in gaps):
            kept.append(optimum)
    return kept


def _rough_starts(surface: Surface, panel: Panel, starts: int, name: str) -> np.ndarray:
    mapping = surface.posterior.parameterization
    rough = mapping.starts(panel, generator(surface.job.seed, f"{name}starts"), math.ceil(1.5 * starts))
    points = np.array([mapping.coordinates(parameters, margin=0.02) for parameters in rough])
    values = surface.barrier_terms(points).sum(axis=1)
    return points[[i for i in np.argsort(-values) if np.isfinite(values[i])][:starts]]


def explore(
    panel: Panel,
    specification: Specification,
    quasi: Filter,
    starts: int,
    job: Job,
    name: str = "",
    prepare: Callable[[Posterior, Posterior], None] = lambda rough, judge: None,
    judge: Posterior | None = None,
) -> tuple[Surface, Posterior, list[Optimum]]:
    """The quasi-likelihood's surface and the exact likelihood, in the samplers' coordinates, and the optima.

    A model that is slow to price spends most of its starts on its nested one, and climbs with its rough pricing.
    `prepare` starts to compile what the caller will run on those two likelihoods. A `judge` is the exact one, in
    coordinates of the caller's choice.
    """
    judge = judge or exact_posterior(specification.for_sampling(panel), panel)
    mapping, nested = judge.parameterization, specification.nested()
    surface = Surface(posterior_for(mapping.rough(), panel, quasi, rough=True), job)
    if not job.monitor.resuming:
        _ = surface.engine.forward
        _ = Engine(judge, job.layout).paths
        prepare(surface.posterior, judge)
    handed = np.zeros((0, len(mapping.table.names)))
    if job.start is not None and set(mapping.table.names) <= set(job.start.parameters.index):
        handed = mapping.coordinates(job.start.parameters["estimate"][mapping.table.names].to_numpy(), 1e-4)[None]
        starts = 1
    elif nested is not None:
        simpler, _, optima = explore(panel, nested, quasi, starts, job, "nested-")
        found = simpler.scores(np.array([optimum.point for optimum in optima[:2]])).parameters
        defaults = mapping.table.unpack_host(mapping.starts(panel, generator(job.seed, "handed"), 1)[0])
        blocks = [defaults | simpler.posterior.parameterization.table.unpack_host(each) for each in found]
        handed = np.array([mapping.coordinates(mapping.table.pack(each), margin=0.02) for each in blocks])
        starts = math.ceil(starts / 8)
    points = job.monitor.keep(f"{name}starts", lambda: {"points": _rough_starts(surface, panel, starts, name)})[
        "points"
    ]
    return surface, judge, scout(surface, judge, np.vstack([handed, points]), name)


def earlier_coordinates(job: Job, method: str, size: int) -> np.ndarray | None:
    """Where the job's earlier fit ended, if it was made by this method and has as many coordinates."""
    known = job.start.details.get("coordinates", []) if job.start is not None and job.start.method == method else []
    return np.array(known) if len(known) == size else None


def _climbs(surface: Surface, points: Points, iterations: int, rows: list[int]) -> list[Optimum]:
    return climb_together(
        surface.barrier_terms, points[rows], iterations, lambda: surface.job.time_used(live=True) > SEARCH_SHARE
    )


def scout(surface: Surface, judge: Posterior, points: Points, name: str) -> list[Optimum]:
    """Climb from many points, dropping the laggards. The distinct optima come best first."""
    job = surface.job
    stage = "Starts, nested model" if name else "Starting values"
    job.monitor.progress(stage, 0, 1)
    found = [Optimum(point, -np.inf, np.eye(len(point))) for point in points]
    if not found:
        raise InputError(
            "The likelihood cannot be computed at any starting value. Check that the yields are in annual "
            "percent (--units), and that any bounds you set leave room for a stationary model."
        )
    counts = [math.ceil(len(found) / share) for share, _ in _ROUNDS]
    for index, (count, (_, iterations)) in enumerate(zip(counts, _ROUNDS, strict=True)):
        together = count if job.layout.vectorize else _TOGETHER
        for first in range(0, min(count, len(found)), together):
            last = min(first + together, count, len(found))
            group = np.array([optimum.point for optimum in found[first:last]])
            names = [f"{name}climb-{index}-{rank}" for rank in range(first, last)]
            found[first:last] = kept_optima(job, names, functools.partial(_climbs, surface, group, iterations))
            job.monitor.progress(stage, sum(counts[:index]) + last, sum(counts))
        found = distinct(judged(surface, judge, found))
    job.monitor.progress(stage, 1, 1)
    return found
