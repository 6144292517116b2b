"""The coordinates of Vasicek's model."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.specifications.coordinates.base import Coordinates
from jaxts.specifications.coordinates.correlation import from_partials, to_partials, unit_diagonal
from jaxts.specifications.table import Vector


def _pricing_drift(blocks: dict[str, Any]) -> Any:
    """`κ₁` times the short rate's pricing mean, in percent, without the first risk price's part."""
    later = (blocks["sigma"] * blocks["lambda"] / blocks["kappa"])[1:].sum()
    return 100 * blocks["kappa"][0] * (blocks["theta"][0] - later)


class PricingDrift(Coordinates):
    """Logits, but that the first risk price gives way to the pricing drift, which the cross-section fixes.

    That drift falls by `100 σ₁` for each unit of the risk price, which is the Jacobian's term. With `partials`, the
    logits of `rho` are those of its partial correlations.
    """

    partials: bool = eqx.field(static=True)

    @property
    def overreaches(self) -> bool:
        return not self.partials

    def parameters(self, position: Vector) -> tuple[Vector, Float[Array, ""]]:
        vector, log_jacobian = self.table.constrain(position)
        blocks = self.table.unpack(vector)
        first = (_pricing_drift(blocks) - blocks["lambda"][0]) / (100 * blocks["sigma"][0])
        changed, more = {"lambda": jnp.append(first, blocks["lambda"][1:])}, jnp.zeros(())
        if self.partials:
            changed["rho"], more = from_partials(blocks.get("rho", jnp.zeros((1, 1))))
        return self.table.replace(vector, changed), log_jacobian + more - jnp.log(100 * blocks["sigma"][0])

    def position(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        blocks = self.table.unpack_host(parameters)
        blocks["lambda"][0] = _pricing_drift(blocks) - 100 * blocks["sigma"][0] * blocks["lambda"][0]
        if self.partials:
            blocks["rho"] = to_partials(unit_diagonal(blocks, "rho"))
        return self.table.unconstrain(self.table.pack(blocks), margin)
