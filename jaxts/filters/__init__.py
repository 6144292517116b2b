"""Kalman-type and particle filters. They see a `StateSpace`, and nothing of bonds."""

from jaxts.errors import require_choice
from jaxts.filters.base import Filter, Likelihood
from jaxts.filters.bootstrap import Bootstrap
from jaxts.filters.cdpf import CentralDifferenceParticle
from jaxts.filters.grid import Grid
from jaxts.filters.guided import SQMC, Auxiliary, Guided
from jaxts.filters.iterated import IteratedAuxiliary
from jaxts.filters.kalman import CentralDifferenceKalman, ExtendedKalman, IteratedKalman, Kalman
from jaxts.filters.laplace import Laplace
from jaxts.filters.particle import ParticleFilter
from jaxts.filters.proposal import Proposal
from jaxts.filters.safeguard import Variational
from jaxts.filters.state_space import StateSpace
from jaxts.filters.twisted import Importance, Twisted
from jaxts.numerics.normal import Moments, Normal

__all__ = [
    "SQMC",
    "Auxiliary",
    "Bootstrap",
    "CentralDifferenceKalman",
    "CentralDifferenceParticle",
    "ExtendedKalman",
    "Filter",
    "Grid",
    "Guided",
    "Importance",
    "IteratedAuxiliary",
    "IteratedKalman",
    "Kalman",
    "Laplace",
    "Likelihood",
    "Moments",
    "Normal",
    "ParticleFilter",
    "Proposal",
    "StateSpace",
    "Twisted",
    "Variational",
    "named_filter",
]

_KINDS = (
    Kalman,
    ExtendedKalman,
    IteratedKalman,
    CentralDifferenceKalman,
    Bootstrap,
    Guided,
    Auxiliary,
    SQMC,
    IteratedAuxiliary,
    CentralDifferenceParticle,
    Twisted,
    Importance,
    Grid,
)
FILTERS: dict[str, type[Filter]] = {kind.name: kind for kind in _KINDS}


def named_filter(name: str, particles: int | None = None, resampling: str = "systematic") -> Filter:
    """The filter with this command-line name. `particles` sets the nodes of `grid` too.

    Args:
        name: As for `jaxts loglik --filter`.
        particles: Their number, if not the filter's default.
        resampling: `systematic`, `stratified`, `residual` or `multinomial`.

    Returns:
        A `Filter`.

    Example:
        >>> chosen = jaxts.filters.named_filter("sqmc", 1024)
    """
    require_choice("filter", name, FILTERS)
    kind = FILTERS[name]
    if issubclass(kind, ParticleFilter):
        return kind(resampling=resampling) if particles is None else kind(particles, resampling)
    return Grid(particles) if kind is Grid and particles is not None else kind()
