"""The look of every figure."""

import math
import re
from typing import Any

import numpy as np
from matplotlib.collections import Collection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, SKY, PINK, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#555555"
COLOURS = (BLUE, ORANGE, GREEN, RED, SKY, PINK)
_QUOTED = ("2y", "5y", "10y", "1y", "3m", "7y", "3y", "6m", "20y", "15y", "4y", "6y", "8y", "9y")


def panels(count: int, columns: int, height: float = 2.6, **shared: Any) -> tuple[Figure, list[Any]]:
    """A figure with `count` plain axes. It needs no display, and leaves pyplot's state alone."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(10, height * rows + 0.2))
    axes = list(np.ravel(figure.subplots(rows, columns, **shared)))
    for spare in axes[count:]:
        spare.remove()
    for axis in axes[:count]:
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(axis="y", color="#e6e6e6", linewidth=0.6)
        axis.set_axisbelow(True)
        axis.tick_params(labelsize=9, length=2)
        axis.margins(x=0.01)
    total = figure.get_figheight()
    figure.subplots_adjust(0.07, 0.4 / total, 0.985, 1 - 0.35 / total, wspace=0.22, hspace=0.7 / (height - 0.7))
    return figure, axes[:count]


def spread(items: list[Any], count: int) -> list[Any]:
    """Up to `count` of the items, evenly spaced, with the first and the last."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, count).round().astype(int))]


def landmarks(labels: list[str], count: int) -> list[str]:
    """Up to `count` maturities: the shortest, the longest, and between them those that people quote."""
    usual = [label for label in _QUOTED if label in labels[1:-1]]
    chosen = list(dict.fromkeys([labels[0], labels[-1], *usual, *spread(labels, count)]))
    return sorted(chosen[:count], key=labels.index)


def dated(axis: Any, most: int = 7) -> None:
    """Date ticks that do not run into each other."""
    locator = AutoDateLocator(minticks=most // 2, maxticks=most)
    axis.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def legend(axis: Any, below: bool = False) -> None:
    """A legend in one row at the right of the title, or `below` a figure's only panel, where long names fit."""
    # A label may be a user's own text. Matplotlib would hide one that starts with _, and typeset what is between $s.
    shown = [
        each for each in axis.get_children() if not re.fullmatch(r"(_child\d+|_nolegend_)?", str(each.get_label()))
    ]
    shown = [each for each in shown if isinstance(each, Line2D | Collection | Patch)]
    place: dict[str, Any] = {"ncols": 6, "loc": "lower right", "bbox_to_anchor": (1, 1)}
    if below:
        figure, columns = axis.figure, max(120 // (8 + max(len(each.get_label()) for each in shown)), 1)
        room = 0.22 * math.ceil(len(shown) / columns)  # inches
        figure.set_figheight(height := figure.get_figheight() + room)
        figure.subplots_adjust(bottom=(0.32 + room) / height, top=1 - 0.3 / height)
        place = {
            "ncols": columns,
            "loc": "lower center",
            "bbox_to_anchor": (0.5, 0),
            "bbox_transform": figure.transFigure,
        }
    box = axis.legend(
        shown,
        [" "] * len(shown),
        frameon=False,
        fontsize=9,
        borderaxespad=0,
        borderpad=0.2,
        columnspacing=1.2,
        handlelength=1.5,
        **place,
    )
    for text, each in zip(box.get_texts(), shown, strict=True):
        text.set(text=each.get_label(), parse_math=False)


def band(axis: Any, x: Any, low: Any, high: Any, colour: str, label: str | None = None, alpha: float = 0.22) -> None:
    """A shaded interval."""
    axis.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0, label=label)


def titled(axis: Any, title: str, units: str | None = None) -> None:
    """A title at the left, and the units on the vertical axis."""
    axis.set_title(title, loc="left", fontsize=10.5, y=1.0, parse_math=False)
    if units:
        axis.set_ylabel(units, fontsize=9)
