"""Figures, and the HTML page of a fit."""

from jaxts.report.figures import plot_decomposition, plot_draws, plot_factors, plot_fit, plot_traces
from jaxts.report.filter_figure import plot_filters
from jaxts.report.page import render

__all__ = ["plot_decomposition", "plot_draws", "plot_factors", "plot_filters", "plot_fit", "plot_traces", "render"]
