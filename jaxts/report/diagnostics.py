"""Figures that set a model's moments, regression slopes and volatility beside the data's."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxts.errors import InputError
from jaxts.report.style import BLUE, GREEN, GREY, ORANGE, band, dated, landmarks, legend, panels, titled
from jaxts.units import parse_maturities


def _require(found: Any, variable: str, function: str) -> None:
    if not (isinstance(found, xr.Dataset) and variable in found.variables):
        raise InputError(f"This figure takes the result of {function}.")


def _banded(axis: Any, x: Any, found: xr.Dataset, name: str, colour: str, label: str) -> None:
    """A line, and a band between its outermost quantiles."""
    ends = found[f"{name}_band"].sortby("quantile")
    band(axis, x, ends[0], ends[-1], colour)
    axis.plot(x, found[name], color=colour, linewidth=1.2, marker="." if len(x) < 30 else "", label=label)


def _years(found: xr.Dataset) -> np.ndarray:
    return np.array(parse_maturities(found["maturity"].to_numpy().tolist()))


def plot_moments(found: xr.Dataset) -> Figure:
    """From `simulated_moments`: a panel for each moment, by maturity in years.

    Args:
        found: What `simulated_moments` returned.

    Returns:
        A matplotlib figure.

    Example:
        >>> figure = jaxts.report.plot_moments(jaxts.simulated_moments(fit))
    """
    _require(found, "moment", "simulated_moments")
    figure, axes = panels(found.sizes["moment"], 3)
    for axis, name in zip(axes, found["moment"].to_numpy().tolist(), strict=True):
        _banded(axis, _years(found), found.sel(moment=name), "model", BLUE, "model")
        axis.plot(_years(found), found["data"].sel(moment=name), "o", color="black", markersize=3.5, label="data")
        titled(axis, name.replace("_", " "), "ratio" if name.startswith(("skew", "kurt")) else "percent")
    legend(axes[0])
    figure.subplots_adjust(wspace=0.32)
    return figure


def plot_campbell_shiller(found: xr.Dataset) -> Figure:
    """From `campbell_shiller`: both tests, by maturity in years. The data's slopes have 90% intervals.

    Args:
        found: What `campbell_shiller` returned.

    Returns:
        A matplotlib figure.

    Example:
        >>> figure = jaxts.report.plot_campbell_shiller(jaxts.campbell_shiller(fit))
    """
    _require(found, "risk_adjusted", "campbell_shiller")
    (figure, (plain, adjusted)), years = panels(2, 2, height=3.2), _years(found)
    _banded(plain, years, found, "model", BLUE, "model")
    plain.vlines(
        years,
        found["data"] - 1.645 * found["data_se"],
        found["data"] + 1.645 * found["data_se"],
        color="black",
        linewidth=0.8,
    )
    plain.plot(years, found["data"], "o", color="black", markersize=3.5, label="data")
    _banded(adjusted, years, found, "risk_adjusted", ORANGE, "risk-adjusted")
    for axis, title in ((plain, "Campbell-Shiller slopes"), (adjusted, "Without the model's premia: should be one")):
        axis.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
        titled(axis, title, "slope")
    legend(plain)
    return figure


def plot_volatility(found: xr.Dataset) -> Figure:
    """From `conditional_volatility`: the model's, beside the rolling and GARCH estimates, at up to three maturities.

    Args:
        found: What `conditional_volatility` returned.

    Returns:
        A matplotlib figure.

    Example:
        >>> figure = jaxts.report.plot_volatility(jaxts.conditional_volatility(fit, "5y"))
    """
    _require(found, "garch", "conditional_volatility")
    labels = landmarks(found["maturity"].to_numpy().tolist(), 3)
    figure, axes = panels(len(labels), 1, height=2.3)
    for axis, label in zip(axes, labels, strict=True):
        own = found.sel(maturity=label)
        for name, text, colour in (("rolling", "rolling", GREEN), ("garch", "GARCH", ORANGE)):
            axis.plot(found["date"], own[name], color=colour, linewidth=0.8, label=text)
        _banded(axis, found["date"], own, "model", BLUE, "model")
        titled(axis, f"The sd of the {label} yield's next change", "percentage points")
        dated(axis)
    legend(axes[0])
    return figure
