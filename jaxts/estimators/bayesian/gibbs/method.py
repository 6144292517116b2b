"""The method's settings, and the way from its sweeps to a `Fit`."""

import dataclasses
import math
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxts.data.panel import Panel
from jaxts.data.series import checked_series
from jaxts.errors import require_count
from jaxts.estimators.bayesian.gibbs.demand import TERMS, Demand, aligned
from jaxts.estimators.bayesian.gibbs.sweep import SHOCKS, WALKS, State, Sweep
from jaxts.estimators.bayesian.sampler import Sampler
from jaxts.estimators.bayesian.summary import Drawn, posterior_fit, posterior_table
from jaxts.estimators.bayesian.warm_start import WarmStart
from jaxts.estimators.likelihood.probe import evenly_spaced
from jaxts.estimators.method import SAMPLING
from jaxts.limits import MOST_STEPS
from jaxts.numerics.padding import padded
from jaxts.results.fit import Fit, by_chain_and_draw
from jaxts.samplers.chains import Chains, Chunk, Job
from jaxts.samplers.convergence import bulk_ess, rhat
from jaxts.samplers.stopping import sample
from jaxts.specifications import Habitat, Specification

_SWEEPS_PER_CHUNK = 1000  # over all chains


def _with_demand(fit: Fit, series: pd.DataFrame, draws: np.ndarray) -> Fit:
    names = [f"{name}.{term}" for name in series for term in TERMS]
    draws = draws.reshape(*draws.shape[:2], -1)
    each = np.moveaxis(draws, 2, 0)
    table = posterior_table(names, draws, [bulk_ess(x) for x in each], [rhat(x) for x in each])
    return dataclasses.replace(
        fit,
        parameters=pd.concat([fit.parameters, table]),
        draws=fit.draws.merge(by_chain_and_draw(dict(zip(names, each, strict=True)))),
        demand=series,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Gibbs(Sampler):
    """Draws the factors, and then each parameter given them. With `integrate`, each sweep also moves all the
    parameters with the factors integrated out.

    `warmup` counts sweeps, and one in `thin` of the later ones is kept as a draw. `demand` is a file or a frame of
    series to regress on the factors. The paper's run is `Gibbs(warmup=40_000, draws=2000, thin=20, integrate=False)`.

    Args:
        chains: Their number. By default there are 4 on a CPU, and 256 on a GPU.
        draws: The draws of each chain. By default they go on until the ESS is 400 and R-hat at most 1.02.
        warmup: The sweeps that each chain discards first.
        max_draws: The draws of each chain at which it stops, converged or not.
        max_minutes: The time allowed until the last draw.
        starts: The starting points of the search for the best fit.
        thin: The sweeps for each draw that is kept.
        integrate: Whether to move all the parameters together too.
        demand: Series to regress on the factors.

    Example:
        >>> method = jaxts.Gibbs(thin=10)
    """

    name: ClassVar[str] = "gibbs"
    carries: ClassVar[bool] = False
    usual: ClassVar[Specification | None] = Habitat()
    supports: ClassVar[frozenset[str]] = SAMPLING - {"errors", "forwards", "other data"}
    max_draws: int = 20_000
    thin: int = 2
    integrate: bool = True
    demand: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("thin", self.thin, most=MOST_STEPS)
        object.__setattr__(self, "demand", checked_series(self.demand, "demand"))

    def check(self, panel: Panel, specification: Specification) -> None:
        specification.bind(panel)
        if self.demand is not None:
            aligned(panel, self.demand)

    def draw(self, start: WarmStart, job: Job, demand: Demand | None = None) -> Drawn:
        plan, target = self.plan(1000, job.layout), start.posterior
        kernel = Sweep(start.kernel if self.integrate else None, demand, plan.warmup // 2)
        drawn = target.table.with_fixed(target.verdicts(evenly_spaced(start.positions), job.layout).parameters)
        steps = drawn.std(axis=0)[[target.table.names.index(name) for name in WALKS]] / 8
        states = State.at(self.first_positions(start, job.layout), steps)
        chunk = Chunk(max(_SWEEPS_PER_CHUNK // self.thin // len(states.position), 5), self.thin)
        chains = Chains("gibbs", kernel, start.posterior, states, chunk, job, earlier=[start.positions])
        result = sample(chains, dataclasses.replace(plan, warmup=math.ceil(plan.warmup / self.thin)))
        rates = dict(zip(WALKS + SHOCKS, result.trace["accepted"].mean(axis=(0, 1)), strict=True))
        rates = {name: rate for name, rate in rates.items() if name in target.names}
        warnings = []
        if self.integrate:
            rates["integrated"] = np.mean(result.trace["accepted_stage"] > 0)
        elif not result.converged:
            warnings.append("Given the factors, small pricing errors pin the parameters down. Leave --integrate on.")
        details = {"thin": self.thin, "acceptance_rate": result.trace["accepted"].mean(), "acceptance": rates}
        details["steps"] = dict(zip(WALKS, result.trace["steps"][:, -1].T, strict=True))
        return Drawn(result, target, details, warnings)

    def estimate(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        start, series = self.warm_start(panel, specification, job), self.demand and aligned(panel, self.demand)
        drawn = self.draw(start, job, None if series is None else Demand(padded(series.to_numpy(), np.nan)))
        fit = posterior_fit(self.name, start, panel, drawn, job)
        return fit if series is None else _with_demand(fit, series, drawn.sample.trace["demand"])
