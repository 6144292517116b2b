"""Dai and Singleton's (2000) canonical A_m(n), with its conditions for admissibility and identification."""

import dataclasses
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxts.data.panel import Panel
from jaxts.errors import InputError, require_count
from jaxts.models.affine import AffineModel
from jaxts.models.base import Model
from jaxts.specifications.cir import feller_doubts
from jaxts.specifications.continuous import ContinuousParameterization, ContinuousSpecification, rough_fit
from jaxts.specifications.coordinates.base import Coordinates, Purpose
from jaxts.specifications.coordinates.standardised import Standardised
from jaxts.specifications.table import Block, Table, Vector


class AffineParameterization(ContinuousParameterization):
    """The first `roots` factors have square-root volatility."""

    has_kinks: ClassVar[bool] = True
    particles: ClassVar[int] = 16
    final_particles: ClassVar[int] = 64
    roots: int = eqx.field(static=True)

    def model(self, parameters: Vector) -> AffineModel:
        blocks, size = self.table.unpack(parameters), self.size("delta")
        theta, kappa = blocks.get("theta", jnp.zeros(size)), blocks["kappa"]
        admissible = jnp.all((kappa @ theta)[: self.roots] > 0)
        return AffineModel(
            **self._fields(blocks),
            volatility_factors=self.roots,
            kappa=kappa,
            theta=jnp.where(admissible, theta, jnp.nan),
            beta=blocks.get("beta", jnp.zeros((size, size))),
            delta0=blocks["delta0"],
            delta=blocks["delta"],
            risk_price=blocks["lambda"],
        )

    def quasi_doubts(self, model: Model) -> list[str]:
        return feller_doubts(model)

    def starts(self, panel: Panel, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count parameters"]:
        """A Gaussian fit with its shocks made independent. Volatility factors are scaled and lifted over zero."""
        size, roots, starts = self.size("delta"), self.roots, []
        first = np.arange(size) < roots
        for _ in range(count):
            level = panel.filled()[:, -1].mean() / 100 + rng.uniform(0, 0.04)
            rough = rough_fit(panel, size, level, rng)
            order = rng.permutation(size) if roots and rng.uniform() < 0.4 else np.arange(size)
            mixing = np.linalg.cholesky(rough.covariance[np.ix_(order, order)])
            mixing = mixing * np.where((mixing.sum(axis=0) < 0) & ~first, -1, 1)
            path = np.linalg.solve(mixing, rough.path[:, order].T).T
            scales = np.where(first, (path.mean(axis=0) - path.min(axis=0)) * rng.uniform(1.1, 2, size), 1)
            theta, mixing = first * scales**2, mixing / scales
            pricing = np.linalg.solve(mixing, rough.speeds[order, None] * mixing)
            mean = path.mean(axis=0) * scales
            own = np.clip(np.diag(pricing) * (theta - mean) / np.where(first, theta, 1), 0.01, 5)
            kappa = np.where(
                first[:, None],
                np.diag(own) - 0.01 * own.min() * theta[:, None] / max(theta.max(), 1) * (1 - np.eye(size)),
                pricing,
            )
            blocks = {
                "kappa": kappa,
                "theta": theta,
                "beta": np.tile(rng.uniform(0.02, 0.3, size) / np.maximum(theta, 1), (size, 1)),
                "delta0": level + mixing.sum(axis=0) @ (mean - theta),
                "delta": mixing.sum(axis=0),
                "lambda": np.where(first, np.diag(pricing) - own, pricing @ mean),
            }
            starts.append(self.table.pack(blocks | {"error_sd": rough.error_sd}))
        return np.array(starts)


@dataclasses.dataclass(frozen=True)
class Affine(ContinuousSpecification):
    """A_m(n), with `factors` n and `volatility_factors` m. Free: `kappa[i,j]`, the volatility factors' `theta[i]`,
    `beta[i,j]`, `delta0`, `delta[i]` and `lambda[i]`. With no volatility factor `kappa` is lower triangular.

    Args:
        factors: The size of the state.
        volatility_factors: How many factors have square-root volatility.
        bounds: Ranges in place of the defaults, by block or by cell, as in `{"mu": (0, 0.5)}`.
        errors: The pricing errors' variance is `common`, a `function` of maturity, or one for `each`.
        priors: Laws in place of the flat prior, as in `{"error_sd": "lognormal(-2,0.5)"}`.
        fixed: Parameters that are not estimated, as in `{"f1[1,2]": 0}`.
        forwards: A tenor, such as `"1m"`, to fit forward rates in place of the yields.

    Example:
        >>> specification = jaxts.Affine(3, volatility_factors=1)
    """

    name: ClassVar[str] = "affine"
    volatility_factors: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("The number of volatility factors", self.volatility_factors, least=0)
        if self.volatility_factors > self.factors:
            raise InputError(f"{self.factors} factors cannot hold {self.volatility_factors} volatility factors.")

    def _coordinates(self, table: Table, panel: Panel, purpose: Purpose) -> Coordinates:
        return Standardised(table, self.volatility_factors)

    def _parameterize(self, panel: Panel) -> AffineParameterization:
        size, roots = self.factors, self.volatility_factors
        first, diagonal = np.arange(size) < roots, np.eye(size, dtype=bool)
        own = first[:, None] & first
        later = ~first[:, None] & (np.ones((size, size), bool) if roots else np.tri(size, dtype=bool))
        blocks = [
            Block.where("kappa", diagonal & (own | (size - roots == 1) | (roots == 0)), 0, 20, increasing=roots == 0),
            Block.where("kappa", own & ~diagonal, -20, 0),
            Block.where("kappa", later & ~(diagonal & ((size - roots == 1) | (roots == 0))), -100, 100, mapped=False),
            Block.where("theta", first, 0, 1000),
            Block.where("beta", ~first[:, None] & first, 0, 1000),
            Block("delta0", (), ((),), -1, 1, mapped=False),
            Block.where("delta", first, -1, 1, mapped=False),
            Block.where("delta", ~first, 0, 1),
            Block.vector("lambda", size, -100, 100, mapped=False),
        ]
        return AffineParameterization(**self._fields(panel, blocks), roots=roots)
