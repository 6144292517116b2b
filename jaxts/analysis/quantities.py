"""What a model's parameters mean, in units that an economist uses."""

import weakref
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxts.analysis.bands import require_fit, shown
from jaxts.analysis.long_run import endpoint
from jaxts.analysis.parts import LEVELS
from jaxts.models.base import Model
from jaxts.models.horizons import curve_of, next_law
from jaxts.numerics.devices import Layout, spread
from jaxts.numerics.programs import Fixed
from jaxts.results.fit import Fit
from jaxts.units import maturity_label, periods_per_year

_DRAWS = 128
_FOUND: weakref.WeakKeyDictionary[Fit, pd.DataFrame] = weakref.WeakKeyDictionary()


def _measures(years: tuple[float, ...], _: None, draw: tuple[Model, Any]) -> dict[str, Any]:
    model, factors = draw
    space = model.state_space(years)
    exposures = curve_of(space).with_slope(factors, jnp.int32(-1))[1] @ next_law(space, factors).cholesky
    volatility = jnp.linalg.norm(exposures, axis=1) * periods_per_year(model.frequency) ** 0.5
    passing = model.priced + len(model.dynamics.macro)
    return {"slope": model.dynamics.transition[:passing, :passing], "volatility": volatility}


def key_quantities(fit: Fit) -> pd.DataFrame:
    """The long-run rate, the half-lives and the volatilities.

    Args:
        fit: Any fit.

    Returns:
        A row for each, with its `estimate`, its 90% band from `q05` to `q95`, and its `unit`. The long-run rate is the
        last date's `endpoint`. There is a half-life for each root of the dynamics but a trend's, from the slowest.
        A volatility is the standard deviation of a year's shocks to a yield, at the last date's factors.

    Example:
        >>> jaxts.key_quantities(fit)
    """
    require_fit(fit)
    if fit in _FOUND:
        return _FOUND[fit].copy()
    years = tuple(sorted({fit.panel.maturities[0], min(fit.panel.maturities, key=lambda each: abs(each - 10))}))
    count = len(fit.trusted.paths)
    models, paths = fit.with_estimate(np.linspace(0, count - 1, min(count, _DRAWS - 1)).round().astype(int))
    found = spread(Fixed(_measures, (years,)), None, (models.padded(), paths[:, -1]), Layout.host(), 8, brief=True)
    roots = -np.sort(-np.abs(np.linalg.eigvals(np.nan_to_num(found["slope"]))), axis=1)
    with np.errstate(divide="ignore"):
        half_lives = np.where(roots < 1, np.log(0.5) / np.log(roots), np.inf) * fit.model.step_years
    rows = {f"half-life {k}": (each, "years") for k, each in enumerate(half_lives.T, 1)}
    for each, values in zip(years, found["volatility"].T, strict=True):
        rows[f"volatility of the {maturity_label(each)} yield"] = (values, "points a year")
    last = endpoint(fit).iloc[-1]
    table = {"long-run short rate": [*last.iloc[:3], "percent"]}
    for part, name in (("real", "long-run real rate, r-star"), ("inflation", "trend inflation")):
        if part in last:
            table[name] = [last[part], last[f"{part}_q05"], last[f"{part}_q95"], "percent"]
    for name, (values, unit) in rows.items():
        drawn = values[1:][~np.isnan(values[1:])]
        ends = np.quantile(drawn, LEVELS, method="inverted_cdf") if len(drawn) else np.full(2, np.nan)
        table[name] = [values[0], *shown(fit, ends), unit]
    _FOUND[fit] = pd.DataFrame.from_dict(table, orient="index", columns=["estimate", "q05", "q95", "unit"])
    return _FOUND[fit].copy()
