"""The three steps in turn, from many starts."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.estimators.cross_section.portfolio import PortfolioForm
from jaxts.estimators.cross_section.regression.dynamics import Measured, StepTwo, estimate_dynamics, tempered
from jaxts.estimators.cross_section.regression.pooled import Linearised, Outcome, Task, improve
from jaxts.estimators.cross_section.regression.robust import measured_factors
from jaxts.estimators.cross_section.regression.step_one import solvable_dates
from jaxts.estimators.likelihood.search import earlier_coordinates
from jaxts.numerics.devices import Each, Stage, blank_block, in_blocks
from jaxts.numerics.padding import padded
from jaxts.numerics.var_host import over_steps
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import generator
from jaxts.units import periods_per_year

_ROUNDS = ((1, 12, False), (2, 40, True), (6, 150, True))  # one start in so many, iterations, whether Σ moves
_FINALISTS = 2
_SIDE_BY_SIDE = 24
_STEP_ONE_TOLERANCE = 2e-5
_SIMULATED_TOLERANCE = 3e-4
_KEPT = ("coordinates", "factors", "rmse", "settled", "converged", "iterations")
_SETTLED_SHOCKS = 0.1
_REPEATS = 6
_CLOSE = 1.02
_RUINED = 1.25


class Estimate(NamedTuple):
    """Steps one and three, and step two on step three's factors, with the share of its error correction that held.

    `rounds` of steps two and three ran from a fit with `source_rmse`. They are `consistent` if `Σ` then stood still.
    """

    first: Outcome
    third: Outcome
    measured: Measured
    dynamics: StepTwo
    correction: float
    rounds: int
    consistent: bool
    source_rmse: float


@dataclasses.dataclass(frozen=True)
class Steps:
    """One panel's regressions, and the settings of step two."""

    panel: Panel
    form: PortfolioForm
    job: Job
    adjustment: str
    bias_draws: int
    across: int

    @property
    def present(self) -> np.ndarray:
        """Which yields are observed."""
        return np.isfinite(self.panel.yields)

    @property
    def shocks(self) -> np.ndarray:
        """Which coordinates are `Σ`'s."""
        return self.form.labels() == "shocks"

    @property
    def simulated(self) -> bool:
        """Whether prices are simulated, so that small gains are dear, and lost in their Monte Carlo error."""
        return "paths" in dict(self.form.options)

    @property
    def rows_per_step(self) -> float:
        """The data's periods in one pricing period."""
        return periods_per_year(self.panel.frequency) / self.form.steps

    def tolerance(self, usual: float) -> float:
        """The relative gain at which a search stops."""
        return _SIMULATED_TOLERANCE if self.simulated else usual

    def task(self, start: Any, free: Any, iterations: int, tolerance: float = 1e-6) -> Task:
        """A search of the panel from a start's coordinates and factors."""
        return Task(
            self.panel.yields, start[0], start[1], np.broadcast_to(free, self.shocks.shape), iterations, tolerance
        )

    @property
    def block(self) -> int:
        """The searches that a device runs at a time: one on a CPU, and on a GPU all the starts side by side."""
        return self.job.layout.block_size(1, 1 if self.simulated else _SIDE_BY_SIDE)

    def stage(self, form: PortfolioForm | None = None) -> Stage:
        """The compiled search. Asking for it starts its compiling."""
        task = self.task(
            (np.zeros(len(self.shocks)), padded(np.zeros((len(self.present), self.form.factors)))), True, 0
        )
        blank = jax.tree.map(lambda leaf: np.asarray(leaf)[None], task._replace(yields=padded(task.yields)))
        return Stage(Each(improve), (form or self.form).padded(), blank_block(blank, self.block), self.job.layout)

    def run(self, tasks: list[Task], form: PortfolioForm | None = None) -> Any:
        """The tasks' outcomes, stacked."""
        batch = jax.tree.map(lambda *leaves: np.stack(leaves), *tasks)
        batch = batch._replace(yields=padded(batch.yields, np.nan, axis=1), factors=padded(batch.factors, axis=1))
        found, dates = in_blocks(self.stage(form), batch, self.block, self.job.layout), len(self.panel.dates)
        linearised = Linearised(*(part[..., :dates] for part in found.linearised))
        return found._replace(factors=found.factors[:, :dates], settled=found.settled[:, :dates], linearised=linearised)

    def kept(self, name: str, tasks: list[Task], form: PortfolioForm | None = None) -> list[Outcome]:
        """The same as a step of the checkpoint, one by one and without their derivatives."""
        found = self.job.monitor.keep(name, lambda: dict(zip(_KEPT, self.run(tasks, form), strict=False)))
        return [Outcome(*(found[key][row] for key in _KEPT), None) for row in range(len(tasks))]  # type: ignore[arg-type,call-arg]

    def settle(self, outcomes: list[Outcome], form: PortfolioForm | None = None) -> list[Outcome]:
        """The outcomes with every date's factors solved in full, and with their derivatives."""
        found = self.run([self.task(outcome, False, 1) for outcome in outcomes], form)
        rows = [jax.tree.map(lambda leaf, row=row: leaf[row], found) for row in range(len(outcomes))]
        return [
            row._replace(converged=old.converged, settled=row.settled & self._pinned(row))
            for row, old in zip(rows, outcomes, strict=True)
        ]

    def _pinned(self, outcome: Outcome) -> np.ndarray:
        """Where yields lie under a bound the factors run off, until they move no price. Such a date's standard
        error is then larger than the portfolios' shocks.
        """
        if not self.form.kind.floored or not np.isfinite(outcome.linearised.slopes).all():
            return np.ones(len(self.present), bool)
        least = np.linalg.svd(outcome.linearised.slopes.T, compute_uv=False)[:, -1]
        whole = np.isfinite(self.panel.yields).sum(axis=1) > self.form.factors
        return ~whole | (outcome.rmse / 100 < least * np.linalg.norm(self.form.shock_unit, 2))

    def step_one(self, starts: int) -> tuple[list[Outcome], list[Outcome]]:
        """The best few distinct optima, and the best fits while `Σ` was still held at the observed portfolios'."""
        rng = generator(self.job.seed, "starts")
        filled = self.panel.filled()
        size = max(2, self.block) * len(self.job.layout.devices)
        if not self.job.monitor.resuming:
            self.stage(self.form.rough())
            self.stage()
        if isinstance(self.job.start, np.ndarray):
            return self._from_optimum(self.job.start)
        found: list[Any] = [self.form.start(filled, rng) for _ in range(starts)]
        if (earlier := earlier_coordinates(self.job, "regression", len(self.shocks))) is not None:
            factors = self.form.rough_factors(filled, float(self.form.floor(earlier)))
            found = [(np.where(self.shocks, found[0][0], earlier), factors), found[0]]
            starts = 2
        for index, (share, iterations, moves) in enumerate(_ROUNDS):
            chosen, free = found[: math.ceil(starts / share)], moves | ~self.shocks
            tasks = [self.task(start, free, iterations, _STEP_ONE_TOLERANCE) for start in chosen]
            found = []
            for first in range(0, len(tasks), size):
                self.job.monitor.progress("Step one", index + first / len(tasks), len(_ROUNDS) + 1)
                found += self.kept(f"one-{index}-{first}-{size}", tasks[first : first + size], self.form.rough())
            found = _distinct(found)
            if not found:
                raise InputError("No start gives finite yields. Check that the yields are in annual percent (--units).")
            if not moves:
                held = found[:_FINALISTS]
        tasks = [self.task(each, True, 1000, _STEP_ONE_TOLERANCE) for each in found[:_FINALISTS]]
        if self.simulated:
            found = _distinct(self.kept("one-rough", tasks, self.form.rough()))
            tasks = [self.task(each, True, 100, _SIMULATED_TOLERANCE) for each in found]
        found = _distinct(self.kept("one-final", tasks))
        self.job.monitor.progress("Step one", 1, 1, f"RMSE {found[0].rmse:.3f} bp")
        return found, held

    def _from_optimum(self, optimum: np.ndarray) -> tuple[list[Outcome], list[Outcome]]:
        """The same from a user's own optimum, with no search. It is only climbed to where the later steps need it."""
        coordinates, filled = self.form.join(self.form.split(optimum)), self.panel.filled()
        factors = self.form.rough_factors(filled, float(self.form.floor(coordinates)))
        observed = np.where(self.shocks, self.form.start(filled, generator(self.job.seed, "starts"))[0], coordinates)
        tolerance = self.tolerance(_STEP_ONE_TOLERANCE)
        tasks = [self.task((coordinates, factors), True, 1000, tolerance)]
        own, held = self.kept("one-own", [*tasks, self.task((observed, factors), ~self.shocks, 40, tolerance)])
        if not np.isfinite(own.rmse):
            raise InputError(
                "The coordinates given as start have no finite yields. Check that StepOne is finite there."
            )
        self.job.monitor.progress("Step one", 1, 1, f"RMSE {own.rmse:.3f} bp")
        return [own], _distinct([held])

    def step_two(self, outcome: Outcome) -> tuple[Measured, StepTwo, float]:
        """The factors' VAR."""
        usable = solvable_dates(self.panel, self.form.factors) & outcome.settled
        if np.sum(usable[1:] & usable[:-1]) <= 2 * self.form.factors + 1:
            raise np.linalg.LinAlgError("Too few dates have factors.")
        measured, share = tempered(
            measured_factors(outcome.factors, outcome.linearised, self.present, usable, self.across)
        )
        rng = generator(self.job.seed, "bias")
        return measured, estimate_dynamics(measured, self.adjustment, self.bias_draws, rng), share

    def _with_shocks(self, outcome: Outcome, dynamics: StepTwo) -> np.ndarray:
        return self.form.with_shocks(outcome.coordinates, over_steps(dynamics.var, self.rows_per_step).covariance)

    def _round(self, before: Estimate, name: str, form: PortfolioForm) -> Estimate:
        """Step three given the VAR before, and step two on its factors."""
        start = (self._with_shocks(before.third, before.dynamics), before.third.factors)
        task = self.task(start, ~self.shocks, 200, self.tolerance(1e-6))
        (third,) = self.settle(self.kept(f"{name}-{before.rounds}", [task], form), form)
        second = self.step_two(third)
        mismatch = shock_mismatch(before.dynamics.var.covariance, second[1].var.covariance)
        consistent = bool(third.converged and mismatch <= _SETTLED_SHOCKS)
        return Estimate(before.first, third, *second, before.rounds + 1, consistent, before.source_rmse)

    def later_steps(self, first: Outcome, source: Outcome, name: str, form: PortfolioForm) -> Estimate:
        """Steps two and three, repeated while step three's factors have other shocks than it was given.

        Near a bound the two can feed each other without end. Then the first round stands, as in the paper.
        """
        once = last = self._round(Estimate(first, source, *self.step_two(source), 0, False, source.rmse), name, form)
        with _unless_singular():
            while not last.consistent and last.rounds < _REPEATS and last.third.rmse < _RUINED * once.third.rmse:
                last = self._round(last, name, form)
        return last if last.consistent and last.third.rmse < _RUINED * once.third.rmse + 1e-6 else once

    def estimate(self, starts: int) -> Estimate:
        """Step one can owe its best fit to an absurd `Σ`, and then leaves step three a poor start. So unless
        step three comes close to it, the later steps also run from the runners-up, and the best result stands.
        Simulated prices are rough until that result's last round.
        """
        (optima, held), estimates = self.step_one(starts), []
        form = self.form.rough() if self.simulated else self.form
        (first,) = self.settle(optima[:1])
        sources = self.settle([optima[0], *held, *optima[1:]], form)
        for rank, source in enumerate(sources):
            self.job.monitor.progress("Steps two and three", rank, len(sources))
            with _unless_singular():
                estimates.append(self.later_steps(first, source, f"three-{rank}", form))
            if any(each.consistent and each.third.rmse < _CLOSE * first.rmse for each in estimates):
                break
        if not estimates:
            raise InputError("The factors found are collinear or unsolved, so they have no VAR. Use fewer factors.")
        limit = _RUINED * min(each.third.rmse for each in estimates) + 1e-6
        # Rounding is no reason to prefer a later source.
        best = min(
            (each for each in estimates if each.third.rmse < limit),
            key=lambda each: (not each.consistent, np.round(np.log(each.third.rmse + 1e-9), 3)),
        )
        if self.simulated:
            best = self._round(best, "three-final", self.form)
        self.job.monitor.progress("Steps two and three", 1, 1)
        return best


@contextlib.contextmanager
def _unless_singular() -> Iterator[None]:
    """Leave the block if the factors in it have no VAR."""
    with contextlib.suppress(np.linalg.LinAlgError, FloatingPointError), np.errstate(over="raise"):
        yield


def shock_mismatch(covariance: np.ndarray, other: np.ndarray) -> float:
    """The largest log ratio of two covariances' standard deviations, over all directions."""
    return float(np.abs(np.log(np.abs(np.linalg.eigvals(np.linalg.solve(covariance, other))))).max() / 2)


def _distinct(outcomes: list[Outcome]) -> list[Outcome]:
    """The best first, without failures, and with one of those that came to rest at the same fit."""
    kept: list[Outcome] = []
    for outcome in sorted(outcomes, key=lambda each: each.rmse):
        if np.isfinite(outcome.rmse) and not (kept and outcome.converged and outcome.rmse < 1.0001 * kept[-1].rmse):
            kept.append(outcome)
    return kept
