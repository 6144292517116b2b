"""`report.html`: one file that works offline."""

import base64
import io
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from jaxts.models.floored import FlooredModel
from jaxts.report import figures
from jaxts.results.fit import Fit


def _image(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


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
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    return template.render(fit=fit, images={name: _image(plot(fit)) for name, plot in drawn.items()})
