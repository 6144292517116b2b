"""Predictive distributions of yields, over the fit's draws of parameters and factors and over future shocks."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.analysis.bands import PERCENT, Arrays, checked_quantiles, chosen_maturities, draw_count, over_draws
from jaxts.analysis.conditions import TOLERANCE, Conditions
from jaxts.data.calendar import following_dates
from jaxts.errors import InputError, require_count
from jaxts.filters.state_space import Date, StateSpace
from jaxts.limits import require_seed
from jaxts.models.base import Curve, Model
from jaxts.models.horizons import LATER, curve_of, expected_yields
from jaxts.models.simulation import simulate_states
from jaxts.numerics.programs import Fixed
from jaxts.results.fit import Fit
from jaxts.units import Maturities, horizon_periods, periods_per_year

FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_CELLS = 2e8
Factors = Float[Array, "factors *paths"]


def _bound(model: Model, date: Date) -> Array:
    """The model's floor, or zero if it has none."""
    floor = model.floor(date)
    return jnp.broadcast_to(0.0 if floor is None else floor, date.shape)


def _onward(space: StateSpace, factors: Factors, key: PRNGKeyArray, steps: int) -> Float[Array, "steps factors paths"]:
    return jax.vmap(space.to_factors)(simulate_states(space, space.from_factors(factors), key, steps))


def _wait(
    space: StateSpace, rate: Curve, level: Array, factors: Factors, date: Date, key: PRNGKeyArray, steps: int
) -> Float[Array, " paths"]:
    """The periods until the short rate is first over `level`; infinite if it is not within `steps`."""

    def advance(carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        step, states, waited = carry
        waited = jnp.minimum(waited, jnp.where(rate(space.to_factors(states), date)[0] > level, step, jnp.inf))
        return step + 1, space.sample_transition(jax.random.fold_in(key, step), states, jnp.asarray(LATER)), waited

    start = (0, space.from_factors(factors), jnp.full(factors.shape[1], jnp.inf))
    return jax.lax.while_loop(lambda carry: (carry[0] <= steps) & jnp.isinf(carry[2]).any(), advance, start)[2]


def _paths_for_each(fit: Fit, paths: int, draws: int | None, cells: int, margin: float, seed: int) -> int:
    require_count("The number of paths", paths, least=2)
    require_seed(seed)
    if not (isinstance(margin, int | float | np.number) and math.isfinite(margin) and margin >= 0):
        raise InputError(f"The margin over the bound is in percent, and cannot be {margin}.")
    if paths * cells > _MOST_CELLS:
        raise InputError(f"{paths} paths of {cells} yields are too many to hold. Use fewer --paths or --maturities.")
    return math.ceil(paths / draw_count(fit, draws))


def _summary(fit: Fit, drawn: Arrays, levels: list[float], margin: float) -> tuple[xr.Dataset, np.ndarray]:
    """The distribution's measures, and every path's wait for lift-off. The arrays have paths on their last axis."""
    whole = (np.abs(drawn["yields"]) < 1e50).reshape(len(drawn["yields"]), -1).all(axis=1)
    if not whole.any():
        raise InputError("No draw of this fit gives finite forecasts. Use shorter --maturities or a shorter --horizon.")
    yields, rates, bounds, waits = (
        np.concatenate(list(drawn[name][whole]), axis=-1) for name in ("yields", "short_rate", "bound", "wait")
    )
    centred = yields - yields.mean(axis=2, keepdims=True)
    both = ("date", "maturity")
    variance = np.mean(centred**2, axis=2)
    lift_off = np.quantile(waits, levels, axis=-1, method="inverted_cdf") / periods_per_year(fit.model.frequency)
    about = {"parameter_doubt_left_out": fit.bands_withheld} if fit.bands_withheld else {}
    variables = {
        "mean": (both, drawn["mean"][whole].mean(axis=0) if "mean" in drawn else yields.mean(axis=2)),
        "sd": (both, variance**0.5),
        "skewness": (both, np.mean(centred**2 * centred, axis=2) / np.maximum(variance, 1e-24) ** 1.5),
        "quantiles": (("quantile", *both), np.quantile(yields, levels, axis=2)),
        "probability_negative": (both, np.mean(yields < 0, axis=2)),
        "probability_at_bound": (both, np.mean(yields <= bounds[:, None] + margin, axis=2)),
        "short_rate": (("quantile", "date"), np.quantile(rates, levels, axis=1)),
        "short_rate_negative": ("date", np.mean(rates < 0, axis=1)),
        "short_rate_at_bound": ("date", np.mean(rates <= bounds + margin, axis=1)),
        "lift_off": (("quantile", "date")[: waits.ndim], lift_off),
    }
    if "inflation" in drawn:
        inflation = np.concatenate(list(drawn["inflation"][whole]), axis=-1)
        variables["inflation_mean"] = ("date", inflation.mean(axis=1))
        variables["inflation"] = (("quantile", "date"), np.quantile(inflation, levels, axis=1))
    return xr.Dataset(variables, {"quantile": levels}, {"units": PERCENT, "margin": margin} | about), waits


def _ahead(
    shape: tuple[Any, ...],
    conditioned: Any,
    model: Model,
    path: Array,
    number: Array,
    seed: Any,
    date: Date,
    margin: Any,
) -> dict[str, Any]:
    """One draw's simulated futures. `conditioned` makes the paths that meet conditions, if there are any."""
    years, steps, window, count = shape
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), number))
    space = model.state_space(years)
    rate = model.short_rate_curve()
    bound = _bound(model, date)
    found = {}
    origin = jnp.tile(path[-1][:, None], count)
    if conditioned is None:
        factors = _onward(space, origin, keys[0], steps)
        if curve_of(space).closed_form:
            found["mean"] = expected_yields(space, path[-1], date, tuple(range(1, steps + 1)))
    else:
        factors, found["miss"] = conditioned(model, path[-1], keys[0])
    if (inflation := getattr(model, "inflation", None)) is not None:
        surprises = inflation.sd * jax.random.normal(jax.random.fold_in(keys[0], 2**31), (steps, count))
        by_period = inflation.constant + jnp.tensordot(inflation.linear, factors, (0, 1)) + surprises
        found["inflation"] = jnp.cumsum(by_period, axis=0) / jnp.arange(1, steps + 1)[:, None]
    rates = rate(jnp.concatenate([origin[None], factors]).swapaxes(0, 1), date)[0]
    within = jnp.min(jnp.where(rates > bound + margin, jnp.arange(steps + 1)[:, None], jnp.inf), axis=0)
    wait = jnp.minimum(within, steps + _wait(space, rate, bound + margin, factors[-1], date, keys[1], window - steps))
    yields = curve_of(space)(factors.swapaxes(0, 1).reshape(len(origin), -1), date).reshape(-1, steps, count)
    return found | {
        "yields": yields.swapaxes(0, 1),
        "short_rate": rates[1:],
        "bound": bound + 0 * rates[1:],
        "wait": wait,
    }


def forecast(
    fit: Fit,
    horizon: str | int = "2y",
    maturities: Maturities | None = None,
    quantiles: Sequence[float] = FAN,
    *,
    given: Any = None,
    margin: float = 0.25,
    lift_off_within: str | int = "10y",
    paths: int = 10_000,
    seed: int = 1,
) -> xr.Dataset:
    """The yields' law on each date after the sample, without pricing errors, in percent.

    By date and maturity: `mean`, `sd`, `skewness`, `quantiles`, `probability_negative` and `probability_at_bound`,
    which means within `margin` of the model's floor, or of zero if it has none. By date: the `short_rate`'s
    quantiles, `short_rate_negative`, `short_rate_at_bound`, and the chance that it has `lifted_off`, which is to
    have passed that margin. `touched_bound` is the chance that it has been within the margin at any time up to
    the date. `lift_off` holds the quantiles of the years until then, infinite past `lift_off_within`. A fit with
    prices has the quantiles of the average `inflation` from the sample's end to each date, and `inflation_mean`.

    `given` holds future values of yields or macro series, as `{"3m": [4, 4.25, None, 5]}` or as dated series in a
    frame or file. They inform the shocks, and not the parameters. `baseline` is then the mean without them.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.
        horizon: How far ahead, as in `"2y"`, or a number of periods.
        maturities: Labels or years, as in `"2y,10y"`. By default they are the data's.
        quantiles: The levels of the bands, between 0 and 1.
        given: Future values to condition on.
        margin: How near the floor, in percentage points, a rate counts as being at it.
        lift_off_within: How far ahead to look for lift-off.
        paths: The simulated paths.
        seed: For the random numbers.

    Returns:
        An xarray `Dataset` with the variables that are named above.

    Example:
        >>> jaxts.forecast(fit, "2y", "3m,10y")["mean"]
    """
    years, labels = chosen_maturities(fit, maturities)
    frequency = fit.model.frequency
    levels = checked_quantiles(quantiles)
    steps = horizon_periods(horizon, frequency)
    window = horizon_periods(lift_off_within, frequency)
    last = len(fit.factors) - 1
    count = _paths_for_each(fit, paths, paths, steps * len(years), margin, seed)
    dates = following_dates(fit.panel.dates[-1], frequency, steps)
    conditions = None if given is None else Conditions.of(fit, given, dates)

    conditioned = conditions and (lambda model, state, key: conditions.paths(model, state, last, key, count))
    futures = Fixed(_ahead, ((years, steps, window, count), conditioned))
    drawn = over_draws(fit, futures, paths, seed, np.int32(last), float(margin), pad=conditions is None)[1]
    if conditions is not None:
        met = drawn["miss"] < 10 * TOLERANCE
        if not met.any():
            raise InputError("The model cannot meet these conditions. Give fewer, or ones nearer to today's values.")
        if met.mean() < 0.9:
            warnings.warn(f"Only {met.mean():.0%} of the fit's draws can meet the conditions.", stacklevel=2)
        drawn = {name: values[met] for name, values in drawn.items()}
    found, waits = _summary(fit, drawn, levels, margin)
    ahead = np.arange(1, steps + 1)
    low = np.concatenate(list(drawn["short_rate"] <= drawn["bound"] + margin), axis=-1)
    touched = np.logical_or.accumulate(low).mean(axis=1)
    found = found.assign(lifted_off=("date", np.mean(waits <= ahead[:, None], axis=1)), touched_bound=("date", touched))
    if conditions is not None:
        plain = forecast(fit, horizon, years, levels, margin=margin, lift_off_within=window, paths=paths, seed=seed)
        found["baseline"] = (("date", "maturity"), plain["mean"].to_numpy())
    return found.assign_coords(date=dates, maturity=labels, horizon=("date", ahead))


def forecast_history(
    fit: Fit,
    horizon: str | int = "1y",
    maturities: Maturities | None = None,
    quantiles: Sequence[float] = FAN,
    *,
    margin: float = 0.25,
    lift_off_within: str | int = "10y",
    paths: int = 1000,
    seed: int = 1,
) -> xr.Dataset:
    """`forecast`'s measures at one horizon, from every date of the sample, as in Andreasen and Meldrum (2013).

    `date` is when the forecast is made. The parameters and the factors have seen the whole sample: for forecasts
    that have not, use `evaluate_forecasts`.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.
        horizon: How far ahead, as in `"2y"`, or a number of periods.
        maturities: Labels or years, as in `"2y,10y"`. By default they are the data's.
        quantiles: The levels of the bands, between 0 and 1.
        margin: How near the floor, in percentage points, a rate counts as being at it.
        lift_off_within: How far ahead to look for lift-off.
        paths: The simulated paths.
        seed: For the random numbers.

    Returns:
        An xarray `Dataset` with the variables that are named above.

    Example:
        >>> history = jaxts.forecast_history(fit, "1y")
    """
    years, labels = chosen_maturities(fit, maturities)
    frequency = fit.model.frequency
    levels = checked_quantiles(quantiles)
    steps = horizon_periods(horizon, frequency)
    window = horizon_periods(lift_off_within, frequency)
    size = len(fit.factors)
    count = _paths_for_each(fit, paths, paths, size * len(years), margin, seed)

    def simulated(model: Model, path: Array, number: Array) -> dict[str, Any]:
        keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), number))
        origins = jnp.repeat(path.T, count, axis=1)
        dates = jnp.repeat(jnp.arange(size, dtype=jnp.int32), count)
        space = model.state_space(years)
        rate = model.short_rate_curve()
        bound = _bound(model, dates)
        factors = _onward(space, origins, keys[0], steps)[-1]
        found = {"short_rate": rate(factors, dates)[0], "bound": bound}
        found["wait"] = _wait(space, rate, bound + margin, origins, dates, keys[1], window)
        yields = curve_of(space)(factors, dates).reshape(-1, size, count).swapaxes(0, 1)
        return {name: values.reshape(size, count) for name, values in found.items()} | {"yields": yields}

    found = _summary(fit, over_draws(fit, simulated, paths)[1], levels, margin)[0]
    return found.assign_coords(date=fit.panel.dates, maturity=labels, horizon=steps)
