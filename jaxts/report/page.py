"""`report.html`: one file that works offline."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from jaxts.analysis.demand import ASSUMPTION
from jaxts.analysis.fit_errors import yield_errors
from jaxts.analysis.forecasts import forecast
from jaxts.errors import InputError
from jaxts.models.floored import FlooredModel
from jaxts.models.habitat import HabitatModel
from jaxts.report import figures
from jaxts.report.outlook import plot_forecast
from jaxts.report.style import landmarks
from jaxts.results.fit import Fit

_PATHS = 2000


def _image(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _outlook(fit: Fit) -> tuple[Any, str | None]:
    """The forecast, or why there is none. A fit that cannot forecast still gets its page."""
    try:
        return forecast(fit, "2y", landmarks(fit.panel.labels, 4), paths=_PATHS), None
    except InputError as error:
        return None, str(error)


def render(fit: Fit) -> str:
    """The page's HTML."""
    drawn = {
        "fit": figures.plot_fit,
        "factors": figures.plot_factors,
        "decomposition": figures.plot_decomposition,
        "draws": figures.plot_draws,
    } | ({"traces": figures.plot_traces} if "ess" in fit.parameters else {})
    if isinstance(fit.model, FlooredModel):
        drawn["shadow"] = figures.plot_shadow_rate
    if isinstance(fit.model, HabitatModel) and len(fit.factors) > 1:
        drawn["demand"] = figures.plot_demand
    images, (outlook, failure) = {name: _image(plot(fit)) for name, plot in drawn.items()}, _outlook(fit)
    if outlook is not None:
        images["forecast"] = _image(plot_forecast(fit, outlook))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    errors = yield_errors(fit).loc[landmarks(fit.panel.labels, 12)]
    return template.render(
        fit=fit, images=images, errors=errors, outlook=outlook, failure=failure, assumption=ASSUMPTION
    )
