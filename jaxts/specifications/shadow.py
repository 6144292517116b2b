"""The shadow-rate model, in the normalisation of Andreasen and Meldrum (2015)."""

import dataclasses
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.errors import require_choice
from jaxts.filters import CentralDifferenceKalman, Filter
from jaxts.models.discrete import DiscreteModel, ShortRate
from jaxts.models.shadow import PRICINGS, ShadowModel
from jaxts.specifications.base import SAMPLERS
from jaxts.specifications.coordinates.base import Coordinates, Purpose
from jaxts.specifications.gaussian import (
    AffineRateParameterization,
    Gaussian,
    affine_blocks,
    affine_coordinates,
    affine_start,
)
from jaxts.specifications.lower_bound import Floor, FlooredSpecification
from jaxts.specifications.table import Table


class ShadowParameterization(AffineRateParameterization):
    """`r = max(lower_bound, α + 1'x)`, with `Φ` diagonal, `μ = 0` and `Σ` lower triangular."""

    has_kinks: ClassVar[bool] = True
    particles: ClassVar[int] = 16
    final_particles: ClassVar[int] = 64
    floor: Floor
    pricing: str = eqx.field(static=True)

    def _model(self, blocks: dict[str, Array]) -> DiscreteModel:
        size = self.factors
        rate = ShortRate(blocks["alpha"], jnp.ones(size), jnp.zeros((size, size)), self.floor.value(blocks))
        return ShadowModel(**self._fields(blocks, rate), bound_dates=self.floor.dates, pricing=self.pricing)

    def has_steps(self, chosen: Filter) -> bool:
        """The yields' slopes jump where the shadow rate crosses the bound. The CDKF takes no slopes."""
        return not isinstance(chosen, CentralDifferenceKalman)

    def rough(self) -> "ShadowParameterization":
        return dataclasses.replace(self, pricing="wu-xia")

    def starts(self, panel: Panel, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count parameters"]:
        bound = self.floor.start(panel)
        return np.array([self.table.pack(affine_start(panel, self.factors, rng) | bound) for _ in range(count)])


@dataclasses.dataclass(frozen=True, kw_only=True)
class Shadow(FlooredSpecification):
    """The Gaussian model's parameters with a lower bound, priced by `"priebsch"` or `"wu-xia"`."""

    name: ClassVar[str] = "shadow"
    methods: ClassVar[tuple[str, ...]] = ("regression", "extraction", "qml", *SAMPLERS)
    pricing: str = "priebsch"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("pricing", self.pricing, PRICINGS)

    def nested(self) -> Gaussian:
        return Gaussian(self.factors, mean_yields=None, rising=False, errors=self.errors)

    def _coordinates(self, table: Table, panel: Panel, purpose: Purpose) -> Coordinates:
        return affine_coordinates(table, panel, purpose)

    def _parameterize(self, panel: Panel) -> ShadowParameterization:
        own, scale = affine_blocks(panel, self.factors)
        fields = self._fields(panel, own + self.floor(panel).blocks(), scale)
        return ShadowParameterization(**fields, floor=self.floor(panel), pricing=self.pricing)
