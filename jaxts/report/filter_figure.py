"""The figures of a comparison of filters, and the page of the suite."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from jaxts.errors import require_kind
from jaxts.report.html import filled, image
from jaxts.report.style import COLOURS, GREY, panels, titled

_EXACT = 1e-9  # a standard deviation that is only rounding
_SHOWN = {
    "log_mean_ratio": "log of the mean likelihood ratio",
    "sd": "sd",
    "seconds": "seconds",
    "variance_x_seconds": "variance × seconds",
    "least_ess": "least ESS",
    "score_variance": "variance of the score",
    "compile_seconds": "seconds to compile",
}


def plot_filters(table: pd.DataFrame) -> Figure:
    """Noise and bias against time.

    Args:
        table: From `compare_filters`.

    Returns:
        A matplotlib figure. Bars are two Monte Carlo errors, and points are labelled where the particles differ.

    Example:
        >>> figure = jaxts.report.plot_filters(jaxts.compare_filters(space, observations, ["sqmc"], score=False))
    """
    require_kind("plot_filters", table, pd.DataFrame, "the table of compare_filters")
    figure, (noise, bias) = panels(2, 2, height=3.8)
    figure.subplots_adjust(bottom=0.14, right=0.83, wspace=0.3)
    styles, labelled = zip(itertools.cycle(COLOURS), itertools.cycle("os^Dv")), table["particles"].nunique() > 1
    for (name, rows), (colour, marker) in zip(table.groupby("filter", sort=False), styles, strict=False):
        noisy = rows[rows["sd"] > _EXACT]
        for axis, shown, column in ((bias, rows, "bias"), (noise, noisy, "sd")):
            times, values, errors = (
                1e3 * shown["seconds"],
                shown[column],
                2 * shown.get(f"{column}_se", 0 * shown["sd"]),
            )
            axis.plot(times, values, marker=marker, color=colour, label=name)
            axis.vlines(
                times, values - (errors if axis is bias else np.minimum(errors, 0.9 * values)), values + errors, colour
            )
        for row in noisy.dropna(subset="particles").itertuples() if labelled else ():
            point = (1e3 * row.seconds, row.sd)
            noise.annotate(f"{row.particles:,}", point, (4, 4), textcoords="offset points", fontsize=8)
    bias.set_yscale("symlog", linthresh=0.1)
    bias.axhline(0, color=GREY, linewidth=0.6)
    bias.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    drawn = {noise: (table["sd"] > _EXACT).any(), bias: np.isfinite(table["bias"]).any()}
    if drawn[noise]:
        noise.set_yscale("log")
    if not drawn[bias]:
        bias.text(0.5, 0.6, "There is no reference.", ha="center", transform=bias.transAxes, color=GREY)
    narrow = table["seconds"].max() < 100 * table["seconds"].min()
    for axis, title in ((noise, "Standard deviation of the log-likelihood"), (bias, "Bias of the log-likelihood")):
        if drawn[axis]:
            axis.set_xscale("log")
            axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
            axis.xaxis.set_major_formatter("{x:,g}")
            axis.xaxis.set_minor_formatter(NullFormatter())
        axis.set_xlabel("milliseconds for one run", fontsize=9)
        axis.margins(x=0.12)
        titled(axis, title, "log points")
    return figure


def _cell(row: Any, column: str) -> str:
    value, error = row[column], row.get(f"{column}_se", np.nan)
    if pd.isna(value):
        return ""
    digits = f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"
    if pd.isna(error) or not error:
        return digits
    return f"{digits} ({error:.1g})" if error < 10 else f"{digits} ({error:.0f})"


def suite_page(table: pd.DataFrame) -> str:
    """The HTML page of a table from `benchmark_filters`: for each model its figure, its table and any warnings."""
    shown, models = {name: title for name, title in _SHOWN.items() if name in table and table[name].notna().any()}, []
    for name, rows in table.groupby("model", sort=False):
        ran = rows.dropna(subset="seconds") if "seconds" in rows else rows[:0]
        cells = [
            [
                row["filter"],
                "" if pd.isna(row["particles"]) else f"{row['particles']:,}",
                *(_cell(row, x) for x in shown),
            ]
            for _, row in ran.iterrows()
        ]
        own = {"name": name, "rows": cells, "warnings": list(dict.fromkeys(filter(None, rows["warning"])))}
        models.append(own | {"first": ran.iloc[0] if cells else None, "figure": cells and image(plot_filters(ran))})
    return filled("suite.html", models=models, headings=list(shown.values()), device=table["device"].iloc[0])
