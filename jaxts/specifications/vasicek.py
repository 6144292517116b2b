"""Vasicek's model. Only the sum of the factors' means is identified, so the first has it all."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.models.vasicek import VasicekModel
from jaxts.numerics.linalg import cholesky
from jaxts.specifications.continuous import ContinuousParameterization, ContinuousSpecification, rough_fit
from jaxts.specifications.coordinates.base import Coordinates, Purpose
from jaxts.specifications.coordinates.correlation import partials_suit, unit_diagonal
from jaxts.specifications.coordinates.pricing_drift import PricingDrift
from jaxts.specifications.table import Block, Table, Vector


class VasicekParameterization(ContinuousParameterization):
    """The factors are in the order of their speeds, and their shocks may be correlated."""

    def model(self, parameters: Vector) -> VasicekModel:
        blocks = self.table.unpack(parameters)
        own: dict[str, Any] = {key: blocks[key] for key in ("kappa", "theta", "sigma")}
        correlation = jnp.asarray(unit_diagonal(blocks, "rho"))
        return VasicekModel(**self._fields(blocks), **own, risk_price=blocks["lambda"], correlation=correlation)

    def normalised(self, parameters: Vector) -> Array:
        return super().normalised(parameters) & jnp.isfinite(cholesky(self.model(parameters).correlation)[-1, -1])

    def starts(self, panel: Panel, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count parameters"]:
        size, starts = self.size("kappa"), []
        for _ in range(count):
            level = panel.filled()[:, -1].mean() / 100 + rng.uniform(0, 0.05)
            rough = rough_fit(panel, size, level, rng)
            sigma = np.sqrt(np.diag(rough.covariance))
            mean = rough.path.mean(axis=0)
            blocks = {"kappa": rough.speeds, "theta": np.full(size, level + mean.sum()), "sigma": sigma}
            blocks |= {"lambda": rough.speeds * mean / sigma, "rho": rough.covariance / np.outer(sigma, sigma)}
            starts.append(self.table.pack(blocks | {"error_sd": rough.error_sd}))
        return np.array(starts)


@dataclasses.dataclass(frozen=True)
class Vasicek(ContinuousSpecification):
    """Free `kappa[i]`, which increase, `theta[1]`, `sigma[i]`, `lambda[i]` and the correlations `rho[i,j]`.

    Args:
        factors: The size of the state.
        bounds: Ranges in place of the defaults, by block or by cell, as in `{"mu": (0, 0.5)}`.
        errors: The pricing errors' variance is `common`, a `function` of maturity, or one for `each`.
        priors: Laws in place of the flat prior, as in `{"error_sd": "lognormal(-2,0.5)"}`.
        fixed: Parameters that are not estimated, as in `{"f1[1,2]": 0}`.
        forwards: A tenor, such as `"1m"`, to fit forward rates in place of the yields.

    Example:
        >>> specification = jaxts.Vasicek(factors=3)
    """

    name: ClassVar[str] = "vasicek"

    def _coordinates(self, table: Table, panel: Panel, purpose: Purpose) -> Coordinates:
        return PricingDrift(table, partials_suit(table, "rho"))

    def _parameterize(self, panel: Panel) -> VasicekParameterization:
        size = self.factors
        blocks = [
            Block.vector("kappa", size, 0, 20, increasing=True),
            Block("theta", (size,), ((0,),), -0.5, 0.5),
            Block.vector("sigma", size, 0, 1),
            Block.vector("lambda", size, -20, 20, mapped=False),
            Block.matrix("rho", size, "below", -1, 1),
        ]
        return VasicekParameterization(**self._fields(panel, blocks))
