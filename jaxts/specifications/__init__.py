"""Which numbers of a model are free: names, constraints, priors and starting values."""

from jaxts.registry import import_all
from jaxts.specifications.affine import Affine
from jaxts.specifications.base import SPECIFICATIONS as SPECIFICATIONS
from jaxts.specifications.base import Specification
from jaxts.specifications.cir import CIR
from jaxts.specifications.gaussian import Gaussian
from jaxts.specifications.habitat import Habitat
from jaxts.specifications.hybrid import Hybrid
from jaxts.specifications.quadratic import Quadratic
from jaxts.specifications.shadow import Shadow
from jaxts.specifications.vasicek import Vasicek

__all__ = [
    "CIR",
    "Affine",
    "Gaussian",
    "Habitat",
    "Hybrid",
    "Quadratic",
    "Shadow",
    "Specification",
    "Vasicek",
]

import_all(__name__)
