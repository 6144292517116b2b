"""Which numbers of a model are free: names, constraints, priors and starting values."""

from jaxts.specifications.base import Parameterization, Specification
from jaxts.specifications.gaussian import Gaussian
from jaxts.specifications.quadratic import Quadratic

__all__ = ["Gaussian", "Parameterization", "Quadratic", "Specification"]

SPECIFICATIONS: dict[str, type[Specification]] = {kind.name: kind for kind in (Gaussian, Quadratic)}
