"""Term premia as they would have been estimated at the time."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from jaxts.analysis.bands import PERCENT, chosen_maturities, require_own_frequency
from jaxts.analysis.long_run import endpoint
from jaxts.analysis.parts import LEVELS
from jaxts.analysis.premia import term_premia
from jaxts.data.calendar import date_range
from jaxts.data.panel import Panel
from jaxts.errors import InputError, require_count, require_kind
from jaxts.estimators.bayesian.moving_on import Carried
from jaxts.estimators.bayesian.sampler import Sampler
from jaxts.estimators.bayesian.summary import with_factors
from jaxts.estimators.fit import fit as estimate
from jaxts.estimators.fit import method_of, specification_of
from jaxts.estimators.job import Run
from jaxts.estimators.method import Method
from jaxts.results.checkpoint import Progress
from jaxts.results.fit import Ensemble, Fit, factor_frame
from jaxts.samplers.chains import Job
from jaxts.units import Maturities


def _last_date(fit: Fit, panel: Panel, found: Carried, job: Job) -> Fit:
    """The fit with carried draws in place of its own, on the last of the panel's dates alone."""
    _, ensemble, _, point, _ = with_factors(found.start.posterior, found.drawn.sample.trace, job)
    last = Panel(panel.dates[-1:], panel.maturities, panel.filled()[-1:], panel.frequency)
    return dataclasses.replace(
        fit,
        model=point.model.on_dates(last.iso_dates),
        panel=last,
        factors=factor_frame(last, point.factors[-1:], point.model.unpriced),
        ensemble=Ensemble(ensemble.models.on_dates(last.iso_dates), ensemble.paths[:, -1:]),
        converged=found.drawn.sample.converged,
        checks=None,
    )


def _vintages(fit: Fit, rows: np.ndarray, method: Method) -> Iterator[tuple[Fit, float]]:
    """The estimate on each of these rows' dates, and the log score of the dates since the estimate before.

    Nothing of the fit's own estimate is used, since that has seen later dates.
    """
    specification, previous = specification_of(fit.recipe), None
    if not (isinstance(method, Sampler) and method.carries):
        for row in rows:
            latest = estimate(fit.panel.until(row), specification, method, seed=fit.seed, start=previous)
            previous = latest if latest.converged else None
            yield latest, np.nan
        return
    with Run(fit.seed, "auto", None).job(method) as job:
        first = estimate(fit.panel.until(rows[0] - 1), specification, method, seed=fit.seed)
        population, before = method.population(first, specification, job), 0.0
        for panel in map(fit.panel.until, rows):
            if found := method.carried(population, panel, specification, job):
                yield _last_date(first, panel, found, job), found.log_evidence - before
                population, before = found.population, found.log_evidence
            else:
                first = estimate(panel, specification, method, seed=fit.seed)
                yield first, np.nan
                population, before = method.population(first, specification, job), 0.0


def real_time_premia(
    fit: Fit,
    start: Any,
    end: Any = None,
    maturities: Maturities | None = "10y",
    *,
    every: int = 1,
    method: Method | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Estimate a fit's model again on each date, from the yields up to then, and keep that date's premium.

    Args:
        fit: Gives the data, the model and the premia to compare with.
        start, end: The first and the last date, as for `read_yields`.
        maturities: Those of the premia.
        every: How many periods apart the dates are. The last date is always among them.
        method: By default the fit's own. A sampler carries its draws from date to date, and any other method
            starts from its last estimate.
        progress: As for `jaxts.fit`.

    Returns:
        By date and maturity, in percentage points: the `real_time` premium with its 90% `real_time_band`, and the fit's
        `full_sample` premium. By date: the long-run rate as it was then estimated, `endpoint`, from `endpoint_q05`
        to `endpoint_q95`, and `converged`. A sampler also gives the `log_score`: the log predictive density of the data
        since the date before. Macro series are today's vintage, and not the one known then.

    Example:
        >>> jaxts.real_time_premia(fit, start="1990-12")
    """
    require_own_frequency(fit)
    require_count("every", every)
    require_kind("progress", progress, Callable | None, "a function")
    panel, (years, labels) = fit.panel, chosen_maturities(fit, maturities)
    rows = np.arange(len(panel.dates))[panel.dates.slice_indexer(*date_range(start, end))][::-1][::every][::-1]
    if start is None or not len(rows):
        raise InputError(f"Give a start that is inside the sample, which has {panel}.")
    require_count("The number of dates before the start", int(rows[0]), least=2)
    found, long_run, converged, scores = [], [], [], []
    vintages = _vintages(fit, rows, method_of(fit.recipe) if method is None else method)
    for done, (row, (latest, score)) in enumerate(zip(rows, vintages, strict=True), 1):
        found.append(term_premia(latest, years, LEVELS).reindex(date=panel.dates[[row]]))
        long_run.append(endpoint(latest).reindex(panel.dates[[row]]).iloc[0, :3])
        converged.append(latest.converged)
        scores.append(score)
        if progress is not None:
            progress("Real-time estimates", done, len(rows), panel.iso_dates[row])
    history = xr.concat(found, "date")
    whole = term_premia(fit, years, draws=1)["premium"].isel(date=rows)
    variables = {"real_time": history["premium"], "real_time_band": history["premium_band"], "full_sample": whole}
    by_date = dict(zip(("endpoint", "endpoint_q05", "endpoint_q95"), np.array(long_run).T, strict=True))
    dated: dict[str, Any] = {
        name: ("date", x) for name, x in (by_date | {"converged": converged, "log_score": scores}).items()
    }
    return xr.Dataset(variables | dated, {"maturity": labels}, {"units": PERCENT})
