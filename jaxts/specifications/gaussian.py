"""The Gaussian model, in the normalisation of Andreasen and Meldrum (2015)."""

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.models.discrete import DiscreteModel, ShortRate
from jaxts.models.gaussian import GaussianModel
from jaxts.specifications.base import SAMPLERS
from jaxts.specifications.discrete import DiscreteParameterization, DiscreteSpecification, percent_per_period
from jaxts.specifications.starts import sketch
from jaxts.specifications.table import Block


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


class GaussianParameterization(DiscreteParameterization):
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
