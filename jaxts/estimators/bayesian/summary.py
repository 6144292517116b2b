"""The way from posterior draws to a `Fit`, with its warnings."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxts.data.panel import Panel
from jaxts.estimators.bayesian.evidence import evidence
from jaxts.estimators.bayesian.warm_start import WarmStart
from jaxts.estimators.likelihood.engine import Engine, Probes
from jaxts.estimators.likelihood.posterior import Posterior
from jaxts.estimators.likelihood.probe import Point, at_point, draw_ensemble, evenly_spaced
from jaxts.estimators.likelihood.record import with_prior
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.estimators.uncertainty import parameter_table
from jaxts.filters.gaussian import GaussianFilter
from jaxts.results.fit import Fit, by_chain_and_draw, factor_frame
from jaxts.samplers.chains import Job
from jaxts.samplers.convergence import geweke, longest_stay, standard_error
from jaxts.samplers.monitor import Arrays
from jaxts.samplers.stopping import TARGET_ESS, TARGET_RHAT, Sample
from jaxts.specifications.table import Table

_PRESSING = 0.2  # standard deviations between a bound and the 5% of draws nearest to it
_REMEDIES = {"mean_yields": "range of mean yields (--mean-yields)", "rising": "rising mean yields (--no-rising)"}
_MOST_TERMS = 1_000_000  # log-likelihoods by draw and date that a fit keeps: 8 MB


class Drawn(NamedTuple):
    """A sampler's draws, with its own details and warnings.

    `target` is the posterior that the chains ran on, and `evidence` has any estimates that the sampler made itself.
    """

    sample: Sample
    target: Posterior
    details: dict[str, Any]
    warnings: list[str]
    evidence: dict[str, Any] | None = None


def _presses(gaps: np.ndarray) -> bool:
    return bool(np.isfinite(gaps).all() and np.quantile(gaps, 0.05) < _PRESSING * gaps.std())


def pressing_warnings(table: Table, draws: np.ndarray, slacks: dict[str, np.ndarray]) -> list[str]:
    """Name each bound or restriction of the prior that cuts into the posterior."""
    flat, bounds = draws.reshape(-1, draws.shape[-1]), []
    ranges = map(table.only_free, (table.lower, table.upper))
    for name, values, lower, upper in zip(table.free_names, flat.T, *ranges, strict=True):
        if _presses(values - lower):
            bounds.append(f"{name} ≥ {lower:g}")
        if _presses(upper - values):
            bounds.append(f"{name} ≤ {upper:g}")
    pressed = [f"{', '.join(bounds)} (--bound)"] if bounds else []
    pressed += [_REMEDIES.get(name, name) for name, slack in slacks.items() if _presses(slack)]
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
        f"{more}, use a longer sample or a simpler model, narrow the prior (--bound), or try --method {rival}."
    ]


def _stuck_warnings(draws: np.ndarray) -> list[str]:
    stay = longest_stay(draws)
    if stay < max(200, draws.shape[1] // 4):
        return []
    return [f"A chain is stuck: it stayed at one point for {stay} draws. Try another --seed or --method."]


def _point_estimate(smoother: YieldPosterior, trace: Arrays, probes: Probes, job: Job) -> tuple[Point, str]:
    """The posterior mean, unless it is a clearly worse model than another centre, as a mean over mirror modes is."""
    means = trace["parameters"].mean(axis=(0, 1))
    mean = at_point(smoother, means, job, repeats=16)
    coordinates = trace["position"].mean(axis=(0, 1))[None]
    middle = smoother.verdicts(coordinates, job.layout).parameters[0]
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


def summarised(method: str, drawn: Drawn) -> dict[str, Any]:
    """The fields of a result that follow from the draws alone, whatever the model."""
    sample, trace, names = drawn.sample, drawn.sample.trace, drawn.target.names
    draws = trace["parameters"]
    summary, stuck = posterior_table(names, draws, sample.ess, sample.rhat), _stuck_warnings(draws[..., 0])
    warnings = drawn.warnings
    if sample.sound:
        warnings = ([] if sample.converged else _convergence_warnings(method, sample, summary)) + stuck + warnings
    details: dict[str, Any] = {"draws": "posterior", "likelihood": "exact", "filter": drawn.target.filter.name}
    details |= {"chains": len(draws), "draws_per_chain": draws.shape[1], "discarded_per_chain": sample.discarded}
    details["out_of_time"] = sample.out_of_time and sample.sound
    counts = {drawn.target.builder.failure: "failures", "proposals_outside_prior": "walls"}
    details |= {label: trace[name].sum() for label, name in counts.items() if name in trace}
    statistics = {name: values for name, values in trace.items() if values.ndim == 2 and not name.startswith("log_")}
    if "log_density" in trace:
        statistics["lp"] = trace["log_density"]
    if "divergences" in trace:
        statistics["diverging"] = trace["divergences"] > 0
    return {
        "method": method,
        "parameters": summary,
        "draws": by_chain_and_draw(dict(zip(names, np.moveaxis(draws, 2, 0), strict=True))),
        "sample_stats": by_chain_and_draw(statistics) if statistics else xr.Dataset(),
        "converged": sample.converged and not stuck,
        "warnings": tuple(warnings),
        "details": details | drawn.details,
    }


def by_date(positions: np.ndarray, dates: Any, name: str, terms: Callable[[np.ndarray], np.ndarray]) -> xr.Dataset:
    """ArviZ's `log_likelihood` group: each date's predictive log density at each draw, or at every so many."""
    chains, length, size = positions.shape
    kept = np.arange(0, length, -(-chains * length * len(dates) // _MOST_TERMS))
    values = terms(positions[:, kept].reshape(-1, size)).reshape(chains, len(kept), len(dates))
    labels = {"chain": np.arange(chains), "draw": kept, "date": dates}
    return xr.Dataset({name: (tuple(labels), values)}, coords=labels)


def posterior_fit(method: str, start: WarmStart, panel: Panel, drawn: Drawn, job: Job, seen: float = 0) -> Fit:
    """Summarise draws, and add factors and evidence by the warm start's exact filter.

    The evidence leaves out the first `seen` share of each chain, for a mixture that was fitted to it.
    """
    job.monitor.progress("Factors and evidence", 0, 1)
    smoother, target, trace, fields = start.posterior, drawn.target, drawn.sample.trace, summarised(method, drawn)
    assert isinstance(smoother, YieldPosterior) and isinstance(target, YieldPosterior)
    positions = trace["position"]
    ensemble, probes = draw_ensemble(smoother, trace["parameters"], job)
    point, kind = _point_estimate(smoother, trace, probes, job)
    warnings = smoother.builder.doubts(point.model) if smoother.filter.stochastic else []
    warnings += start.warnings + pressing_warnings(smoother.table, trace["parameters"], probes.slack)
    if kind != "posterior mean":
        warnings.append(
            "The posterior is curved or has several modes, so the means in the table do not make a good model. "
            f"model.json, the factors and the fitted yields are at the {kind}."
        )
    shares = np.broadcast_to(np.linspace(0, 1, positions.shape[1])[:, None], (*positions.shape[:2], 1))
    used = evenly_spaced(shares)[:, 0] >= seen
    probed = (evenly_spaced(positions)[used], probes.loglik[used])
    estimates = evidence(smoother, start.kernel.mixture, positions, *probed, job) | (drawn.evidence or {})
    fields["details"] |= {"point_estimate": kind, "modes": start.modes, "evidence": estimates}
    fields["warnings"] += tuple(warnings)
    if isinstance(target.filter, GaussianFilter):
        engine = Engine(target, job.layout)
        fields["log_likelihood"] = by_date(positions, panel.dates.to_numpy(), "yields", lambda x: engine.scores(x)[1])
    job.monitor.progress("Factors and evidence", 1, 1)
    factors = factor_frame(panel, point.factors)
    fit = Fit(model=point.model, panel=panel, factors=factors, ensemble=ensemble, loglik=point.loglik, **fields)
    return with_prior(fit, smoother.prior)
