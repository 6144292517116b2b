"""Coordinates for a user's own model, whose parameters' ranges may be infinite."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import logit

from jaxts.specifications.coordinates.base import Coordinates
from jaxts.specifications.table import Table, Vector


class Supports(Coordinates):
    """A logit for a range with two ends, the log of the distance from the only end, or else the parameter itself.

    `ends` says of each parameter whether its lower and its upper end are finite.
    """

    ends: tuple[tuple[bool, bool], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, table: Table) -> "Supports":
        """For this table's ranges."""
        return cls(table, tuple(zip(np.isfinite(table.lower).tolist(), np.isfinite(table.upper).tolist(), strict=True)))

    def _cell(self, row: int, z: Array) -> tuple[Any, Any]:
        """One parameter, and the log of its slope."""
        lower, upper, (below, above) = self.table.lower[row], self.table.upper[row], self.ends[row]
        if row in self.table.fixed:
            return lower, 0.0
        if below and above:
            slope = jnp.log(upper - lower) + jax.nn.log_sigmoid(z) + jax.nn.log_sigmoid(-z)
            return lower + (upper - lower) * jax.nn.sigmoid(z), slope
        if below or above:
            return lower + jnp.exp(z) if below else upper - jnp.exp(z), z
        return z, 0.0

    def parameters(self, position: Vector) -> tuple[Vector, Float[Array, ""]]:
        values, slopes = zip(*(self._cell(row, z) for row, z in enumerate(position)), strict=True)
        return jnp.stack(values), jnp.sum(jnp.stack(slopes))

    def position(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        lower, upper, (below, above) = self.table.lower, self.table.upper, np.array(self.ends).T
        with np.errstate(all="ignore"):
            logits = logit(np.clip((parameters - lower) / (upper - lower), margin, 1 - margin))
            logs = np.log(np.maximum(np.where(below, parameters - lower, upper - parameters), 1e-300))
        return np.where(below & above, logits, np.where(below | above, logs, parameters))
