"""Term structure models: Equinox modules of numbers that price bonds and move their factors."""

from jaxts.models.affine import AffineModel
from jaxts.models.base import Curve, Model
from jaxts.models.cir import CIRModel
from jaxts.models.discrete import Dynamics, ShortRate
from jaxts.models.gaussian import GaussianModel
from jaxts.models.habitat import HabitatModel
from jaxts.models.hybrid import HybridModel
from jaxts.models.quadratic import QuadraticModel
from jaxts.models.shadow import ShadowModel
from jaxts.models.vasicek import VasicekModel

__all__ = [
    "AffineModel",
    "CIRModel",
    "Curve",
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

MODELS: dict[str, type[Model]] = {
    kind.name: kind
    for kind in (
        GaussianModel,
        QuadraticModel,
        ShadowModel,
        HybridModel,
        VasicekModel,
        CIRModel,
        AffineModel,
        HabitatModel,
    )
}
