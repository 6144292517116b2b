"""The Gaussian model, in the normalisation of Andreasen and Meldrum (2015)."""

import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.models.discrete import DiscreteModel, ShortRate
from jaxts.models.gaussian import GaussianModel
from jaxts.specifications.anchored import Anchor
from jaxts.specifications.base import SAMPLERS
from jaxts.specifications.discrete import DiscreteParameterization, DiscreteSpecification, percent_per_period
from jaxts.specifications.starts import sketch
from jaxts.specifications.table import Block, Vector


def affine_blocks(panel: Panel, factors: int) -> tuple[list[Block], float]:
    """The parameters of an affine short rate's own, and the largest plausible shock."""
    whole = 100 / percent_per_period(panel)
    below = Block.matrix("sigma", factors, "below", -whole / 10, whole / 10)
    return [Block.scalar("alpha", -whole, whole), below], whole / 10


def affine_start(panel: Panel, factors: int, rng: np.random.Generator) -> dict:
    """The parameters of one rough fit."""
    percent = percent_per_period(panel)
    series = panel.filled() / percent
    alpha = series[:, -1].mean() + rng.uniform(0, 8) / percent
    rough = sketch(panel, series, factors, alpha, rng)
    return rough.blocks() | {"alpha": alpha, "error_sd": percent * rough.error_sd}


class AffineRateParameterization(DiscreteParameterization):
    """With an `anchor`, it has the coordinates that suit samplers."""

    anchor: Anchor | None = eqx.field(default=None, kw_only=True)

    def features(self, coordinates: Vector, parameters: Vector) -> Vector:
        plain = [block.name in ("phi", "lower_bound") for block, _ in self.table.entries]
        return jnp.where(np.array(plain), parameters, coordinates)

    def for_sampling(self, panel: Panel) -> Self:
        return dataclasses.replace(self, anchor=Anchor.of(panel, self.factors))

    def doubts(self, model: Any) -> list[str]:
        covariance = np.asarray(model.shock_covariance)
        if np.linalg.eigvalsh(covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance))))[0] > 2e-3:
            return []
        return [
            "Two roots all but meet, so their factors are nearly collinear, and their own parameters mean little. "
            "Yields and premia are unharmed. --method extraction allows equal and complex roots."
        ]

    def parameters(self, coordinates: Vector) -> tuple[Vector, Float[Array, ""]]:
        if self.anchor is None:
            return super().parameters(coordinates)
        return self.anchor.parameters(self.table, coordinates)

    def coordinates(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        if self.anchor is None:
            return super().coordinates(parameters, margin)
        return self.anchor.coordinates(self.table, parameters, margin)


class GaussianParameterization(AffineRateParameterization):
    """`r = α + 1'x`, with `Φ` diagonal, `μ = 0` and `Σ` lower triangular."""

    def _model(self, blocks: dict[str, Array]) -> DiscreteModel:
        size = self.factors
        return GaussianModel(
            **self._fields(blocks, ShortRate(blocks["alpha"], jnp.ones(size), jnp.zeros((size, size))))
        )

    def _mean_yields(self, model: DiscreteModel) -> Float[Array, " maturities"]:
        return model.curve(self.maturities)(model.stationary().mean, jnp.int32(-1))

    def starts(self, panel: Panel, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count parameters"]:
        return np.array([self.table.pack(affine_start(panel, self.factors, rng)) for _ in range(count)])


@dataclasses.dataclass(frozen=True)
class Gaussian(DiscreteSpecification):
    """The Gaussian affine model, with free `alpha`, `phi[i,i]`, `sigma[i,j]`, `f0`, `f1` and `error_sd`."""

    name: ClassVar[str] = "gaussian"
    methods: ClassVar[tuple[str, ...]] = (*SAMPLERS, "qml", "sml", "regression", "extraction", "acm")

    def _parameterize(self, panel: Panel) -> GaussianParameterization:
        return GaussianParameterization(**self._fields(panel, *affine_blocks(panel, self.factors)))
