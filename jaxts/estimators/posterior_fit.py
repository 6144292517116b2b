"""The way from posterior draws to a `Fit`, with its warnings."""

from typing import Any

import numpy as np
import pandas as pd

from jaxts.data.panel import Panel
from jaxts.estimators.asymptotics import parameter_table
from jaxts.estimators.engine import Probes
from jaxts.estimators.evidence import evidence
from jaxts.estimators.posterior import Posterior
from jaxts.estimators.probe import Point, at_point, draw_ensemble, evenly_spaced, to_parameters
from jaxts.estimators.warm_start import WarmStart
from jaxts.results.fit import Fit, by_chain_and_draw, factor_frame
from jaxts.samplers.chains import Job
from jaxts.samplers.convergence import geweke, longest_stay, standard_error
from jaxts.samplers.monitor import Arrays
from jaxts.samplers.stopping import TARGET_ESS, TARGET_RHAT, Sample
from jaxts.specifications.table import Table

_PRESSING = 0.2  # standard deviations between a bound and the 5% of draws nearest to it
_REMEDIES = {"mean_yields": "range of mean yields (--mean-yields)", "rising": "rising mean yields (--no-rising)"}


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


def _convergence_warnings(method: str, sample: Sample, summary: pd.DataFrame) -> list[str]:
    slowest, widest = summary["ess"].idxmin(), summary["rhat"].idxmax()
    rival = "smc, which crosses between modes" if method == "pmmh" else "pmmh, which usually mixes fastest"
    more = "Allow more draws (--draws, --max-draws)"
    if sample.out_of_time:
        more = f"They ran out of time{'' if sample.warm else ' in the warm-up'}. Allow more (--max-minutes)"
    return [
        f"The chains did not converge: the least ESS is {summary['ess'].min():.0f} ({slowest}; {TARGET_ESS} wanted) "
        f"and the largest R-hat is {summary['rhat'].max():.3f} ({widest}; {TARGET_RHAT} wanted). "
        f"{more}, use a longer sample or fewer factors, narrow the prior (--bound), or try --method {rival}."
    ]


def _stuck_warnings(draws: np.ndarray) -> list[str]:
    stay = longest_stay(draws)
    if stay < max(200, draws.shape[1] // 4):
        return []
    return [f"A chain is stuck: it stayed at one point for {stay} draws. Try another --seed or --method."]


def _point_estimate(smoother: Posterior, trace: Arrays, probes: Probes, job: Job) -> tuple[Point, str]:
    """The posterior mean, unless it is a clearly worse model than another centre, as a mean over mirror modes is."""
    means = trace["parameters"].mean(axis=(0, 1))
    mean = at_point(smoother, means, job, repeats=16)
    coordinates = trace["position"].mean(axis=(0, 1))[None]
    middle = to_parameters(smoother, coordinates, job)[0][0]
    centre = at_point(smoother, middle, job, repeats=16)
    typical = np.median(probes.loglik)
    if mean.admitted and mean.loglik > max(typical, centre.loglik - 2):
        return at_point(smoother, means, job), "posterior mean"
    if centre.admitted and centre.loglik > typical:
        return at_point(smoother, middle, job), "mean in the sampler's coordinates"
    return at_point(smoother, evenly_spaced(trace["parameters"])[probes.loglik.argmax()], job), "most likely draw"


def posterior_table(names: list[str], draws: np.ndarray, ess: Any, rhat: Any) -> pd.DataFrame:
    """The table of draws by chain, draw and parameter, with numerical standard errors and Geweke's diagnostic."""
    series = np.moveaxis(draws, 2, 0)
    return parameter_table(names, draws.mean(axis=(0, 1)), draws).assign(
        ess=ess, rhat=rhat, mcse=[standard_error(x) for x in series], geweke=[geweke(x) for x in series]
    )


def posterior_fit(
    method: str, start: WarmStart, panel: Panel, sample: Sample, job: Job, details: dict[str, Any], warnings: list[str]
) -> Fit:
    """Summarise draws, and add factors and evidence by the warm start's exact filter."""
    job.monitor.progress("Factors and evidence", 0, 1)
    smoother, trace = start.posterior, sample.trace
    table = smoother.parameterization.table
    draws = trace["parameters"]
    series = np.moveaxis(trace["parameters"], 2, 0)
    summary = posterior_table(table.names, draws, sample.ess, sample.rhat)
    ensemble, probes = draw_ensemble(smoother, draws, job)
    stuck = _stuck_warnings(series[0])
    if sample.sound:
        warnings = ([] if sample.converged else _convergence_warnings(method, sample, summary)) + stuck + warnings
    point, kind = _point_estimate(smoother, trace, probes, job)
    if smoother.filter.stochastic:
        warnings += smoother.parameterization.doubts(point.model)
    warnings += start.warnings
    warnings += prior_warnings(table, draws, probes)
    if kind != "posterior mean":
        warnings.append(
            "The posterior is curved or has several modes, so the means in the table do not make a good model. "
            f"model.json, the factors and the fitted yields are at the {kind}."
        )
    shared: dict[str, Any] = {
        "draws": "posterior",
        "likelihood": "exact",
        "filter": smoother.filter.name,
        "point_estimate": kind,
    }
    shared |= {"chains": len(draws), "draws_per_chain": draws.shape[1], "discarded_per_chain": sample.discarded}
    shared["out_of_time"] = sample.out_of_time and sample.sound
    counts = {smoother.parameterization.failure: "failures", "proposals_outside_prior": "walls"}
    shared |= {label: trace[name].sum() for label, name in counts.items() if name in trace}
    estimates = evidence(
        smoother, start.kernel.mixture, trace["position"], evenly_spaced(trace["position"]), probes, job
    )
    statistics = {name: values for name, values in trace.items() if values.ndim == 2 and not name.startswith("log_")}
    job.monitor.progress("Factors and evidence", 1, 1)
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
        converged=sample.converged and not stuck,
        warnings=tuple(warnings),
        details=shared | {"modes": start.modes, "evidence": estimates} | details,
    )
