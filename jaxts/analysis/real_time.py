"""Term premia as they would have been estimated at the time."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from jaxts.analysis.bands import PERCENT, chosen_maturities, require_own_frequency
from jaxts.analysis.long_run import endpoint
from jaxts.analysis.parts import LEVELS
from jaxts.analysis.premia import term_premia
from jaxts.data.calendar import date_range
from jaxts.errors import InputError, require_count, require_kind
from jaxts.estimators.fit import fit as estimate
from jaxts.estimators.fit import method_of, specification_of
from jaxts.estimators.method import Method
from jaxts.results.checkpoint import Progress
from jaxts.results.fit import Fit
from jaxts.units import Maturities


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
        method: By default the fit's own. Each estimate starts from the one before.
        progress: As for `jaxts.fit`.

    Returns:
        By date and maturity, in percentage points: the `real_time` premium with its 90% `real_time_band`, and the fit's
        `full_sample` premium. By date: the long-run rate as it was then estimated, `endpoint`, from `endpoint_q05`
        to `endpoint_q95`, and `converged`. Macro series are today's vintage, and not the one known then.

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
    specification, chosen = specification_of(fit.recipe), method_of(fit.recipe) if method is None else method
    found, long_run, converged, previous = [], [], [], None
    for done, row in enumerate(rows, 1):
        known = dataclasses.replace(panel, dates=panel.dates[: row + 1], yields=panel.yields[: row + 1])
        previous = estimate(known, specification, chosen, seed=fit.seed, start=previous)
        found.append(term_premia(previous, years, LEVELS).reindex(date=known.dates[-1:]))
        long_run.append(endpoint(previous).reindex(known.dates[-1:]).iloc[0, :3])
        converged.append(previous.converged)
        previous = previous if previous.converged else None
        if progress is not None:
            progress("Real-time estimates", done, len(rows), panel.iso_dates[row])
    history = xr.concat(found, "date")
    whole = term_premia(fit, years, draws=1)["premium"].isel(date=rows)
    variables = {"real_time": history["premium"], "real_time_band": history["premium_band"], "full_sample": whole}
    by_date = dict(zip(("endpoint", "endpoint_q05", "endpoint_q95"), np.array(long_run).T, strict=True))
    dated: dict[str, Any] = {name: ("date", x) for name, x in (by_date | {"converged": converged}).items()}
    return xr.Dataset(variables | dated, {"maturity": labels}, {"units": PERCENT})
