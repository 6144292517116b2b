"""Expected excess returns on bonds."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxts.analysis.bands import PERCENT, QUANTILES, banded, checked_quantiles, chosen_maturities, over_draws
from jaxts.errors import InputError
from jaxts.filters.state_space import date_indices
from jaxts.models.base import Model, along_path
from jaxts.models.horizons import expected_yields
from jaxts.results.fit import Fit
from jaxts.units import Maturities, maturity_label, periods_per_year, several_horizons


def expected_returns(
    fit: Fit,
    maturities: Maturities | None = None,
    quantiles: Sequence[float] = QUANTILES,
    *,
    holding: str | int | Sequence[str | int] = "1y",
    draws: int | None = 50,
) -> xr.Dataset:
    """What each bond is expected to earn over the yield of a bond that matures when it is sold.

    The parameters and the factors are from the full sample, so these are not what was expected at the time.

    Args:
        fit: Any fit.
        maturities: Those of the bonds when they are bought. By default the data's.
        quantiles: The levels of the band.
        holding: How long they are held, as `"1y"` or `"3m,1y"`.
        draws: How many of the fit's draws give the band.

    Returns:
        `excess_return` and its `excess_return_band`, by date, holding period and maturity, as log returns in percent
        a year. With `n` for the maturity and `h` for the holding period it is
        `(n y(n) - (n - h) E y'(n - h)) / h - y(h)`, where `y'` is the curve at the sale.
        It is NaN for a bond that matures by then.

    Example:
        >>> jaxts.expected_returns(fit, "5y", holding="1y")
    """
    quantiles = checked_quantiles(quantiles)
    years, frequency = np.array(chosen_maturities(fit, maturities)[0]), fit.model.frequency
    steps = several_horizons(holding, frequency)
    held = np.array(steps) / periods_per_year(frequency)
    years = years[years > held[0] + 1e-9]
    if not len(years):
        raise InputError("Every bond matures within the holding period. Name longer --maturities.")
    left = np.where(years > held[:, None] + 1e-9, years - held[:, None], np.nan)
    sold, places = np.unique(np.nan_to_num(left, nan=np.nanmax(left)).round(12), return_inverse=True)

    def returns(model: Model, path: Any, _: Any) -> dict[str, Any]:
        today = along_path(model.curve((*held.tolist(), *years.tolist())), path)
        space = model.state_space(tuple(sold.tolist()))
        later = jax.lax.map(lambda each: expected_yields(space, each[0], each[1], steps), (path, date_indices(path)))
        later = later[:, np.arange(len(steps))[:, None], places.reshape(left.shape)]
        earned = (years * today[:, None, len(steps) :] - left * later) / held[:, None]
        return {"excess_return": earned - today[:, : len(steps), None]}

    coords = {"date": fit.panel.dates, "holding": list(map(maturity_label, held))}
    coords["maturity"] = list(map(maturity_label, years))
    found = banded(fit, over_draws(fit, returns, draws), {"excess_return": tuple(coords)}, quantiles, **coords)
    return found.assign_attrs(units=PERCENT)
