"""Term premia, with bands."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from jaxts.analysis.bands import QUANTILES, band, checked_quantiles, over_draws, with_bands
from jaxts.data.calendar import date_range
from jaxts.errors import InputError
from jaxts.results.fit import Fit, priced_path
from jaxts.units import Maturities, maturity_label, parse_maturities


def term_premia(fit: Fit, maturities: Maturities | None = None, quantiles: Sequence[float] = QUANTILES) -> xr.Dataset:
    """The fitted yield, the risk-neutral yield and their difference, the premium, in percent.

    Each is by date and maturity at the point estimate, and its `*_band` holds quantiles over the
    fit's joint draws of parameters and factors.
    """
    years = fit.panel.maturities if maturities is None else parse_maturities(maturities)

    def parts(model: Any, path: Any) -> dict[str, Any]:
        fitted, neutral = priced_path(model, path, years)
        return {"fitted": fitted, "risk_neutral": neutral, "premium": fitted - neutral}

    found = with_bands(fit, parts, dict.fromkeys(("fitted", "risk_neutral", "premium"), "maturity"), quantiles)
    found = found.assign_coords(maturity=list(map(maturity_label, years)))
    return found.assign_attrs(units="percent a year", definition="yield less risk-neutral yield")


def premium_variance(
    fit: Fit, maturity: str | None = None, start: Any = None, end: Any = None, quantiles: Sequence[float] = QUANTILES
) -> pd.DataFrame:
    """Table 6 of Goliński and Spencer (2024), for one maturity, by default the longest, between two dates.

    Three rows share out the fitted yield's variance: `expectations` (the risk-neutral yield's), `premium`, and
    twice their `covariance`. A row for each of the fit's macro series holds its correlation with the premium.
    """
    years = parse_maturities([maturity or fit.panel.maturities[-1]])
    rows, macro = fit.panel.dates.slice_indexer(*date_range(start, end)), fit.details.get("macro", [])
    if len(fit.panel.dates[rows]) < 3:
        raise InputError(f"The fit has under three dates in that span. It has {fit.panel}.")

    def shares(model: Any, path: Any) -> dict[str, Any]:
        fitted, neutral = (each[rows, 0] for each in priced_path(model, path, years))
        premium = fitted - neutral
        found = {"expectations": neutral.var() / fitted.var(), "premium": premium.var() / fitted.var()}
        found["covariance"] = 1 - found["expectations"] - found["premium"]
        for name in macro:
            series = fit.factors[name].to_numpy()[rows]
            found[f"correlation with {name}"] = (
                (premium * (series - series.mean())).mean() / premium.std() / series.std()
            )
        return found

    levels, (point, drawn) = checked_quantiles(quantiles), over_draws(fit, shares)
    names = ["expectations", "premium", "covariance", *(f"correlation with {name}" for name in macro)]
    cells = [[float(point[name]), *band(drawn[name], levels)] for name in names]
    return pd.DataFrame(cells, names, ["estimate", *(f"q{100 * level:02g}" for level in levels)])
