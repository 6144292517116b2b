"""Any function of a model and its factors, at the estimate and over the fit's draws."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxts.errors import InputError
from jaxts.results.fit import Fit

QUANTILES = (0.05, 0.5, 0.95)
Measures = Callable[[Any, Any], dict[str, Any]]


def checked_quantiles(quantiles: Sequence[float]) -> list[float]:
    """Refuse anything but probabilities."""
    if not (np.ndim(quantiles) == 1 and len(quantiles) and all(0 <= each <= 1 for each in quantiles)):
        raise InputError("Quantiles are a list of numbers between 0 and 1, such as 0.05, 0.5 and 0.95.")
    return list(quantiles)


def over_draws(fit: Fit, measures: Measures) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """`measures(model, path)` at the estimate, and stacked over the draws, by one compiled function."""
    point = (fit.model, fit.factors.to_numpy())
    every = jax.tree.map(lambda one, many: np.concatenate([np.asarray(one)[None], many]), point, tuple(fit.ensemble))
    found = jax.tree.map(np.asarray, jax.lax.map(lambda draw: measures(*draw), every))
    return {name: values[0] for name, values in found.items()}, {name: values[1:] for name, values in found.items()}


def band(draws: np.ndarray, quantiles: Sequence[float]) -> np.ndarray:
    """Quantiles over the draws in which every cell is finite, or over all if there are none."""
    whole = np.isfinite(draws).reshape(len(draws), -1).all(axis=1)
    return np.quantile(draws[whole] if whole.any() else draws, quantiles, axis=0)


def with_bands(fit: Fit, measures: Measures, axes: Mapping[str, str], quantiles: Sequence[float]) -> xr.Dataset:
    """Each measure by date, and by its second axis if `axes` names one, and its quantiles as `*_band`."""
    levels, (point, drawn) = checked_quantiles(quantiles), over_draws(fit, measures)
    variables: dict[str, Any] = {}
    for name, values in point.items():
        dimensions = ("date", axes[name]) if name in axes else ("date",)
        variables[name] = (dimensions, values)
        variables[f"{name}_band"] = (("quantile", *dimensions), band(drawn[name], levels))
    return xr.Dataset(variables, {"date": fit.panel.dates, "quantile": levels})
