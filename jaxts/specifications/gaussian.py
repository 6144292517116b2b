"""The Gaussian model, in the normalisation of Andreasen and Meldrum (2015)."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.errors import Note
from jaxts.models.discrete import DiscreteModel, ShortRate
from jaxts.models.gaussian import GaussianModel
from jaxts.specifications.base import SAMPLERS
from jaxts.specifications.coordinates.anchored import Anchored
from jaxts.specifications.coordinates.base import Coordinates, Purpose
from jaxts.specifications.coordinates.drift import Drift
from jaxts.specifications.discrete import DiscreteParameterization, DiscreteSpecification, percent_per_period
from jaxts.specifications.starts import sketch
from jaxts.specifications.table import Block, Table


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


def affine_coordinates(table: Table, panel: Panel, purpose: Purpose) -> Coordinates:
    """The coordinates of a model whose short rate, or shadow rate, is affine."""
    return Anchored.of(table, panel) if purpose != "maximum" and table.free[table.rows("sigma")].all() else Drift(table)


class AffineRateParameterization(DiscreteParameterization):
    """What the Gaussian and the shadow-rate model share."""

    def doubts(self, model: Any) -> list[str]:
        covariance = np.asarray(model.shock_covariance)
        if np.linalg.eigvalsh(covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance))))[0] > 2e-3:
            return []
        return [
            Note(
                "Two roots all but meet, so their factors move almost as one, and their own parameters mean little. "
                "Yields and premia are unharmed. --method extraction allows equal and complex roots."
            )
        ]


class GaussianParameterization(AffineRateParameterization):
    """`r = α + 1'x`, with `Φ` diagonal, `μ = 0` and `Σ` lower triangular."""

    def _model(self, blocks: dict[str, Array]) -> DiscreteModel:
        size = self.factors
        return GaussianModel(
            **self._fields(blocks, ShortRate(blocks["alpha"], jnp.ones(size), jnp.zeros((size, size))))
        )

    def starts(self, panel: Panel, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count parameters"]:
        return np.array([self.table.pack(affine_start(panel, self.factors, rng)) for _ in range(count)])


@dataclasses.dataclass(frozen=True)
class Gaussian(DiscreteSpecification):
    """The Gaussian affine model, with free `alpha`, `phi[i,i]`, `sigma[i,j]`, `f0`, `f1` and `error_sd`."""

    name: ClassVar[str] = "gaussian"
    methods: ClassVar[tuple[str, ...]] = (*SAMPLERS, "qml", "sml", "regression", "extraction", "acm")

    def _coordinates(self, table: Table, panel: Panel, purpose: Purpose) -> Coordinates:
        return affine_coordinates(table, panel, purpose)

    def _parameterize(self, panel: Panel) -> GaussianParameterization:
        return GaussianParameterization(**self._fields(panel, *affine_blocks(panel, self.factors)))
