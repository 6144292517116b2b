"""The global search on a quasi-likelihood, from which every likelihood method starts."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.estimators.likelihood.engine import Engine
from jaxts.estimators.likelihood.posterior import Verdict
from jaxts.estimators.likelihood.probe import probe
from jaxts.estimators.likelihood.yields import YieldPosterior, exact_posterior
from jaxts.filters import Filter
from jaxts.numerics.maximise import KINKED, Answer, Precision, maximise
from jaxts.numerics.optimize import Optimum, Points, climb_together, evolve
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import Arrays, generator
from jaxts.specifications.base import Specification
from jaxts.specifications.shrunk_dynamics import ShrunkDynamics

_PENALTY = 200.0  # log points for each unit outside a restriction
SEARCH_SHARE = 1 / 3  # of the time allowed, if there is a limit
_TOGETHER = 8  # climbs between checkpoints, on a CPU
_POPULATION = 32  # of CMA-ES: four blocks of a CPU's lanes
_NO_GAIN = 0.25  # log points: less than the steps in a floored model's likelihood
_LARGE_GAIN = 5.0  # log points: a sign that the search is still among several peaks
_SPARE, _SPARE_IF_FIXED = 1.5, 6  # rough fits that are drawn for each start that is kept
_ROUNDS = ((1, 30), (3, 60), (6, 300))  # one start in so many goes on, for so many iterations


class Surface:
    """A Gaussian filter's likelihood at many points at once, as terms for a climb to add up."""

    def __init__(self, posterior: YieldPosterior, job: Job) -> None:
        self.posterior, self.job, self.engine = posterior, job, Engine(posterior, job.layout)

    def verdicts(self, points: Points) -> Verdict:
        """The parameters at these points, and what the prior says of them."""
        return self.engine.verdicts(points)

    def _terms(self, points: Points, extra: Callable[[Verdict], np.ndarray]) -> tuple[Verdict, np.ndarray]:
        """The log-likelihood by date, with a penalty outside the ranges, and with `extra` shared among the dates.

        A climb takes its curvature from the products of the terms' slopes, which would miss the prior's. So each of
        the prior's pulls is added as two terms that cancel, and whose slopes' products add up to that curvature.
        """
        verdicts, terms = self.engine.scores(points)
        with np.errstate(invalid="ignore"):
            terms = terms + (extra(verdicts) - _PENALTY * verdicts.excess)[:, None] / terms.shape[1]
        if not (self.posterior.prior.chosen or isinstance(self.posterior.prior.coupling, ShrunkDynamics)):
            return verdicts, terms
        return verdicts, np.hstack([terms, verdicts.pulls / math.sqrt(2), -verdicts.pulls / math.sqrt(2)])

    def terms(self, points: Points) -> np.ndarray:
        """What a maximum is of: the log-likelihood, plus the log prior if the user chose one."""
        return self.scored(points)[1]

    def scored(self, points: Points) -> tuple[Verdict, np.ndarray]:
        """The verdicts, and those terms."""
        return self._terms(points, lambda verdicts: verdicts.log_prior if self.posterior.prior.chosen else np.zeros(1))

    def barrier_terms(self, points: Points) -> np.ndarray:
        """The log posterior in the coordinates. Its Jacobian keeps a search off the bounds, where it would stick."""
        return self._terms(points, lambda verdicts: verdicts.log_weight)[1]

    def penalised_posterior(self, points: Points) -> np.ndarray:
        """The same in all, with a slope outside the restrictions that leads back in."""
        return self._terms(points, lambda verdicts: verdicts.log_weight - _PENALTY * verdicts.violation)[1].sum(axis=1)


def kept_optima(job: Job, names: list[str], search: Callable[[list[int]], list[Optimum]]) -> list[Optimum]:
    """Run searches together, each as one step of the checkpoint. `search` is told which are still to do."""

    def compute(missing: list[int]) -> list[Arrays]:
        return [{field: np.asarray(value) for field, value in each._asdict().items()} for each in search(missing)]

    found = job.monitor.keep_each(names, compute)
    fields: list[dict[str, Any]] = [{name: x if x.ndim else x.item() for name, x in each.items()} for each in found]
    return [Optimum(**each) for each in fields]


def kept_optimum(job: Job, name: str, search: Callable[[], Optimum]) -> Optimum:
    """Run a search as one step of the checkpoint."""
    return kept_optima(job, [name], lambda _: [search()])[0]


def refine(job: Job, name: str, objective: Callable[[Points], np.ndarray], start: Optimum, generations: int) -> Optimum:
    """CMA-ES from one optimum."""
    rng, late = generator(job.seed, name), lambda: job.time_used(live=True) > 1
    return kept_optimum(job, name, lambda: evolve(objective, start, rng, generations, _POPULATION, late))


def kept_maximum(
    job: Job, name: str, gradients: Callable[[Points], Answer], start: Optimum, precision: Precision
) -> Optimum:
    """`maximise`, as one step of the checkpoint."""
    return kept_optimum(job, name, lambda: maximise(gradients, start, precision))


def until_no_gain(
    job: Job,
    name: str,
    objective: Callable[[Points], np.ndarray],
    best: Optimum,
    gradients: Callable[[Points], Answer] | None = None,
) -> Optimum:
    """The maximum of a surface with small steps or local peaks, which a gradient cannot see past.

    It has converged when a fresh CMA-ES gains next to nothing. With `gradients`, `maximise` follows each CMA-ES, and
    the start need not be a maximum. CMA-ES runs longer from such a start, and after a turn that gained much.
    """
    gain = np.inf if gradients else 0.0
    for turn in range(8):
        before, best = (
            best,
            refine(job, f"{name}-{turn}" if turn else name, objective, best, 20 if gain > _LARGE_GAIN else 8),
        )
        if gradients:
            best = kept_maximum(job, f"{name}-{turn}-steps", gradients, best, KINKED)
        if (gain := best.value - before.value) < _NO_GAIN:
            return best._replace(converged=True)
    return best._replace(converged=False)


def ranked(surface: Surface, exact: YieldPosterior, optima: list[Optimum]) -> list[Optimum]:
    """The optima, valued by the exact posterior's filter and with the best first.

    A quasi-likelihood has optima that are artefacts of its approximation: on the bundled sample,
    the CDKF's highest is 400 log points too high. So the exact likelihood decides among them.
    """
    verdicts = surface.verdicts(np.array([optimum.point for optimum in optima]))
    runs = probe(exact, verdicts.parameters, surface.job, "ranking", repeats=3).loglik
    values = np.median(runs.reshape(-1, 3), axis=1) + verdicts.log_weight - _PENALTY * verdicts.excess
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
    # Fixed values can make most rough fits explode, so there are more to choose from.
    count = math.ceil((_SPARE_IF_FIXED if surface.posterior.table.fixed else _SPARE) * starts)
    points = surface.posterior.starts(panel, generator(surface.job.seed, f"{name}starts"), count)
    values = surface.barrier_terms(points).sum(axis=1)
    return points[[i for i in np.argsort(-values) if np.isfinite(values[i])][:starts]]


def explore(
    panel: Panel,
    specification: Specification,
    quasi: Filter,
    starts: int,
    job: Job,
    name: str = "",
    exact: YieldPosterior | None = None,
    prepare: Callable[[], None] = lambda: None,
) -> tuple[Surface, YieldPosterior, list[Optimum]]:
    """The quasi-likelihood's surface and the exact posterior, in the samplers' coordinates, and the optima.

    A model that is slow to price spends most of its starts on its nested one, and climbs with its rough pricing.
    The caller may give the `exact` posterior, in coordinates of its own choice. `prepare` starts to compile what
    the caller will run next.
    """
    exact = exact or exact_posterior(specification, panel)
    table, nested = exact.table, specification.nested()
    surface = Surface(exact.cheapest(quasi), job)
    if not job.monitor.resuming:
        _ = surface.engine.forward
        _ = Engine(exact, job.layout).paths
        prepare()
    handed = np.zeros((0, len(exact.names)))
    if (earlier := None if job.start is None else table.taken_from(job.start.parameters["estimate"])) is not None:
        handed = exact.coordinates.position(earlier, 1e-4)[None]
        starts = 1
    elif nested is not None:
        simpler, _, optima = explore(panel, nested, quasi, starts, job, "nested-")
        found = simpler.verdicts(np.array([optimum.point for optimum in optima[:2]])).parameters
        defaults = table.unpack_host(exact.builder.starts(panel, generator(job.seed, "handed"), 1)[0])
        blocks = [defaults | simpler.posterior.table.unpack_host(each) for each in found]
        handed = np.array([exact.coordinates.position(table.pack(each), margin=0.02) for each in blocks])
        starts = math.ceil(starts / 8)
    kept = job.monitor.keep(f"{name}starts", lambda: {"points": _rough_starts(surface, panel, starts, name)})
    return surface, exact, climb_from_many(surface, exact, np.vstack([handed, kept["points"]]), name)


def earlier_coordinates(job: Job, method: str, size: int) -> np.ndarray | None:
    """Where the job's earlier fit ended, if it was made by this method and has as many coordinates."""
    known = job.start.coordinates if job.start is not None and job.start.method == method else None
    return known if known is not None and len(known) == size else None


def _climbs(surface: Surface, points: Points, iterations: int, rows: list[int]) -> list[Optimum]:
    return climb_together(
        surface.barrier_terms, points[rows], iterations, lambda: surface.job.time_used(live=True) > SEARCH_SHARE
    )


def climb_from_many(surface: Surface, exact: YieldPosterior, points: Points, name: str) -> list[Optimum]:
    """Climb from many points, dropping the laggards. The distinct optima come best first."""
    job = surface.job
    stage = "Starts, nested model" if name == "nested-" else "Starting values"
    job.monitor.progress(stage, 0, 1)
    found = [Optimum(point, -np.inf, np.eye(len(point))) for point in points]
    if not found:
        raise InputError(
            "The likelihood cannot be computed at any starting value. Check that the yields are in annual "
            "percent (--units), and that any bounds, priors or fixed values that you set leave room for a "
            "stationary model."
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
        found = distinct(ranked(surface, exact, found))
    job.monitor.progress(stage, 1, 1)
    return found
