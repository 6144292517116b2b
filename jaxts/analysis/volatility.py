"""The conditional volatility of yields: the model's, beside rolling and GARCH estimates."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array

from jaxts.analysis.bands import (
    QUANTILES,
    banded,
    checked_quantiles,
    chosen_maturities,
    over_draws,
    require_draws,
    require_own_frequency,
)
from jaxts.data.panel import Panel
from jaxts.errors import InputError, listed, require_kind
from jaxts.filters.state_space import date_indices
from jaxts.models.base import Model
from jaxts.models.horizons import curve_of, next_law
from jaxts.results.fit import Fit
from jaxts.units import Maturities, periods_per_year


def _columns(panel: Panel, labels: list[str]) -> pd.DataFrame:
    if lacking := [label for label in labels if label not in panel.labels]:
        raise InputError(f"The {panel.frequency} data has no yields at {listed(lacking)}. Choose other maturities.")
    return panel.to_frame()[labels]


def _rolling(source: Panel, labels: list[str], panel: Panel) -> pd.DataFrame:
    """Over six months, or at least six rows, and scaled to one of the panel's periods."""
    rows = periods_per_year(source.frequency)
    window = max(rows // 2, 6)
    sd = _columns(source, labels).diff().rolling(window, min_periods=(2 * window) // 3).std()
    sd = sd.reindex(panel.dates, method="ffill", tolerance=pd.Timedelta(days=7))
    return sd * (rows / periods_per_year(panel.frequency)) ** 0.5


def _garch(yields: pd.Series) -> pd.Series:
    """GARCH(1,1) on the changes, dated by the last one that it has seen."""
    try:
        from arch import arch_model
    except ImportError:
        raise InputError("The GARCH estimate needs the library arch. Run: pip install 'jaxts[garch]'") from None

    changes = yields.diff().dropna()
    if len(changes) < 24 or changes.std() == 0:
        return yields * np.nan
    fitted = arch_model(changes / changes.std(), rescale=False).fit(disp="off", show_warning=False)
    if fitted.convergence_flag:
        warnings.warn(f"The GARCH model of the {yields.name} yield did not converge.", stacklevel=3)
    variance = fitted.forecast(horizon=1, start=0).variance.iloc[:, 0]
    return (variance**0.5 * changes.std()).reindex(yields.index)


def conditional_volatility(
    fit: Fit,
    maturities: Maturities | None = None,
    quantiles: Sequence[float] = QUANTILES,
    *,
    daily: Panel | None = None,
    draws: int | None = 100,
) -> xr.Dataset:
    """The standard deviation of the next period's change in each yield, in percentage points, by date.

    `model` linearises the yields at the date's factors, as Andreasen and Meldrum (2015) do. `rolling` is over the
    last six months of the `daily` panel, or else of the fit's own, and `garch` is GARCH(1,1). `slope` and
    `r_squared` are from regressing each `measure` on the model's, and are NaN where that is constant. The
    GARCH estimate needs the extra `jaxts[garch]`.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.
        maturities: Labels or years, as in `"2y,10y"`. By default they are the data's.
        quantiles: The levels of the bands, between 0 and 1.
        daily: A daily `Panel` of the same yields.
        draws: The most draws of the fit that the bands use.

    Returns:
        An xarray `Dataset` with the variables that are named above.

    Example:
        >>> jaxts.conditional_volatility(fit, "5y")["r_squared"]
    """
    quantiles = checked_quantiles(quantiles)
    require_own_frequency(fit)
    require_draws(draws)
    require_kind("daily", daily, Panel | None, "a Panel of daily yields")
    years, labels = chosen_maturities(fit, maturities)
    measures = np.stack([_rolling(daily or fit.panel, labels, fit.panel), _columns(fit.panel, labels).apply(_garch)])

    def volatilities(model: Model, path: Array, _: Array) -> dict[str, Any]:
        space = model.state_space(years)

        def on_date(item: tuple[Array, Array]) -> Array:
            return jnp.linalg.norm(curve_of(space).with_slope(*item)[1] @ next_law(space, item[0]).cholesky, axis=1)

        own = jax.lax.map(on_date, (path, date_indices(path)))
        known = np.isfinite(measures)
        x, y = (
            jnp.where(known, each - jnp.mean(each, 1, keepdims=True, where=known), 0)
            for each in (own[None] + 0 * known, measures)
        )
        spread = jnp.where(jnp.ptp(own, axis=0)[None] > 1e-9, jnp.sum(x * x, axis=1), jnp.nan)
        slope = jnp.sum(x * y, axis=1) / spread
        return {"model": own, "slope": slope, "r_squared": slope**2 * spread / jnp.sum(y * y, axis=1)}

    both = ("date", "maturity")
    coords = {"date": fit.panel.dates, "maturity": labels, "measure": ["rolling", "garch"]}
    axes = {"model": both} | dict.fromkeys(("slope", "r_squared"), ("measure", "maturity"))
    found = banded(fit, over_draws(fit, volatilities, draws), axes, quantiles, **coords)
    return found.assign(rolling=(both, measures[0]), garch=(both, measures[1])).assign_attrs(units="percentage points")
