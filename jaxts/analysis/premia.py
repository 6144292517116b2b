"""Term premia, with bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxts.analysis.bands import (
    PERCENT,
    QUANTILES,
    band,
    banded,
    checked_quantiles,
    chosen_maturities,
    over_draws,
    quantile_names,
    require_fit,
    shown,
)
from jaxts.data.calendar import date_range
from jaxts.errors import InputError, require_choice
from jaxts.models.base import along_path
from jaxts.numerics.programs import Fixed
from jaxts.results.coverage import coverage_note
from jaxts.results.fit import Fit, priced_path
from jaxts.units import Maturities, maturity_label, parse_maturities, parse_maturity

DEFINITIONS = {
    "risk-neutral": "yield less risk-neutral yield",
    "expectations": "yield less average expected short rate",
}
_PARTS = ("fitted", "expectations", "premium", "convexity", "risk_neutral")


def rate_weights(years: tuple[float, ...], tenor: Any) -> tuple[tuple[float, ...], np.ndarray]:
    """The maturities to price, and their weights in each yield, or in the forward rate of this tenor from each."""
    weights = np.eye(len(years))
    if not tenor:
        return years, weights
    priced = (*years, *(start + tenor for start in years))
    return priced, np.vstack([-weights, weights]) * np.array(priced)[:, None] / tenor


def split_rates(years: tuple[float, ...], tenor: Any, definition: str, model: Any, path: Any, _: Any) -> dict[str, Any]:
    """The parts of each yield, or of the forward rate of this tenor that starts at each, along a path."""
    priced, weights = rate_weights(years, tenor)
    curves = (*priced_path(model, path, priced), along_path(model.expected_rates(priced), path))
    fitted, neutral, expected = (each @ weights if tenor else each for each in curves)
    base = neutral if definition == "risk-neutral" else expected
    return dict(zip(_PARTS, (fitted, expected, fitted - base, base - expected, neutral), strict=True))


def term_premia(
    fit: Fit,
    maturities: Maturities | None = None,
    quantiles: Sequence[float] = QUANTILES,
    *,
    definition: str = "risk-neutral",
    forward: str | None = None,
    draws: int | None = None,
) -> xr.Dataset:
    """`fitted = expectations + premium + convexity`, in percent, by date and maturity.

    `expectations` is the average short rate expected over the bond's life, and `risk_neutral` is the yield with risk
    prices set to zero. The premium is the fitted yield less the one that `definition` names; under `"expectations"`
    it holds the convexity too, which is then zero. With `forward="1y"`, all are for the one-year forward rate that
    starts at each maturity. Each `*_band` holds quantiles over at most `draws` draws of parameters and factors.
    The attribute `coverage` is a caution, if the bands are known to be too narrow.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.
        maturities: Labels or years, as in `"2y,10y"`. By default they are the data's.
        quantiles: The levels of the bands, between 0 and 1.
        definition: `risk-neutral` or `expectations`.
        forward: The tenor of forward rates, in place of yields.
        draws: The most draws of the fit that the bands use.

    Returns:
        An xarray `Dataset` with the variables that are named above.

    Example:
        >>> jaxts.term_premia(fit, "10y")["premium"]
    """
    quantiles = checked_quantiles(quantiles)
    require_choice("definition", definition, DEFINITIONS)
    years, labels = chosen_maturities(fit, maturities)
    tenor = forward and parse_maturity(forward)
    point, drawn = over_draws(fit, Fixed(split_rates, (years, tenor, definition)), draws, pad=True)
    dates, axes = fit.panel.dates, dict.fromkeys(_PARTS, ("date", "maturity"))
    point, drawn = ({name: x[..., : len(dates), :] for name, x in each.items()} for each in (point, drawn))
    found = banded(fit, (point, drawn), axes, quantiles, date=dates, maturity=labels)
    rate = f"{maturity_label(tenor)} forward rate, from each maturity" if tenor else "yield"
    found = found.assign_attrs(coverage=note) if (note := coverage_note(fit)) else found
    return found.assign_attrs(units=PERCENT, definition=DEFINITIONS[definition], rate=rate)


def premium_variance(
    fit: Fit, maturity: str | None = None, start: Any = None, end: Any = None, quantiles: Sequence[float] = QUANTILES
) -> pd.DataFrame:
    """Table 6 of Goliński and Spencer (2024), for one maturity, by default the longest, between two dates.

    Three rows share out the fitted yield's variance: `expectations` (the risk-neutral yield's), `premium`, and
    twice their `covariance`. A row for each of the fit's macro series holds its correlation with the premium.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.
        maturity: A label, such as `"10y"`.
        start: The first date, or by default the sample's.
        end: The last date, or by default the sample's.
        quantiles: The levels of the bands, between 0 and 1.

    Returns:
        A frame of each row's estimate and quantiles.

    Example:
        >>> jaxts.premium_variance(fit, "10y")
    """
    require_fit(fit)
    years = parse_maturities([maturity or fit.panel.maturities[-1]])
    rows = fit.panel.dates.slice_indexer(*date_range(start, end))
    macro = fit.macro
    if len(fit.panel.dates[rows]) < 3:
        raise InputError(f"The fit has under three dates in that span. It has {fit.panel}.")

    def shares(model: Any, path: Any, _: Any) -> dict[str, Any]:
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

    levels = checked_quantiles(quantiles)
    point, drawn = over_draws(fit, shares)
    names = ["expectations", "premium", "covariance", *(f"correlation with {name}" for name in macro)]
    cells = [[float(point[name]), *shown(fit, band(drawn[name], levels))] for name in names]
    return pd.DataFrame(cells, names, ["estimate", *quantile_names(levels)])
