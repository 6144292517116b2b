"""Panels of yields, and reading them. Nothing here imports JAX."""

from jaxts.data.downloads import download
from jaxts.data.panel import Panel
from jaxts.data.read import read_series, read_yields
from jaxts.data.sample import sample_panel
from jaxts.data.surveys import read_surveys

__all__ = ["Panel", "download", "read_series", "read_surveys", "read_yields", "sample_panel"]
