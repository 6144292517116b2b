"""The shadow rate, and how tightly the lower bound binds."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxts.analysis.bands import QUANTILES, banded, checked_quantiles, chosen_maturities, over_draws
from jaxts.models.base import along_path
from jaxts.models.shadow import ShadowModel
from jaxts.numerics.programs import Fixed
from jaxts.results.fit import Fit
from jaxts.specifications.starts import principal_weights
from jaxts.units import Maturities


def _measures(
    years: tuple[float, ...], own: tuple[float, ...], model: Any, path: Any, _: Any, weights: Any
) -> dict[str, Any]:
    def raised(shift: Any) -> Any:
        rate = model.short_rate._replace(constant=model.short_rate.constant + shift / model.percent)
        cheap = {"pricing": "wu-xia"} if isinstance(model, ShadowModel) else {}
        return along_path(dataclasses.replace(model, short_rate=rate, **cheap).curve(years), path)

    shadow = along_path(model.unbounded().curve(years + own), path)
    return {
        "shadow_rate": model.shadow_rate(path),
        "shadow_yield": shadow[:, : len(years)],
        "shadow_component": shadow[:, len(years) :] @ weights,
        "slack": jax.jvp(raised, (0.0,), (1.0,))[1],
    }


def shadow_rates(fit: Fit, maturities: Maturities | None = None, quantiles: Sequence[float] = QUANTILES) -> xr.Dataset:
    """For a model with a lower bound, by date and each with its `*_band`:

    `shadow_rate` and `shadow_yield` are what the short rate and yields would be with no bound, in percent.
    `shadow_component` holds those yields' principal components, or the portfolios that extraction priced.
    `slack` is the indicator of Goliński and Spencer (2024): the risk-neutral chance that the bound does not
    bind, averaged over the bond's life. It is 1 far from the bound and 0 deep under it.

    Args:
        fit: A `Fit` of a model with a lower bound.
        maturities: Labels or years, as in `"2y,10y"`. By default they are the data's.
        quantiles: The levels of the bands, between 0 and 1.

    Returns:
        An xarray `Dataset` with the variables that are named above.

    Example:
        >>> jaxts.shadow_rates(shadow)["shadow_rate"]
    """
    quantiles = checked_quantiles(quantiles)
    years, labels = chosen_maturities(fit, maturities)
    bound = fit.shadow_rate["lower_bound"].to_numpy()
    weights = principal_weights(fit.panel, fit.model.priced) if fit.portfolios is None else fit.portfolios
    axes: dict[str, tuple[str, ...]] = {"shadow_rate": ("date",), "shadow_component": ("date", "component")}
    axes |= dict.fromkeys(("shadow_yield", "slack"), ("date", "maturity"))
    point, drawn = over_draws(fit, Fixed(_measures, (years, fit.panel.maturities)), None, weights, pad=True)
    found = {name: point[name][: len(bound)] for name in axes}, {name: drawn[name][:, : len(bound)] for name in axes}
    coords = {"date": fit.panel.dates, "maturity": labels, "component": 1 + np.arange(weights.shape[1])}
    return banded(fit, found, axes, quantiles, **coords).assign(lower_bound=("date", bound))
