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
from jaxts.specifications.correlation import from_partials, to_partials, unit_diagonal
from jaxts.specifications.table import Block, Vector


def _pricing_drift(blocks: dict[str, Any]) -> Any:
    """`κ₁` times the short rate's pricing mean, in percent, without the first risk price's part."""
    later = (blocks["sigma"] * blocks["lambda"] / blocks["kappa"])[1:].sum()
    return 100 * blocks["kappa"][0] * (blocks["theta"][0] - later)


class VasicekParameterization(ContinuousParameterization):
    """The coordinate of the first risk price is the pricing drift, which the cross-section fixes."""

    def model(self, parameters: Vector) -> VasicekModel:
        blocks = self.table.unpack(parameters)
        own: dict[str, Any] = {key: blocks[key] for key in ("kappa", "theta", "sigma")}
        correlation = jnp.asarray(unit_diagonal(blocks, "rho"))
        return VasicekModel(**self._fields(blocks), **own, risk_price=blocks["lambda"], correlation=correlation)

    def parameters(self, coordinates: Vector) -> tuple[Vector, Float[Array, ""]]:
        vector, log_jacobian = self.table.constrain(coordinates)
        blocks = self.table.unpack(vector)
        first = (_pricing_drift(blocks) - blocks["lambda"][0]) / (100 * blocks["sigma"][0])
        rho, more = from_partials(blocks.get("rho", jnp.zeros((1, 1))))
        replaced = self.table.replace(vector, {"lambda": jnp.append(first, blocks["lambda"][1:]), "rho": rho})
        return replaced, log_jacobian + more - jnp.log(100 * blocks["sigma"][0])

    def coordinates(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        blocks = self.table.unpack_host(parameters)
        blocks["lambda"][0] = _pricing_drift(blocks) - 100 * blocks["sigma"][0] * blocks["lambda"][0]
        return self.table.unconstrain(
            self.table.pack(blocks | {"rho": to_partials(unit_diagonal(blocks, "rho"))}), margin
        )

    def reachable(self, parameters: Vector) -> Array:
        return super().reachable(parameters) & jnp.isfinite(cholesky(self.model(parameters).correlation)[-1, -1])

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
    """Free `kappa[i]`, which increase, `theta[1]`, `sigma[i]`, `lambda[i]` and the correlations `rho[i,j]`."""

    name: ClassVar[str] = "vasicek"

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
