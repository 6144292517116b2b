"""The coordinates of the model of Cox, Ingersoll and Ross."""

from typing import ClassVar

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

    name: ClassVar[str] = "speeds-1"

    def parameters(self, position: Vector) -> tuple[Vector, Float[Array, ""]]:
        vector, log_jacobian = self.table.constrain(position)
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
