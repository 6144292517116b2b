"""Term structure models: Equinox modules of numbers that price bonds and move their factors."""

from jaxts.models.affine import AffineModel
from jaxts.models.base import MODELS as MODELS
from jaxts.models.base import Model
from jaxts.models.cir import CIRModel
from jaxts.models.discrete import ShortRate
from jaxts.models.dynamics import Dynamics
from jaxts.models.gaussian import GaussianModel
from jaxts.models.habitat import HabitatModel
from jaxts.models.hybrid import HybridModel
from jaxts.models.quadratic import QuadraticModel
from jaxts.models.shadow import ShadowModel
from jaxts.models.vasicek import VasicekModel
from jaxts.registry import import_all

__all__ = [
    "AffineModel",
    "CIRModel",
    "Dynamics",
    "GaussianModel",
    "HabitatModel",
    "HybridModel",
    "Model",
    "QuadraticModel",
    "ShadowModel",
    "ShortRate",
    "VasicekModel",
]

import_all(__name__)
