"""Simulated panels."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxts.data.calendar import date_range, following_dates
from jaxts.data.panel import Panel
from jaxts.errors import InputError, require_count, require_kind
from jaxts.limits import require_seed
from jaxts.models.base import Model
from jaxts.models.discrete import DiscreteModel
from jaxts.models.simulation import simulate_sample
from jaxts.results.fit import factor_frame
from jaxts.units import Maturities, parse_maturities, periods_per_year

_TREND_START_SD = 0.01  # percentage points: a trend starts at the centre of its law, which is very wide in a fit


class Simulation(NamedTuple):
    """Yields with their pricing errors, and the factors behind them."""

    panel: Panel
    factors: pd.DataFrame


def simulate(
    model: Model,
    dates: int,
    maturities: Maturities,
    *,
    seed: int = 1,
    state: Any = None,
    start: object = 2000,
) -> Simulation:
    """Simulate under the physical measure, from the stationary law or from `state` on the first date.

    Args:
        model: A model, such as `fit.model`.
        dates: The sample's length, in periods.
        maturities: Labels or years, as in `"2y,10y"`.
        seed: For the random numbers.
        state: The first date's factors.
        start: The first date.

    Returns:
        The `panel` of yields with their pricing errors, and a frame of the `factors`.

    Example:
        >>> sample, factors = jaxts.simulate(fit.model, 100, "3m,2y,10y")
    """
    require_kind("simulate", model, Model, "a model, such as fit.model")
    require_count("The number of dates", dates)
    require_seed(seed)
    years = tuple(sorted(set(parse_maturities(maturities))))
    first, _ = date_range(2000 if start is None else start, None)
    assert first is not None
    if first.year + dates / periods_per_year(model.frequency) > 9990:
        raise InputError(f"{dates} {model.frequency} dates from {first.year} run past the year 9990. Ask for fewer.")
    before = first - pd.Timedelta(days=7 if model.frequency == "weekly" else 1)
    if model.frequency in ("monthly", "quarterly"):
        before = first.to_period(model.frequency[0].upper()).start_time - pd.Timedelta(days=1)
    days = following_dates(before, model.frequency, dates)
    origin = None if state is None else model.checked_states(state)
    if isinstance(model, DiscreteModel) and model.physical.trend_start is not None:
        model = model.with_trend_start(model.physical.trend_start[0], _TREND_START_SD)
    space = model.on_dates(list(days.strftime("%Y-%m-%d"))).state_space(years)
    states, yields = jax.jit(simulate_sample, static_argnums=2)(space, jax.random.key(seed), dates, origin)
    if not jnp.isfinite(yields).all():
        raise InputError(model.diagnose(years) or "The simulated yields are not finite.")
    panel = Panel(days, years, np.asarray(yields), model.frequency)
    return Simulation(panel, factor_frame(panel, states, model.unpriced))
