"""What the posterior samplers share: their settings, and the way from draws to a `Fit`."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxts.data.panel import Panel
from jaxts.errors import require_count
from jaxts.estimators.asymptotics import parameter_table
from jaxts.estimators.method import Method
from jaxts.estimators.posterior import Posterior
from jaxts.estimators.probe import Probes, at_point, draw_ensemble
from jaxts.numerics.devices import Layout
from jaxts.results.fit import Fit, by_chain_and_draw, factor_frame
from jaxts.samplers.chains import Job
from jaxts.samplers.convergence import geweke, standard_error
from jaxts.samplers.stopping import TARGET_ESS, TARGET_RHAT, Plan, Sample
from jaxts.specifications.table import Table

_PRESSING = 0.2  # standard deviations between a bound and the 5% of draws nearest to it
_REMEDIES = {"mean_yields": "range of mean yields (--mean-yields)", "rising": "rising mean yields (--no-rising)"}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sampler(Method):
    """Runs `chains` until every parameter has a bulk ESS of 400 and an R-hat of 1.02 or less, or until
    each has `max_draws`. `draws` fixes the length instead. `starts` is for the first, global search.
    """

    models: ClassVar[tuple[str, ...]] = ("gaussian", "quadratic")
    chains: int | None = None
    draws: int | None = None
    warmup: int | None = None
    max_draws: int = 100_000
    starts: int = 32

    def __post_init__(self) -> None:
        for name, least in (("chains", 1), ("draws", 1), ("warmup", 0), ("max_draws", 1), ("starts", 1)):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), least)

    def chain_count(self, layout: Layout) -> int:
        """Four chains on a CPU."""
        return self.chains or 4

    def plan(self, warmup: int, layout: Layout) -> Plan:
        """The lengths, given the method's own length of warm-up."""
        return Plan(warmup if self.warmup is None else self.warmup, self.draws, self.max_draws)


def _presses(gaps: np.ndarray) -> bool:
    return bool(np.isfinite(gaps).all() and np.quantile(gaps, 0.05) < _PRESSING * gaps.std())


def prior_warnings(table: Table, draws: np.ndarray, probes: Probes) -> list[str]:
    """Name each bound or restriction of the prior that cuts into the posterior."""
    flat, bounds = draws.reshape(-1, draws.shape[-1]), []
    for name, values, lower, upper in zip(table.names, flat.T, table.lower, table.upper, strict=True):
        bounds += [f"{name} ≥ {lower:g}"] * _presses(values - lower) + [f"{name} ≤ {upper:g}"] * _presses(
            upper - values
        )
    pressed = [f"{', '.join(bounds)} (--bound)"] if bounds else []
    pressed += [_REMEDIES.get(name, name) for name, slack in probes.slack.items() if _presses(slack)]
    return [f"The posterior presses on the prior, which so shapes it: {'; '.join(pressed)}."] if pressed else []


def _convergence_warnings(summary: pd.DataFrame) -> list[str]:
    slowest, widest = summary["ess"].idxmin(), summary["rhat"].idxmax()
    return [
        f"The chains did not converge: the least ESS is {summary['ess'].min():.0f} ({slowest}; {TARGET_ESS} wanted) "
        f"and the largest R-hat is {summary['rhat'].max():.3f} ({widest}; {TARGET_RHAT} wanted). "
        "Allow more draws (--draws, --max-draws), or use fewer factors."
    ]


def posterior_fit(
    method: str,
    smoother: Posterior,
    panel: Panel,
    sample: Sample,
    job: Job,
    details: dict[str, Any],
    warnings: list[str],
) -> Fit:
    """Summarise draws, and add factors by the smoother's filter."""
    job.monitor.progress("Factors", 0, 1)
    table, trace = smoother.parameterization.table, sample.trace
    draws, series = trace["parameters"], np.moveaxis(trace["parameters"], 2, 0)
    summary = parameter_table(table.names, draws.mean(axis=(0, 1)), draws).assign(
        ess=sample.ess, rhat=sample.rhat, mcse=[standard_error(x) for x in series], geweke=[geweke(x) for x in series]
    )
    ensemble, probes = draw_ensemble(smoother, draws, job)
    warnings = ([] if sample.converged else _convergence_warnings(summary)) + warnings
    warnings += prior_warnings(table, draws, probes)
    point, kind = at_point(smoother, summary["estimate"].to_numpy(), job), "posterior mean"
    if not (point.admitted and point.loglik > np.quantile(probes.loglik, 0.01)):
        best = draws.reshape(-1, len(series))[trace["loglik"].argmax()]
        point, kind = at_point(smoother, best, job), "most likely draw"
        warnings.append(
            "The posterior is curved or has several modes, and its mean is a poor model. The table shows the "
            "means; model.json, the factors and the fitted yields are those of the most likely draw."
        )
    statistics = {name: values for name, values in trace.items() if values.ndim == 2 and name != "log_density"}
    job.monitor.progress("Factors", 1, 1)
    return Fit(
        model=point.model,
        panel=panel,
        method=method,
        parameters=summary,
        draws=by_chain_and_draw(dict(zip(table.names, series, strict=True))),
        sample_stats=by_chain_and_draw(statistics | {"lp": trace["log_density"]}),
        factors=factor_frame(panel, point.factors),
        ensemble=ensemble,
        loglik=point.loglik,
        converged=sample.converged,
        warnings=tuple(warnings),
        details={
            "draws": "posterior",
            "point_estimate": kind,
            "chains": draws.shape[0],
            "draws_per_chain": draws.shape[1],
            "discarded_per_chain": sample.discarded,
            "failed_likelihoods": int(trace["failures"].sum()),
            "proposals_outside_prior": int(trace["walls"].sum()),
        }
        | details,
    )
