"""The figure of each prior under its posterior."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxts.errors import InputError, require_kind
from jaxts.models.base import Model
from jaxts.numerics.devices import Layout, spread
from jaxts.numerics.programs import Fixed
from jaxts.report.style import BLUE, ORANGE, panels, titled
from jaxts.results.fit import Fit
from jaxts.specifications.laws import Law

_UNITS = {"long_run_rate": "%", "half_life": " years"}
_REACH = 3  # the posterior's widths to either side of it, as far as which a wide prior is drawn


def _derived(name: str, _: None, model: Model) -> Any:
    return getattr(model, name)()


def _draws(fit: Fit, name: str) -> np.ndarray:
    if name in fit.draws:
        return fit.draws[name].to_numpy().ravel()
    values = spread(Fixed(_derived, (name,)), None, fit.ensemble.models.padded(), Layout.host(), 32, brief=True)
    return values[np.isfinite(values)]


def plot_priors(fit: Any) -> Figure:
    """For each parameter or derived quantity with a law: the law's density, under a histogram of the draws.

    It takes a fit of yields, or of a state space of your own. A fit whose prior is flat has no such figure.

    Args:
        fit: A fit that was given `priors`.

    Returns:
        A matplotlib figure.

    Example:
        >>> figure = jaxts.report.plot_priors(jaxts.load("run-with-priors"))  # doctest: +SKIP
    """
    require_kind("plot_priors", fit, Fit, "a fit")
    if not (priors := fit.priors):
        raise InputError("This fit's prior is flat, so there is none to draw. Give a law with --prior or priors=.")
    figure, axes = panels(len(priors), 3, height=2.3)
    figure.subplots_adjust(top=1 - 0.5 / figure.get_figheight(), hspace=0.55)
    for axis, (name, record) in zip(axes, priors.items(), strict=True):
        law, draws = Law.of(record["law"], *record["arguments"]), _draws(fit, name)
        # JSON has no infinity.
        ends = [far if end is None else end for end, far in zip(record["range"], (-np.inf, np.inf), strict=True)]
        low, middle, high = np.quantile(draws if len(draws) else law.quantiles([0.1, 0.9], *ends), [0.002, 0.5, 0.998])
        if high > low:
            axis.stairs(*np.histogram(draws, 30, (low, high), density=True), fill=True, color=BLUE, alpha=0.55)
        likely = np.clip(law.quantiles([0.01, 0.99], *ends), low - _REACH * (high - low), high + _REACH * (high - low))
        edges = np.linspace(min(low, likely[0]), max(high, likely[1]) + 1e-12, 201)
        density = np.diff(law.share_below(edges)) / np.diff(edges) / law.mass(*ends)
        axis.fill_between((edges[1:] + edges[:-1]) / 2, density, color=ORANGE, alpha=0.45, linewidth=0, zorder=0)
        axis.plot((edges[1:] + edges[:-1]) / 2, density, color=ORANGE, linewidth=1.2)
        axis.set_ylim(bottom=0)
        axis.set_yticks([])
        axis.spines["left"].set_visible(False)
        axis.locator_params(axis="x", nbins=4)
        axis.xaxis.set_major_formatter("{x:.3g}")
        unit = "" if name in fit.draws else _UNITS[name]
        titled(axis, f"{name}: median {middle:.3g}{unit}\nprior {law}")
    return figure
