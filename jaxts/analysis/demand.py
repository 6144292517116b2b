"""How far demand moved yields, in the preferred-habitat model."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array

from jaxts.analysis.bands import QUANTILES, banded, checked_quantiles, chosen_maturities, over_draws
from jaxts.analysis.responses import row_of
from jaxts.errors import InputError
from jaxts.estimators.bayesian.gibbs.demand import TERMS, Demand
from jaxts.models.habitat import HabitatModel
from jaxts.numerics.padding import padded
from jaxts.numerics.programs import Fixed
from jaxts.results.fit import Fit
from jaxts.units import Maturities

ASSUMPTION = (
    "The split takes the series to be in the same units, a unit of each to move the demand factor alike, and the "
    "regression of their sum on the factors to be causal: one unit moves that factor by one over its loading."
)
_ON_DEMAND = TERMS.index("on_demand")


def _least_squares(fit: Fit, values: pd.Series) -> float:
    """The loading on the demand factor, at the estimate's factors."""
    rows = np.column_stack([np.ones(len(values)), fit.factors])[values.notna()]
    return float(np.linalg.lstsq(rows, values.dropna(), rcond=None)[0][_ON_DEMAND])


def _loadings(
    years: tuple[float, ...], model: HabitatModel, path: Array, number: Array, total: Array | None, seed: Array
) -> dict[str, Any]:
    """The yields' loadings on the factors, and a draw of the series' loading on the demand factor."""
    found = {"yields": model.curve(years).linear}
    if total is not None:
        found["series"] = Demand(total).draw(path, jax.random.fold_in(jax.random.key(seed), number))[0, _ON_DEMAND]
    return found


def demand_effects(
    fit: Fit,
    start: Any = None,
    end: Any = None,
    maturities: Maturities | None = None,
    quantiles: Sequence[float] = QUANTILES,
) -> xr.Dataset:
    """The `change` in each fitted yield from `start` to every date up to `end`, and the part due to `demand`.

    That part is the yield's loading on the demand factor times the factor's change. With demand series, `by_series`
    splits it, on the assumption in the result's attributes, and its last series, `other`, is what they leave. A
    series counts from its first value in the span, and a gap holds its last. All are in percentage points.

    Args:
        fit: A `Fit` of the habitat model.
        start: The first date, or by default the sample's.
        end: The last date, or by default the sample's.
        maturities: Labels or years, as in `"2y,10y"`. By default they are the data's.
        quantiles: The levels of the bands, between 0 and 1.

    Returns:
        An xarray `Dataset` with the variables that are named above.

    Example:
        >>> jaxts.demand_effects(habitat)["demand"]
    """
    quantiles = checked_quantiles(quantiles)
    years, labels = chosen_maturities(fit, maturities)
    if not isinstance(fit.model, HabitatModel):
        raise InputError(f"The {fit.model.name} model has no demand factor. Fit the habitat model.")
    first = 0 if start is None else row_of(fit.panel, start)
    rows = slice(first, len(fit.factors) if end is None else row_of(fit.panel, end) + 1)
    if rows.stop <= first + 1:
        raise InputError("The effects need a start that is at least one period before their end.")
    series = pd.DataFrame() if fit.demand is None else fit.demand.reset_index(drop=True)
    parts = series.iloc[rows, : max(series.shape[1] - 1, 1)].ffill().bfill().fillna(0)
    # The compiled part sees padded dates, so that it serves next month's sample too.
    total = padded(series.to_numpy()[:, -1:], np.nan) if len(series) else None
    point, drawn = over_draws(fit, Fixed(_loadings, (years,)), None, total, fit.seed, pad=True)
    paths = np.concatenate([fit.factors.to_numpy()[None], fit.trusted.paths])
    moved, loadings = paths[:, rows] - paths[:, first, None], np.concatenate([[point["yields"]], drawn["yields"]])
    effects = {"change": moved @ loadings.transpose(0, 2, 1), "demand": moved[..., 1:] * loadings[:, None, :, 1]}
    if len(series):
        per_unit = loadings[..., 1] / np.append(_least_squares(fit, series.iloc[:, -1]), drawn["series"])[:, None]
        split = (parts - parts.iloc[0]).to_numpy().T[None, :, :, None] * per_unit[:, None, None]
        effects["by_series"] = np.concatenate([split, (effects["demand"] - split.sum(axis=1))[:, None]], axis=1)
    axes: dict[str, tuple[str, ...]] = dict.fromkeys(("change", "demand"), ("date", "maturity"))
    coords = {"date": fit.panel.dates[rows], "maturity": labels}
    if len(series):
        axes["by_series"] = ("series", "date", "maturity")
        coords["series"] = np.array([*parts, "other"])
    both = {name: each[0] for name, each in effects.items()}, {name: each[1:] for name, each in effects.items()}
    found = banded(fit, both, axes, quantiles, **coords).assign_attrs(units="percentage points")
    return found.assign_attrs(assumption=ASSUMPTION) if len(series) else found
