"""Estimation methods. Each joins a specification to a panel and returns a `Fit`."""

import sys

from jaxts.estimators.bayesian.gibbs import Gibbs
from jaxts.estimators.bayesian.gradient_samplers import MALA, NUTS
from jaxts.estimators.bayesian.pmmh import PMMH
from jaxts.estimators.bayesian.smc import SMC
from jaxts.estimators.cross_section.acm import ACM
from jaxts.estimators.cross_section.extraction import Extraction
from jaxts.estimators.cross_section.regression import Regression, StepOne
from jaxts.estimators.fit import fit
from jaxts.estimators.likelihood.qml import QML
from jaxts.estimators.likelihood.sml import SML
from jaxts.estimators.own import estimate
from jaxts.estimators.presets import Preset, preset
from jaxts.estimators.target import ModelPosterior, posterior

__all__ = [
    "ACM",
    "MALA",
    "NUTS",
    "PMMH",
    "QML",
    "SMC",
    "SML",
    "Extraction",
    "Gibbs",
    "ModelPosterior",
    "Preset",
    "Regression",
    "StepOne",
    "estimate",
    "fit",
    "posterior",
    "preset",
]

# The modules that hold the public names also answer to the paths that they had in the first release.
_EARLIER_PATHS = {"run": "fit", "qml": "likelihood.qml", "sml": "likelihood.sml"}
_EARLIER_PATHS |= {name: f"bayesian.{name}" for name in ("pmmh", "gradient_samplers", "smc", "gibbs")}
_EARLIER_PATHS |= {name: f"cross_section.{name}" for name in ("regression", "extraction", "acm")}
for _earlier, _path in _EARLIER_PATHS.items():
    globals()[_earlier] = sys.modules[f"{__name__}.{_path}"]
    for _name, _module in list(sys.modules.items()):
        if f"{_name}.".startswith(f"{__name__}.{_path}."):
            sys.modules[_name.replace(f".{_path}", f".{_earlier}", 1)] = _module
