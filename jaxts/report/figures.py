"""Figures of a fit. Each returns a matplotlib figure."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxts.analysis.bands import PERCENT, require_fit, shown
from jaxts.analysis.demand import demand_effects
from jaxts.analysis.parts import PARTS, split
from jaxts.analysis.premia import DEFINITIONS, term_premia
from jaxts.report.style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    band,
    dated,
    landmarks,
    legend,
    panels,
    spread,
    titled,
)
from jaxts.results.coverage import coverage_note
from jaxts.results.fit import Fit

_MOST_HISTOGRAMS = 28


def _long_maturity(fit: Fit) -> str:
    require_fit(fit)
    return "10y" if "10y" in fit.panel.labels else fit.panel.labels[-1]


def _with_band(fit: Fit, title: str) -> str:
    return f"{title}. Its band is withheld" if fit.bands_withheld else f"{title}, with a 90% band"


def plot_fit(fit: Fit) -> Figure:
    """Observed and fitted yields at up to four maturities.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.

    Returns:
        A matplotlib figure.

    Example:
        >>> figure = jaxts.report.plot_fit(fit)
    """
    require_fit(fit)
    labels = landmarks(fit.panel.labels, 4)
    figure, axes = panels(len(labels), 2)
    for axis, label in zip(axes, labels, strict=True):
        axis.plot(fit.panel.to_frame()[label], ".", color=GREY, markersize=2.5, label="observed")
        axis.plot(fit.fitted[label], color=BLUE, linewidth=1, label="fitted")
        titled(axis, f"{label} yield (RMSE {fit.rmse_bp_by_maturity[label]:.1f} bp)", PERCENT)
        dated(axis)
    legend(axes[0])
    return figure


def plot_factors(fit: Fit) -> Figure:
    """Each factor at the point estimate, and a 90% band that includes doubt about the parameters.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.

    Returns:
        A matplotlib figure.

    Example:
        >>> figure = jaxts.report.plot_factors(fit)
    """
    require_fit(fit)
    count = fit.model.priced + len(fit.macro)
    figure, axes = panels(count, 3 if count in (3, 5, 6) else 2)
    rates = fit.model.factor_names
    scale = 100 if rates else 1
    low, high = scale * shown(fit, np.quantile(fit.ensemble.paths, [0.05, 0.95], axis=0))
    for k, (axis, name) in enumerate(zip(axes, fit.factors.columns[:count], strict=True)):
        band(axis, fit.panel.dates, low[:, k], high[:, k], BLUE)
        line = scale * fit.factors[name]
        axis.plot(line, color=BLUE, linewidth=1)
        # Where two roots nearly meet, some draws' factors are huge, and their band would flatten the line.
        bottom, top = axis.get_ylim()
        if reach := 2 * (line.max() - line.min()):
            axis.set_ylim(max(bottom, line.min() - reach), min(top, line.max() + reach))
        if rates:
            titled(axis, f"The {rates[k]}", PERCENT)
        else:
            titled(axis, *((f"Factor {k + 1}", "model units") if name == f"x{k + 1}" else (name, "as given")))
        dated(axis, 5)
    figure.subplots_adjust(left=0.085, wspace=0.38)
    return figure


def plot_shadow_rate(fit: Fit) -> Figure:
    """The shadow rate with its 90% band, beside the bound and the shortest yield.

    Args:
        fit: A `Fit` of a model with a lower bound.

    Returns:
        A matplotlib figure.

    Example:
        >>> figure = jaxts.report.plot_shadow_rate(shadow)
    """
    require_fit(fit)
    rates, (figure, (axis,)) = fit.shadow_rate, panels(1, 1, height=3.4)
    band(axis, rates.index, rates["q05"], rates["q95"], BLUE)
    axis.plot(fit.panel.to_frame().iloc[:, 0], color="black", linewidth=0.8, label=f"{fit.panel.labels[0]} yield")
    axis.plot(rates["shadow_rate"], color=BLUE, linewidth=1.2, label="shadow rate")
    axis.plot(rates["lower_bound"], color=ORANGE, linewidth=1, linestyle="--", label="lower bound")
    if "from_dynamics" in rates:
        loose = rates["shadow_rate"].where(rates["from_dynamics"] > 0)
        axis.plot(loose, ".", color=GREEN, markersize=3, label="from the dynamics")
    titled(axis, _with_band(fit, "The shadow short rate"), PERCENT)
    legend(axis)
    return figure


def _parts(fit: Fit, label: str, definition: str) -> dict[str, Any]:
    """The run's own table has the usual maturities already."""
    require_fit(fit)
    if definition == "risk-neutral" and label == _long_maturity(fit) and label in split(fit).labels:
        found = {part: split(fit).of(label, part) for part in PARTS}
        return {part: each[0] for part, each in found.items()} | {
            f"{part}_band": each[1:] for part, each in found.items()
        }
    return dict(term_premia(fit, [label], (0.05, 0.95), definition=definition, draws=200).squeeze("maturity"))  # type: ignore[arg-type]


def plot_decomposition(fit: Fit, maturity: str | None = None, definition: str = "risk-neutral") -> Figure:
    """One yield, by default that of ten years or else the longest, and its parts as `term_premia` has them.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.
        maturity: A label, such as `"5y"`.
        definition: As for `term_premia`.

    Returns:
        A matplotlib figure.

    Example:
        >>> figure = jaxts.report.plot_decomposition(fit, "5y")
    """
    label = maturity or _long_maturity(fit)
    parts = _parts(fit, label, definition)
    figure, (upper, lower) = panels(2, 1, height=2.9)
    dates = fit.panel.dates
    upper.plot(dates, parts["fitted"], color="black", linewidth=1.2, label="fitted yield")
    lower.axhline(0, color=GREY, linewidth=0.6)
    for axis, name, text, colour in (
        (upper, "expectations", "average expected short rate", BLUE),
        (lower, "premium", "term premium", ORANGE),
    ):
        band(axis, dates, parts[f"{name}_band"][0], parts[f"{name}_band"][1], colour)
        axis.plot(dates, parts[name], color=colour, linewidth=1.2, label=text)
    if definition == "risk-neutral":
        lower.plot(dates, parts["convexity"], color=GREEN, linewidth=1, linestyle="--", label="convexity")
    titled(upper, _with_band(fit, f"The {label} yield and expectations"), PERCENT)
    titled(lower, _with_band(fit, f"Its premium ({DEFINITIONS[definition]})"), "percentage points")
    if coverage := coverage_note(fit):
        figure.subplots_adjust(bottom=0.6 / figure.get_figheight())
        lower.set_xlabel(coverage, fontsize=9, color=GREY, loc="left")
    legend(upper)
    legend(lower)
    return figure


def plot_demand(fit: Fit, maturity: str | None = None) -> Figure:
    """For the habitat model: what demand, and each demand series, has done to one yield since the first date.

    Args:
        fit: A `Fit` of the habitat model.
        maturity: A label, such as `"5y"`.

    Returns:
        A matplotlib figure.

    Example:
        >>> figure = jaxts.report.plot_demand(habitat)
    """
    label = maturity or _long_maturity(fit)
    found = demand_effects(fit, maturities=[label], quantiles=(0.05, 0.95)).squeeze("maturity")
    parts = [("all demand", found["demand"], found["demand_band"])]
    for name in found["series"].to_numpy()[:-1] if "series" in found.dims else []:
        parts.append((name, found["by_series"].sel(series=name), found["by_series_band"].sel(series=name)))
    figure, (axis,) = panels(1, 1, height=3.6)
    axis.axhline(0, color=GREY, linewidth=0.6)
    axis.plot(found["date"], found["change"], color="black", linewidth=0.8, label="whole change")
    for (name, line, edges), colour in zip(parts, COLOURS, strict=False):
        band(axis, found["date"], edges[0], edges[1], colour)
        axis.plot(found["date"], line, color=colour, linewidth=1.2, label=name)
    titled(axis, f"Change in the {label} yield, with 90% bands", "percentage points")
    legend(axis)
    return figure


def plot_traces(fit: Fit) -> Figure:
    """Up to six chains of the six parameters that mix most slowly.

    Args:
        fit: A sampler's `Fit`.

    Returns:
        A matplotlib figure.

    Example:
        >>> figure = jaxts.report.plot_traces(habitat)
    """
    require_fit(fit)
    names = list(fit.parameters["ess"].nsmallest(6).index) if "ess" in fit.parameters else list(fit.draws)[:6]
    figure, axes = panels(len(names), 3, height=2.0)
    for axis, name in zip(axes, names, strict=True):
        draws = fit.draws[name].to_numpy()
        steps = np.arange(0, draws.shape[1], max(1, draws.shape[1] // 500))
        for chain, colour in zip(draws, COLOURS, strict=False):
            axis.plot(steps, chain[steps], color=colour, linewidth=0.5, alpha=0.8)
        axis.locator_params(nbins=4)
        titled(axis, f"{name} by draw")
    return figure


def plot_draws(fit: Fit) -> Figure:
    """A histogram of each free parameter's draws, and its estimate. Of very many, some from all over the table.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.

    Returns:
        A matplotlib figure.

    Example:
        >>> figure = jaxts.report.plot_draws(fit)
    """
    require_fit(fit)
    table = list(fit.parameters.iterrows())
    rows = spread([(name, row) for name, row in table if row["sd"] != 0] or table, _MOST_HISTOGRAMS)
    figure, axes = panels(len(rows), 4, height=1.55)
    for axis, (name, row) in zip(axes, rows, strict=True):
        draws = fit.draws[name].to_numpy().ravel()
        low, first, third, high = np.quantile(draws, [0.002, 0.25, 0.75, 0.998])
        low = max(low, first - 5 * (third - first))
        high = min(high, third + 5 * (third - first))
        if high - low > 1e-9 * abs(high):
            axis.stairs(*np.histogram(draws, 40, (low, high)), fill=True, color=BLUE, alpha=0.55)
        axis.axvline(row["estimate"], color="black", linewidth=1)
        axis.set_yticks([])
        axis.spines["left"].set_visible(False)
        axis.locator_params(axis="x", nbins=3)
        if 0 < high - low < 2e-3:  # three such labels would collide
            axis.set_xticks(np.round(low + (high - low) * np.array([0.15, 0.85]), 1 - int(np.log10(high - low) // 1)))
        axis.xaxis.set_major_formatter("{x:.3g}")
        titled(axis, str(name))
    return figure
