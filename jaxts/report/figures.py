"""Figures of a fit. Each returns a matplotlib figure."""

import numpy as np
from matplotlib.figure import Figure

from jaxts.analysis.premia import term_premia
from jaxts.report.style import BLUE, COLOURS, GREY, ORANGE, band, panels, titled
from jaxts.results.fit import Fit

_PERCENT = "percent a year"


def _spread(items: list[str], count: int) -> list[str]:
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, count).round().astype(int))]


def plot_fit(fit: Fit) -> Figure:
    """Observed and fitted yields at up to four maturities."""
    labels = _spread(fit.panel.labels, 4)
    figure, axes = panels(len(labels), 2)
    for axis, label in zip(axes, labels, strict=True):
        axis.plot(fit.panel.to_frame()[label], ".", color=GREY, markersize=2.5, label="observed")
        axis.plot(fit.fitted[label], color=BLUE, linewidth=1, label="fitted")
        titled(axis, f"{label} yield (RMSE {fit.rmse_bp_by_maturity[label]:.1f} bp)", _PERCENT)
    axes[0].legend(frameon=False, fontsize=9)
    return figure


def plot_factors(fit: Fit) -> Figure:
    """Each factor at the point estimate, and a 90% band that includes doubt about the parameters."""
    figure, axes = panels(fit.model.factors, 2)
    low, high = np.quantile(fit.ensemble.paths, [0.05, 0.95], axis=0)
    for k, axis in enumerate(axes):
        band(axis, fit.panel.dates, low[:, k], high[:, k], BLUE)
        axis.plot(fit.factors.iloc[:, k], color=BLUE, linewidth=1)
        name = fit.factors.columns[k]
        titled(axis, *((f"Factor {k + 1}", "model units") if name == f"x{k + 1}" else (name, "as given")))
    return figure


def plot_shadow_rate(fit: Fit) -> Figure:
    """The shadow rate with its 90% band, beside the bound and the shortest yield."""
    rates, (figure, (axis,)) = fit.shadow_rate, panels(1, 1, height=3.4)
    band(axis, rates.index, rates["q05"], rates["q95"], BLUE)
    axis.plot(fit.panel.to_frame().iloc[:, 0], color="black", linewidth=0.8, label=f"{fit.panel.labels[0]} yield")
    axis.plot(rates["shadow_rate"], color=BLUE, linewidth=1.2, label="shadow rate")
    axis.plot(rates["lower_bound"], color=ORANGE, linewidth=1, linestyle="--", label="lower bound")
    titled(axis, "The shadow short rate, with its 90% band", _PERCENT)
    axis.legend(frameon=False, fontsize=9)
    return figure


def plot_decomposition(fit: Fit, maturity: str | None = None) -> Figure:
    """One yield, by default the longest, as a risk-neutral yield and a term premium, with 90% bands."""
    parts = term_premia(fit, [maturity or fit.panel.labels[-1]], (0.05, 0.95)).squeeze("maturity")
    figure, (axis,) = panels(1, 1, height=3.8)
    axis.axhline(0, color=GREY, linewidth=0.6)
    axis.plot(fit.panel.dates, parts["fitted"], color="black", linewidth=1.2, label="fitted yield")
    for name, label, colour in (("risk_neutral", "risk-neutral yield", BLUE), ("premium", "term premium", ORANGE)):
        band(axis, fit.panel.dates, parts[f"{name}_band"][0], parts[f"{name}_band"][1], colour)
        axis.plot(fit.panel.dates, parts[name], color=colour, linewidth=1.2, label=label)
    titled(axis, f"The {parts['maturity'].item()} yield and its parts, with 90% bands", _PERCENT)
    axis.legend(frameon=False, fontsize=9)
    return figure


def plot_traces(fit: Fit) -> Figure:
    """Up to six chains of the six parameters that mix most slowly."""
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
    """A histogram of each parameter's draws, and its estimate."""
    figure, axes = panels(len(fit.parameters), 4, height=1.55)
    for axis, (name, row) in zip(axes, fit.parameters.iterrows(), strict=True):
        draws = fit.draws[name].to_numpy().ravel()
        low, high = np.quantile(draws, [0.002, 0.998])
        if high - low > 1e-9 * abs(high):
            axis.stairs(*np.histogram(draws, 40, (low, high)), fill=True, color=BLUE, alpha=0.55)
        axis.axvline(row["estimate"], color="black", linewidth=1)
        axis.set_yticks([])
        axis.spines["left"].set_visible(False)
        axis.locator_params(axis="x", nbins=3)
        axis.xaxis.set_major_formatter("{x:.3g}")
        titled(axis, str(name))
    return figure
