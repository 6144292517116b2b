"""The search for the likelihood's maximum."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import InputError, listed
from jaxts.estimators.cross_section.extraction.likelihood import Likelihood, Profile, evaluate, with_gradient
from jaxts.estimators.likelihood.search import earlier_coordinates, kept_optimum, until_no_gain
from jaxts.numerics.devices import Each, Stage, blank_block, in_blocks
from jaxts.numerics.maximise import KINKED, STRICT, maximise, maximise_each
from jaxts.numerics.optimize import Optimum, Points
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import generator

_CLIMBERS = 6  # one start in so many is climbed from
_SIDE_BY_SIDE = 64
_LONG = 800  # dates
RACE = KINKED._replace(rounds=0, steps=50)  # for searches that only need to be ranked


class Surface(NamedTuple):
    """The likelihood under one set of restrictions, at many points at once."""

    likelihood: Likelihood
    free: np.ndarray
    job: Job

    def stage(self, function: Any) -> Stage:
        """`evaluate` or `with_gradient`, compiled. Asking for it starts its compiling."""
        layout, size = self.job.layout, len(self.likelihood.form.labels())
        block = blank_block((np.zeros((1, size)), self.free[None]), layout.block_size(2, _SIDE_BY_SIDE))
        return Stage(Each(function), self.likelihood.padded(), block, layout)

    def _each(self, function: Any, points: Points, free: np.ndarray) -> Any:
        masks, stage = np.broadcast_to(free, (len(points), *self.free.shape)), self.stage(function)
        *values, found = in_blocks(stage, (points, masks), stage.arguments[1][0].shape[0], self.job.layout)
        return *values, self.likelihood.trimmed(found)

    def at(self, points: Points, free: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, Profile]:
        """Each point's value, gradient and profile. Each may have its own `free` risk prices."""
        return self._each(with_gradient, points, self.free if free is None else free)

    def profiles(self, points: Points) -> tuple[np.ndarray, Profile]:
        """The values and profiles alone. Only a costly likelihood repays compiling a function without the gradient."""
        costly = (self.stepped and not self.likelihood.form.sparse) or len(self.likelihood.yields) >= _LONG
        return self._each(evaluate, points, self.free) if costly else self.at(points)[::2]

    def gradients(self, points: Points) -> Any:
        """The values and gradients alone."""
        return self.at(points)[:2]

    def near(self, point: np.ndarray) -> "Surface":
        """The same surface, with the search for the factors started from their values at a point."""
        start = self.profiles(point[None])[1].factors[0]
        return self._replace(likelihood=dataclasses.replace(self.likelihood, start=start))

    @property
    def stepped(self) -> bool:
        """A date's Jacobian jumps as its shadow rate crosses the bound, which puts small steps in the likelihood."""
        return self.likelihood.form.kind.floored

    def climb(self, start: Optimum, **limits: Any) -> Optimum:
        """`maximise`. Near a quadratic's floor the likelihood can rise without end, so an edge is no maximum."""
        precision = KINKED if self.stepped else STRICT
        return maximise(self.near(start.point).gradients, start, precision._replace(**limits))


def _unpriced(panel: Panel, surface: Surface, priced: np.ndarray) -> InputError:
    dates = np.array(panel.iso_dates)[~priced[priced.sum(axis=1).argmax()]].tolist()
    if not dates:
        return InputError("The likelihood cannot be computed at any start. Check --units, or use fewer factors.")
    remedy = "Give a lower --lower-bound, or --lower-bound estimate"
    form = surface.likelihood.form
    if form.bound_dates:
        remedy = "Lower the bound with --bound-spread estimate"
    if form.bound is None or form.spread:
        remedy = "Check those yields, or name other --portfolios"
    return InputError(
        f"No factors price the portfolios on {listed(dates)}: yields there are under the lower bound, or too near it. "
        f"{remedy}; or use --method regression or qml, which allow errors in every yield."
    )


def settle(surface: Surface, best: Optimum, name: str) -> Optimum:
    """Gradient steps stall at a step of the likelihood, so there CMA-ES finishes."""
    if not surface.stepped:
        return best
    surface = surface.near(best.point)
    return until_no_gain(surface.job, name, lambda points: surface.profiles(points)[0], best)


def best_of_starts(panel: Panel, surface: Surface, starts: int) -> Optimum:
    """Climb from the best of many random starts, with the rough pricing at first."""
    job, form, stage = surface.job, surface.likelihood.form, "Maximising"
    job.monitor.progress(stage, 0, 4)
    rough = surface._replace(likelihood=dataclasses.replace(surface.likelihood, form=form.rough()))
    differs = form.rough().options != form.options  # by more than a sparse curve does
    if surface.stepped and not job.monitor.resuming:
        rough.stage(with_gradient)
        if differs:
            surface.stage(with_gradient)
        surface.stage(evaluate)
    rng, filled = generator(job.seed, "starts"), panel.filled()
    points = np.array([form.start(filled, rng)[0] for _ in range(starts)])
    if (earlier := earlier_coordinates(job, "extraction", points.shape[1])) is not None:
        points, starts = np.vstack([earlier, points]), 1
    values, _, profiles = rough.at(points)
    if not np.isfinite(values).any():
        raise _unpriced(panel, surface, profiles.priced)
    order = [row for row in np.argsort(-values) if np.isfinite(values[row])][: -(-starts // _CLIMBERS)]
    first = Optimum(points[order[0]], values[order[0]], 1e3 * np.eye(points.shape[1]))
    first = kept_optimum(job, "first", lambda: rough.climb(first, rounds=2, steps=3))
    job.monitor.progress(stage, 1, 4)

    def race() -> Optimum:
        runners = np.vstack([first.point, points[order[1:]]])
        near = rough.near(first.point)
        ends = maximise_each(lambda points, _: near.gradients(points), [first._replace(point=x) for x in runners], RACE)
        return rough.climb(max(ends, key=lambda end: end.value))

    best = found = kept_optimum(job, "race", race)
    job.monitor.progress(stage, 2, 4)
    if form.rough().sparse:
        values, profiles = surface.profiles(best.point[None])
        if not np.isfinite(values[0]):
            raise _unpriced(panel, surface, profiles.priced)
        best = kept_optimum(job, "exact", lambda: surface.climb(found)) if differs else best._replace(value=values[0])
    job.monitor.progress(stage, 3, 4)
    best = settle(surface, best, "cma")
    job.monitor.progress(stage, 4, 4)
    return best
