"""The figure of a comparison of filters."""

import itertools

import pandas as pd
from matplotlib.figure import Figure

from jaxts.errors import require_kind
from jaxts.report.style import COLOURS, GREY, panels, titled


def plot_filters(table: pd.DataFrame) -> Figure:
    """Noise and bias against time, from `compare_filters`. Each point is labelled with its particles."""
    require_kind("plot_filters", table, pd.DataFrame, "the table of compare_filters")
    figure, (noise, bias) = panels(2, 2, height=3.8)
    figure.subplots_adjust(bottom=0.14)
    styles = zip(itertools.cycle(COLOURS), itertools.cycle("os^Dv"))
    for (name, rows), (colour, marker) in zip(table.groupby("filter", sort=False), styles, strict=False):
        bias.plot(1e3 * rows["seconds"], rows["bias"], marker=marker, color=colour, label=name)
        noisy = rows[rows["sd"] > 0]
        noise.plot(1e3 * noisy["seconds"], noisy["sd"], marker=marker, color=colour)
        for row in noisy.itertuples():
            noise.annotate(
                f"{row.particles:,}", (1e3 * row.seconds, row.sd), (4, 4), textcoords="offset points", fontsize=8
            )
    if (table["sd"] > 0).any():
        noise.set_yscale("log")
    bias.set_yscale("symlog", linthresh=0.1)
    bias.axhline(0, color=GREY, linewidth=0.6)
    bias.legend(frameon=False, fontsize=9)
    for axis, title in ((noise, "Standard deviation of the log-likelihood"), (bias, "Bias of the log-likelihood")):
        if axis is bias or (table["sd"] > 0).any():
            axis.set_xscale("log")
        axis.set_xlabel("milliseconds for one run", fontsize=9)
        axis.margins(x=0.12)
        titled(axis, title, "log points")
    return figure
