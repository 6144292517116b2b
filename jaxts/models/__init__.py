"""Term structure models: Equinox modules of numbers that price bonds and move their factors."""

from jaxts.models.base import Curve, Model
from jaxts.models.discrete import Dynamics, ShortRate
from jaxts.models.gaussian import GaussianModel
from jaxts.models.quadratic import QuadraticModel

__all__ = ["Curve", "Dynamics", "GaussianModel", "Model", "QuadraticModel", "ShortRate"]

MODELS: dict[str, type[Model]] = {kind.name: kind for kind in (GaussianModel, QuadraticModel)}
