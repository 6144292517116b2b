"""What the pages share: their templates, and figures inside them."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure


def image(figure: Figure) -> str:
    """A figure as the source of an `img`."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of a series' name in a script that the font lacks
        figure.savefig(buffer, format="png", dpi=130, pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def filled(template: str, **values: Any) -> str:
    """One of the templates. All text is escaped."""
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.get_template(template).render(**values)
