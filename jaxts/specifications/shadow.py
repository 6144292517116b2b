"""The shadow-rate model, in the normalisation of Andreasen and Meldrum (2015)."""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.errors import require_choice
from jaxts.models.discrete import DiscreteModel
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
from jaxts.specifications.roots import Roots
from jaxts.specifications.table import Table


class ShadowParameterization(AffineRateParameterization):
    """`r = max(lower_bound, α + 1'x)`, with `Φ` diagonal, `μ = 0` and `Σ` lower triangular."""

    has_kinks: ClassVar[bool] = True
    particles: ClassVar[int] = 16
    final_particles: ClassVar[int] = 64
    floor: Floor
    pricing: str = eqx.field(static=True)

    def _model(self, blocks: dict[str, Array]) -> DiscreteModel:
        fields = self._affine_fields(blocks, self.floor.value(blocks))
        return ShadowModel(**fields, bound_dates=self.floor.dates, pricing=self.pricing)

    def rough(self) -> "ShadowParameterization":
        return dataclasses.replace(self, pricing="wu-xia")

    def starts(self, panel: Panel, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count parameters"]:
        bound = self.floor.start(panel)
        return np.array([self.table.pack(affine_start(panel, self.roots, rng) | bound) for _ in range(count)])


@dataclasses.dataclass(frozen=True, kw_only=True)
class Shadow(FlooredSpecification):
    """The Gaussian model's parameters and `roots` with a lower bound, priced by `"priebsch"` or `"wu-xia"`.

    Args:
        factors: The size of the state.
        bounds: Ranges in place of the defaults, by block or by cell, as in `{"mu": (0, 0.5)}`.
        errors: The pricing errors' variance is `common`, a `function` of maturity, or one for `each`.
        priors: Laws in place of the flat prior, as in `{"error_sd": "lognormal(-2,0.5)"}`.
        fixed: Parameters that are not estimated, as in `{"f1[1,2]": 0}`.
        forwards: A tenor, such as `"1m"`, to fit forward rates in place of the yields.
        dynamics: The real-world law and its prior: `trend` (the default), `stationary` or `flat`.
        mean_yields: The least and the greatest unconditional mean yield that the prior allows, in annual percent, or
            None. By default only `flat` dynamics have such a range, from 0 to 10.
        rising: Whether the prior makes mean yields rise with maturity. By default only `flat` dynamics do.
        lower_bound: In annual percent, or `"estimate"`, or a file or a series of dated bounds.
            By default it is zero, or is estimated if yields lie under zero.
        bound_spread: Percentage points to add to a dated bound, or `"estimate"`.
        pricing: The approximation of bond prices.
        roots: As for `Gaussian`.

    Example:
        >>> specification = jaxts.Shadow(3, pricing="wu-xia", lower_bound="estimate")
    """

    name: ClassVar[str] = "shadow"
    methods: ClassVar[tuple[str, ...]] = ("regression", "extraction", "qml", *SAMPLERS)
    pricing: str = "priebsch"
    roots: str = "distinct"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("pricing", self.pricing, PRICINGS)
        Roots(self.roots, self.factors)

    def nested(self) -> Gaussian:
        same: dict[str, Any] = {"errors": self.errors, "forwards": self.forwards, "roots": self.roots}
        return Gaussian(self.factors, dynamics=self.chosen_dynamics, mean_yields=None, rising=False, **same)

    def _coordinates(self, table: Table, panel: Panel, purpose: Purpose) -> Coordinates:
        return affine_coordinates(table, panel, purpose, self.roots)

    def _parameterize(self, panel: Panel) -> ShadowParameterization:
        roots = Roots(self.roots, self.factors)
        own, scale = affine_blocks(panel, roots, self.chosen_dynamics)
        fields = self._fields(panel, own + self.floor(panel).blocks(), scale, roots.free)
        return ShadowParameterization(**fields, roots=roots, floor=self.floor(panel), pricing=self.pricing)
