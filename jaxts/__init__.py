"""Dynamic term structure models in JAX.

Importing this package switches JAX to float64. It does not import JAX itself: names load on first
use, so that `jaxts --help` and the readers start at once.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

from jaxts.version import __version__ as __version__

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

if TYPE_CHECKING:
    from jaxts.analysis import compare, compare_filters, premium_variance, shadow_rates, simulate, term_premia
    from jaxts.data import Panel, download, read_yields, sample_panel
    from jaxts.errors import InputError
    from jaxts.estimators import MALA, NUTS, PMMH, QML, SMC, SML, Extraction, Regression, StepOne, fit
    from jaxts.numerics.process import configure
    from jaxts.results import Fit, load, load_model, save_model
    from jaxts.specifications import CIR, Affine, Gaussian, Hybrid, Quadratic, Shadow, Vasicek

__all__ = [
    "CIR",
    "MALA",
    "NUTS",
    "PMMH",
    "QML",
    "SMC",
    "SML",
    "Affine",
    "Extraction",
    "Fit",
    "Gaussian",
    "Hybrid",
    "InputError",
    "Panel",
    "Quadratic",
    "Regression",
    "Shadow",
    "StepOne",
    "Vasicek",
    "compare",
    "compare_filters",
    "configure",
    "download",
    "fit",
    "load",
    "load_model",
    "premium_variance",
    "read_yields",
    "sample_panel",
    "save_model",
    "shadow_rates",
    "simulate",
    "term_premia",
]

_HOMES = {
    "analysis": ("compare", "compare_filters", "premium_variance", "shadow_rates", "simulate", "term_premia"),
    "data": ("Panel", "download", "read_yields", "sample_panel"),
    "errors": ("InputError",),
    "estimators": ("MALA", "NUTS", "PMMH", "QML", "SMC", "SML", "Extraction", "Regression", "StepOne", "fit"),
    "numerics.process": ("configure",),
    "results": ("Fit", "load", "load_model", "save_model"),
    "specifications": ("CIR", "Affine", "Gaussian", "Hybrid", "Quadratic", "Shadow", "Vasicek"),
}
_PACKAGES = ("analysis", "data", "estimators", "filters", "models", "report", "results", "samplers", "specifications")


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"jaxts.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxts.{home}"), name)
    raise AttributeError(f"module 'jaxts' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES, "__version__"]
