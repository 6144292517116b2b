"""Estimation methods. Each joins a specification to a panel and returns a `Fit`."""

from jaxts.estimators.acm import ACM
from jaxts.estimators.extraction import Extraction
from jaxts.estimators.gibbs import Gibbs
from jaxts.estimators.gradient_samplers import MALA, NUTS
from jaxts.estimators.pmmh import PMMH
from jaxts.estimators.qml import QML
from jaxts.estimators.regression import Regression, StepOne
from jaxts.estimators.run import fit
from jaxts.estimators.smc import SMC
from jaxts.estimators.sml import SML

__all__ = ["ACM", "MALA", "NUTS", "PMMH", "QML", "SMC", "SML", "Extraction", "Gibbs", "Regression", "StepOne", "fit"]
