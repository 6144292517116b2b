"""The coordinates of the model of Cox, Ingersoll and Ross."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.specifications.coordinates.base import Coordinates
from jaxts.specifications.table import Vector

_SPEED_UNIT = 0.2  # a year: a usual speed, so that the coordinates are of order one


class PricingSpeeds(Coordinates):
    """Logits, but that `lambda` gives way to the pricing speeds `κ + λ`, which the cross-section fixes.

    The speeds increase: the coordinates are the first one, and the logs of the gaps. So the Jacobian is triangular,
    with the unit and the gaps on its diagonal.
    """

    def parameters(self, position: Vector) -> tuple[Vector, Float[Array, ""]]:
        return self._with_speeds(*self.table.constrain(position))

    def _with_speeds(self, vector: Vector, log_jacobian: Float[Array, ""]) -> tuple[Vector, Float[Array, ""]]:
        blocks = self.table.unpack(vector)
        gaps = blocks["lambda"][1:]
        speeds = _SPEED_UNIT * jnp.cumsum(jnp.append(blocks["lambda"][0], jnp.exp(gaps)))
        log_jacobian = log_jacobian + len(speeds) * np.log(_SPEED_UNIT) + gaps.sum()
        return self.table.replace(vector, {"lambda": speeds - blocks["kappa"]}), log_jacobian

    def position(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        blocks = self.table.unpack_host(parameters)
        speeds = (blocks["kappa"] + blocks["lambda"]) / _SPEED_UNIT
        blocks["lambda"] = np.append(speeds[0], np.log(np.maximum(np.diff(speeds), margin)))
        return self.table.unconstrain(self.table.pack(blocks), margin)


class Inflows(PricingSpeeds):
    """The same, but that `theta` gives way to `log κθ`, and `kappa` to the log of what it has over its least value.

    The cross-section fixes `κθ`, and the factors' path says little of `κ`. So in logits the posterior is a long, bent
    ridge. A factor's least `κ` is the one that puts `θ` at its upper bound. Their other bounds are walls. The map from
    the two logs to `κθ` and `κ` is triangular, and `θ = κθ / κ` then divides its determinant by `κ`.
    """

    @property
    def _most_theta(self) -> Float[np.ndarray, " factors"]:
        return self.table.upper[self.table.rows("theta")]

    def parameters(self, position: Vector) -> tuple[Vector, Float[Array, ""]]:
        vector, log_jacobian = self.table.constrain(position, skipped=("kappa", "theta"))
        own = self.table.unpack(vector)
        inflow = jnp.exp(own["theta"])
        kappa = inflow / self._most_theta + jnp.exp(own["kappa"])
        log_jacobian += jnp.sum(own["theta"] + own["kappa"] - jnp.log(kappa))
        return self._with_speeds(self.table.replace(vector, {"kappa": kappa, "theta": inflow / kappa}), log_jacobian)

    def position(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        blocks, position = self.table.unpack_host(parameters), super().position(parameters, margin)
        kappa, theta = (
            np.maximum(blocks["kappa"], 1e-12),
            np.clip(blocks["theta"], 1e-12, (1 - margin) * self._most_theta),
        )
        position[self.table.rows("theta")] = np.log(kappa * theta)
        position[self.table.rows("kappa")] = np.log(kappa * (1 - theta / self._most_theta))
        return position

    def features(self, position: Vector, parameters: Vector) -> Vector:
        return jnp.where(np.array([block.name == "kappa" for block, _ in self.table.entries]), parameters, position)
