"""The regressions of Campbell and Shiller (1991), and their risk-adjusted form (Dai and Singleton, 2002)."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Float

from jaxts.analysis.bands import (
    QUANTILES,
    banded,
    checked_quantiles,
    chosen_maturities,
    over_draws,
    require_own_frequency,
)
from jaxts.analysis.stationary import Yields, over_pairs
from jaxts.errors import InputError
from jaxts.models.base import Model, along_path
from jaxts.models.horizons import curve_of, expected_yields
from jaxts.numerics.long_run import bartlett
from jaxts.results.fit import Fit, prices_along
from jaxts.units import Maturities, horizon_periods, maturity_label, periods_per_year


def _observed(fit: Fit, years: tuple[float, ...]) -> Float[np.ndarray, "dates maturities"]:
    """The data at any maturity: the fitted yield, plus an error interpolated between those of the data's own."""
    errors = pd.DataFrame(fit.errors_bp.to_numpy() / 100, columns=np.round(fit.panel.maturities, 9))
    errors = errors.reindex(columns=errors.columns.union(np.unique(np.round(years, 9))))
    errors = errors.interpolate(method="index", axis=1, limit_direction="both")[np.round(years, 9)]
    return prices_along(fit.model, fit.factors.to_numpy(), years)[0] + errors.to_numpy()


def _slope(change: Yields, spread: Yields) -> tuple[Array, Array]:
    """Each row's slope, and each column's effect on it."""
    known = ~jnp.isnan(change + spread)
    change, spread = (jnp.where(known, x - jnp.mean(x, 1, keepdims=True, where=known), 0) for x in (change, spread))
    size = jnp.sum(spread**2, axis=1, keepdims=True)
    slope = jnp.sum(change * spread, axis=1, keepdims=True) / size
    return slope[:, 0], spread * (change - slope * spread) / size


def campbell_shiller(
    fit: Fit,
    maturities: Maturities | None = None,
    quantiles: Sequence[float] = QUANTILES,
    *,
    holding: str | int | None = None,
    pairs: int = 10_000,
    draws: int | None = 100,
    seed: int = 1,
) -> xr.Dataset:
    """Slopes of `y(t + m, n - m) - y(t, n)` on `m / (n - m)` times `y(t, n) - y(t, m)`, by maturity `n`.

    `data` is the sample's, with its Newey-West `data_se`, and `model` is that of the stationary law, which should
    match it. `risk_adjusted` takes the model's term premia out of the sample's left side, and should be one. The
    `holding` period `m` is by default one period, or three months for daily and weekly data.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.
        maturities: Those of the long bond, as in `"2y,10y"`.
        quantiles: The levels of the bands, between 0 and 1.
        holding: The holding period, as in `"6m"`.
        pairs: The simulated pairs of successive dates.
        draws: The most draws of the fit that the bands use.
        seed: For the random numbers.

    Returns:
        An xarray `Dataset` with the variables that are named above.

    Example:
        >>> jaxts.campbell_shiller(fit, "2y,5y")
    """
    quantiles = checked_quantiles(quantiles)
    require_own_frequency(fit)
    frequency = fit.model.frequency
    steps = horizon_periods(holding or ("3m" if frequency in ("daily", "weekly") else 1), frequency)
    short = steps / periods_per_year(frequency)
    long = np.array([years for years in chosen_maturities(fit, maturities)[0] if years > short + 1e-9])
    if not len(long) or len(fit.factors) < steps + 12:
        raise InputError("The regressions need maturities longer than the holding period, and 12 dates more than it.")
    years = (short, *long.tolist(), *(long - short).tolist())
    count = len(long)
    rest = (long - short)[:, None]

    def sides(before: Yields, after: Yields) -> tuple[Array, Array]:
        held = before[1 : count + 1]
        return after[count + 1 :] - held, short / rest * (held - before[:1])

    observed = _observed(fit, years).T
    change, spread = sides(observed[:, :-steps], observed[:, steps:])

    def adjusted(model: Model, path: Array, _: Array) -> dict[str, Any]:
        premia = (along_path(model.curve(years), path) - along_path(model.expected_rates(years), path)).T
        own_change, own_spread = sides(premia[:, :-steps], premia[:, steps:])
        return {"risk_adjusted": _slope(change - own_change + own_spread, spread)[0]}

    def now_and_expected(model: Model, key: Array, size: int) -> tuple[Yields, Yields]:
        """Shocks leave the slope as it is, and would only add noise."""
        space, date = model.state_space(years), jnp.int32(-1)
        factors = space.to_factors(space.sample_initial(key, size))
        later = jax.lax.map(lambda each: expected_yields(space, each, date, (steps,))[0], factors.T)
        return curve_of(space)(factors, date), later.T

    law = over_pairs(fit, now_and_expected, lambda *pair: _slope(*sides(*pair))[0], pairs, draws, seed)
    sample = over_draws(fit, adjusted, draws)
    axes = dict.fromkeys(("model", "risk_adjusted"), ("maturity",))
    slopes, effects = map(np.asarray, _slope(change, spread))
    found = banded(
        fit, (law[0] | sample[0], law[1] | sample[1]), axes, quantiles, maturity=list(map(maturity_label, long))
    )
    errors = np.sum(effects * bartlett(effects, 2 * steps, 1), axis=1) ** 0.5
    return found.assign(data=("maturity", slopes), data_se=("maturity", errors)).assign_attrs(
        holding=maturity_label(short)
    )
