"""The coordinates of Dai and Singleton's affine models."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import expit

from jaxts.specifications.coordinates.base import Coordinates
from jaxts.specifications.table import Vector

_RATE_UNIT = 0.01  # one percentage point, so that the short rate's coefficients have coordinates of order one


class Standardised(Coordinates):
    """The coordinates describe factors that are centred, and scaled to unit volatility at their mean. The data fix
    those, while `theta` and `beta` can range over orders of magnitude. A volatility factor's risk price has the
    pricing speed `κ_ii + λ_i` as its coordinate.
    """

    roots: int = eqx.field(static=True)

    @property
    def _factors(self) -> int:
        return len(self.table.rows("delta"))

    def _spreads(self, blocks: dict, xp: Any) -> Any:
        """Each factor's volatility at the mean."""
        if not self.roots:
            return xp.ones(self._factors)
        later = 1 + blocks["beta"] @ blocks["theta"] if "beta" in blocks else 1
        return xp.sqrt(xp.where(np.arange(self._factors) < self.roots, blocks["theta"], later))

    def _units(self, blocks: dict, xp: Any) -> tuple[Any, Any]:
        """What multiplies the coordinates that are not logits, and what is added to the logits of `delta`."""
        spreads, names = self._spreads(blocks, xp), [block.name for block, _ in self.table.entries]
        own = np.arange(len(spreads)) < self.roots
        scales = {"kappa": spreads[:, None] / spreads[None], "delta0": xp.asarray(_RATE_UNIT)}
        scales |= {"delta": xp.where(own, _RATE_UNIT, 1) / spreads, "lambda": xp.where(own, 1, 1 / spreads)}
        cells = [scales[block.name][cell] if block.name in scales else 1.0 for block, cell in self.table.entries]
        units, mapped = xp.array(cells), self.table.mapped
        return xp.where(mapped, 1, units), xp.where(mapped & (np.array(names) == "delta"), xp.log(units), 0)

    def _lifts(self, blocks: dict) -> dict:
        """What turns `delta0` into the mean short rate, and cells of `kappa` and `lambda` into pricing speeds."""
        if not self.roots:
            return {}
        own = np.arange(self._factors) < self.roots
        lifts = {"delta0": blocks["delta"] @ blocks["theta"], "lambda": blocks["kappa"].diagonal() * own}
        return lifts | ({"kappa": blocks["lambda"][:, None] * blocks["beta"]} if "beta" in blocks else {})

    def parameters(self, position: Vector) -> tuple[Vector, Float[Array, ""]]:
        """The units depend on `theta` and `beta` alone, whose logits are not scaled. So the Jacobian is triangular,
        with the units as factors of its diagonal, and the lifts add nothing.
        """
        units, shifts = self._units(self.table.unpack(self.table.constrain(position)[0]), jnp)
        vector, log_jacobian = self.table.constrain(position * units + shifts)
        blocks = self.table.unpack(vector)
        lowered = {name: blocks[name] - lift for name, lift in self._lifts(blocks).items()}
        return self.table.replace(vector, lowered), log_jacobian + jnp.log(units).sum()

    def position(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        logits, (lower, upper) = self.table.unconstrain(parameters, margin), (self.table.lower, self.table.upper)
        moved = self.table.mapped & ((parameters <= lower) | (parameters >= upper))
        blocks = self.table.unpack_host(np.where(moved, lower + (upper - lower) * expit(logits), parameters))
        units, shifts = self._units(blocks, np)
        lifted = blocks | {name: blocks[name] + lift for name, lift in self._lifts(blocks).items()}
        return (self.table.unconstrain(self.table.pack(lifted), margin) - shifts) / units
