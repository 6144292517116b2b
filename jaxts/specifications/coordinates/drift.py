"""The plain coordinates of the discrete-time models."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.numerics.linalg import log_det_triangular, matmul, solve_lower
from jaxts.specifications.coordinates.base import Coordinates
from jaxts.specifications.coordinates.correlation import from_partials, to_partials, unit_diagonal
from jaxts.specifications.table import Vector


class Drift(Coordinates):
    """Logits, but that `f0` and `f1` give way to the physical drift of the standardised factors `Σ⁻¹ x`.

    The data fix that drift like a regression, whereas the risk prices move with every other parameter. With
    `partials`, the logits of `psi` are those of its partial correlations, which keeps `Ψ` positive definite.
    """

    partials: bool = eqx.field(static=True, default=False)

    @property
    def overreaches(self) -> bool:
        return not self.partials and len(self.table.rows("psi")) > 1

    def parameters(self, position: Vector) -> tuple[Vector, Float[Array, ""]]:
        """With `c` and `C` for the drift's intercept and slope, `f0 = c - Σ⁻¹Φμ` and `f1 = C Σ⁻¹ + Σ⁻¹Φ`. Each row of
        `C` is multiplied by `Σ⁻¹`, so each adds `-log det Σ` to the log Jacobian. The shifts add nothing.
        """
        vector, log_jacobian = self.table.constrain(position)
        blocks = self.table.unpack(vector)
        size, pull = len(blocks["f1"]), solve_lower(blocks["sigma"], blocks["phi"])
        changed = {
            "f0": blocks.get("f0", 0) - matmul(pull, blocks.get("mu", jnp.zeros(size))),
            "f1": matmul(blocks["f1"], solve_lower(blocks["sigma"], jnp.eye(size))) + pull,
        }
        log_jacobian = log_jacobian - size * log_det_triangular(blocks["sigma"])
        if self.partials:
            changed["psi"], more = from_partials(blocks["psi"])
            log_jacobian = log_jacobian + more
        return self.table.replace(vector, changed), log_jacobian

    def position(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        blocks = self.table.unpack_host(parameters)
        if self.partials:
            parameters = self.table.pack(blocks | {"psi": to_partials(unit_diagonal(blocks))})
        position = self.table.unconstrain(parameters, margin)
        pull = np.linalg.solve(blocks["sigma"], blocks["phi"])
        if "f0" in blocks:
            position[self.table.rows("f0")] = blocks["f0"] + pull @ blocks.get("mu", np.zeros(len(pull)))
        position[self.table.rows("f1")] = ((blocks["f1"] - pull) @ blocks["sigma"]).ravel()
        return position
