"""Which numbers of a model are free: names, constraints, priors and starting values."""

from jaxts.specifications.base import Parameterization, Specification
from jaxts.specifications.gaussian import Gaussian
from jaxts.specifications.hybrid import Hybrid
from jaxts.specifications.quadratic import Quadratic
from jaxts.specifications.shadow import Shadow

__all__ = ["Gaussian", "Hybrid", "Parameterization", "Quadratic", "Shadow", "Specification"]

SPECIFICATIONS: dict[str, type[Specification]] = {kind.name: kind for kind in (Gaussian, Quadratic, Shadow, Hybrid)}
