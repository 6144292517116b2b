"""How far demand moved yields, in the preferred-habitat model."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array

from jaxts.analysis.bands import QUANTILES, banded, chosen_maturities, over_draws
from jaxts.analysis.responses import row_of
from jaxts.errors import InputError
from jaxts.estimators.gibbs.demand import TERMS, Demand
from jaxts.models.habitat import HabitatModel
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
    """
    years, labels = chosen_maturities(fit, maturities)
    if not isinstance(fit.model, HabitatModel):
        raise InputError(f"The {fit.model.name} model has no demand factor. Fit the habitat model.")
    first = 0 if start is None else row_of(fit.panel, start)
    rows = slice(first, len(fit.factors) if end is None else row_of(fit.panel, end) + 1)
    if rows.stop <= first + 1:
        raise InputError("The effects need a start that is at least one period before their end.")
    series = pd.DataFrame(fit.details.get("demand", {}), dtype=float)
    parts = series.iloc[rows, : max(series.shape[1] - 1, 1)].ffill().bfill().fillna(0)

    def effects(model: HabitatModel, path: Array, number: Array) -> dict[str, Any]:
        moved = path[rows] - path[first][None]
        loadings = model.curve(years).linear
        found = {"change": moved @ loadings.T, "demand": moved[:, 1:] * loadings[None, :, 1]}
        if len(series):
            key = jax.random.fold_in(jax.random.key(fit.seed), number)
            drawn = Demand(series.to_numpy()[:, -1:]).draw(path, key)[0, _ON_DEMAND]
            loading = jnp.where(number == 0, _least_squares(fit, series.iloc[:, -1]), drawn)
            split = (parts - parts.iloc[0]).to_numpy().T[:, :, None] / loading * loadings[None, None, :, 1]
            found["by_series"] = jnp.concatenate([split, (found["demand"] - split.sum(axis=0))[None]])
        return found

    axes: dict[str, tuple[str, ...]] = dict.fromkeys(("change", "demand"), ("date", "maturity"))
    coords = {"date": fit.panel.dates[rows], "maturity": labels}
    if len(series):
        axes["by_series"] = ("series", "date", "maturity")
        coords["series"] = np.array([*parts, "other"])
    found = banded(over_draws(fit, effects), axes, quantiles, **coords).assign_attrs(units="percentage points")
    return found.assign_attrs(assumption=ASSUMPTION) if len(series) else found
