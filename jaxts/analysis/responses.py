"""Impulse responses, and what each shock adds to the variance of forecast errors."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from jaxts.analysis.bands import QUANTILES, banded, checked_quantiles, chosen_maturities, over_draws
from jaxts.data.calendar import date_range
from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.models.base import Model
from jaxts.models.horizons import expected_yields, next_law
from jaxts.results.fit import Fit
from jaxts.units import Maturities, horizon_periods


def row_of(panel: Panel, date: Any) -> int:
    """The last row in a year, a quarter or a month, or the last up to a day."""
    first, last = date_range(date, date)
    row = int(panel.dates.searchsorted(last, side="right")) - 1
    if row < 0 or (first - panel.dates[-1]).days > 3:  # type: ignore[operator]
        raise InputError(
            f"{date} is outside the sample, which runs from {panel.iso_dates[0]} to {panel.iso_dates[-1]}."
        )
    return row


def _responses(
    model: Model, path: Array, row: int | None, years: tuple[float, ...], steps: int, sizes: np.ndarray
) -> Float[Array, "sizes shocks horizons maturities"]:
    space = model.state_space(years)
    date = jnp.int32(len(path) - 1 if row is None else row)
    factors = path.mean(axis=0) if row is None else path[row]
    shocked = factors[None, None] + sizes[:, None, None] * next_law(space, factors).cholesky.T[None]
    starts = jnp.vstack([factors, shocked.reshape(-1, len(factors))])
    starts = space.to_factors(space.from_factors(starts.T)).T  # which stops a square-root factor at zero
    means = jax.lax.map(lambda start: expected_yields(space, start, date, tuple(range(steps + 1))), starts)
    return (means[1:] - means[:1]).reshape(len(sizes), len(factors), steps + 1, -1)


def impulse_responses(
    fit: Fit,
    horizon: str | int = "5y",
    maturities: Maturities | None = None,
    quantiles: Sequence[float] = QUANTILES,
    *,
    date: Any = None,
    size: float | Sequence[float] = 1.0,
    draws: int | None = 100,
) -> xr.Dataset:
    """The `response` of expected yields, in percentage points, by shock, horizon in periods, and maturity.

    It is generalised (Koop, Pesaran and Potter, 1996): the forecast with the shock less that without, from the
    factors on `date`, by default their sample mean. Shocks are made orthogonal in the factors' order. `size` is in
    standard deviations, and may be negative. A list of sizes adds an axis, and so does a list of dates.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.
        horizon: How far ahead, as in `"2y"`, or a number of periods.
        maturities: Labels or years, as in `"2y,10y"`. By default they are the data's.
        quantiles: The levels of the bands, between 0 and 1.
        date: When the shock comes.
        size: The shock, in standard deviations.
        draws: The most draws of the fit that the bands use.

    Returns:
        An xarray `Dataset` with the variables that are named above.

    Example:
        >>> responses = jaxts.impulse_responses(fit, "5y")
    """
    quantiles = checked_quantiles(quantiles)
    years, labels = chosen_maturities(fit, maturities)
    steps = horizon_periods(horizon, fit.model.frequency)
    try:
        sizes = np.array(size, float, ndmin=1)
    except (TypeError, ValueError):
        sizes = np.zeros(0)
    dates = list(date) if np.ndim(date) else [date]
    if sizes.ndim > 1 or not (len(sizes) and len(dates) and all(map(math.isfinite, sizes))):
        raise InputError("A shock's size is a number of standard deviations, or a list of them. No list may be empty.")
    rows = [None if each is None else row_of(fit.panel, each) for each in dates]

    def measures(model: Model, path: Array, _: Array) -> dict[str, Any]:
        return {"response": jnp.stack([_responses(model, path, row, years, steps, sizes) for row in rows])}

    coords = {"size": sizes, "shock": list(fit.factors), "horizon": np.arange(steps + 1), "maturity": labels}
    found = banded(fit, over_draws(fit, measures, draws), {"response": ("date", *coords)}, quantiles, **coords)
    if None not in rows:
        found = found.assign_coords(date=fit.panel.dates[rows])
    single = [name for name, value in (("date", date), ("size", size)) if not np.ndim(value)]
    return found.squeeze(single).assign_attrs(units="percentage points")


def variance_decomposition(
    fit: Fit,
    horizon: str | int = "5y",
    maturities: Maturities | None = None,
    quantiles: Sequence[float] = QUANTILES,
    *,
    date: Any = None,
    draws: int | None = 100,
) -> xr.Dataset:
    """Each shock's `share` in the variance of the error in forecasting a yield so many periods ahead.

    It is the share of the squared generalised responses (Lanne and Nyberg, 2016), over both signs of a shock of one
    standard deviation. For a Gaussian model that is the usual decomposition. Pricing errors are left out.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.
        horizon: How far ahead, as in `"2y"`, or a number of periods.
        maturities: Labels or years, as in `"2y,10y"`. By default they are the data's.
        quantiles: The levels of the bands, between 0 and 1.
        date: The date whose factors it starts from. By default it is from their mean.
        draws: The most draws of the fit that the bands use.

    Returns:
        An xarray `Dataset` with the variables that are named above.

    Example:
        >>> jaxts.variance_decomposition(fit, "2y")["share"]
    """
    quantiles = checked_quantiles(quantiles)
    years, labels = chosen_maturities(fit, maturities)
    steps = horizon_periods(horizon, fit.model.frequency)
    row = None if date is None else row_of(fit.panel, date)

    def measures(model: Model, path: Array, _: Array) -> dict[str, Any]:
        squares = jnp.sum(_responses(model, path, row, years, steps - 1, np.array([1.0, -1.0])) ** 2, axis=0)
        summed = jnp.cumsum(squares, axis=1)
        return {"share": summed / summed.sum(axis=0, keepdims=True)}

    coords = {"shock": list(fit.factors), "horizon": np.arange(1, steps + 1), "maturity": labels}
    return banded(fit, over_draws(fit, measures, draws), {"share": tuple(coords)}, quantiles, **coords)
