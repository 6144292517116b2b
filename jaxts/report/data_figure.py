"""A figure of the yields as they were read."""

import numpy as np
from matplotlib.figure import Figure

from jaxts.analysis.bands import PERCENT
from jaxts.data.panel import Panel
from jaxts.errors import require_kind
from jaxts.report.style import COLOURS, dated, landmarks, legend, panels, spread, titled


def plot_yields(panel: Panel) -> Figure:
    """Up to six maturities by date, and the whole curve on five dates. A misread column shows as a kink or a jump.

    Args:
        panel: The yields, from `read_yields`.

    Returns:
        A matplotlib figure.

    Example:
        >>> figure = jaxts.report.plot_yields(panel)
    """
    require_kind("plot_yields", panel, Panel, "a Panel, from read_yields")
    figure, (history, curves) = panels(2, 1, height=3.1)
    frame = panel.to_frame()
    for label, colour in zip(landmarks(panel.labels, 6), COLOURS, strict=False):
        history.plot(frame[label], color=colour, linewidth=1, marker="." if len(frame) < 30 else "", label=label)
    for date, colour in zip(spread(list(frame.dropna(how="all").index), 5), COLOURS, strict=False):
        known = np.isfinite(yields := frame.loc[date].to_numpy())
        style = {"color": colour, "linewidth": 1, "markersize": 4, "label": f"{date:%Y-%m-%d}"}
        curves.plot(np.array(panel.maturities)[known], yields[known], ".-", **style)
    titled(history, "Zero yields", PERCENT)
    titled(curves, "By maturity in years", PERCENT)
    dated(history)
    legend(history)
    legend(curves)
    return figure
