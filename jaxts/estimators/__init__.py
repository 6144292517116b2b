"""Estimation methods. Each joins a specification to a panel and returns a `Fit`."""

from jaxts.estimators.bayesian.gibbs import Gibbs
from jaxts.estimators.bayesian.gradient_samplers import MALA, NUTS
from jaxts.estimators.bayesian.pmmh import PMMH
from jaxts.estimators.bayesian.smc import SMC
from jaxts.estimators.cross_section.acm import ACM
from jaxts.estimators.cross_section.extraction import Extraction
from jaxts.estimators.cross_section.regression import Regression, StepOne
from jaxts.estimators.fit import fit
from jaxts.estimators.from_recipe import read_recipe
from jaxts.estimators.likelihood.qml import QML
from jaxts.estimators.likelihood.sml import SML
from jaxts.estimators.own import estimate, estimate_by_date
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
    "estimate_by_date",
    "fit",
    "posterior",
    "preset",
    "read_recipe",
]
