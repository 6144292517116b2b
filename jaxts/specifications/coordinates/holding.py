"""Coordinates for the free parameters alone, when some are fixed."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.numerics.devices import Layout, spread
from jaxts.specifications.coordinates.base import Coordinates, Images, Rows
from jaxts.specifications.table import Vector


class Holding(Coordinates):
    """The `inner` coordinates without the slots of the fixed parameters.

    The inner map holds a fixed cell that has a logit by itself, since that cell's range is one point. A cell that is
    not mapped, such as a risk price, is affine in the slots of such cells, given all the others. So one linear solve
    finds the slots that give the fixed values. With `F` for those cells and slots, the free parameters then have the
    Schur complement of `J_FF` in the inner Jacobian `J` as theirs, and its determinant is `det J / det J_FF`.
    """

    inner: Coordinates

    @property
    def kind(self) -> type:
        return self.inner.kind

    @property
    def slots(self) -> list[str]:
        return [name for name in self.inner.slots if name not in self.table.fixed_names]

    @property
    def overreaches(self) -> bool:
        return self.inner.overreaches

    @property
    def _kept(self) -> np.ndarray:
        return np.flatnonzero(np.isin(self.inner.slots, self.slots))

    def _completed(self, position: Vector) -> tuple[Vector, Float[Array, ""]]:
        """The inner position, and `log |det J_FF|`."""
        whole = jnp.zeros(len(self.inner.slots)).at[self._kept].set(position)
        rows = np.flatnonzero(~self.table.free & ~self.table.mapped)
        if not len(rows):
            return whole, jnp.zeros(())
        places = np.array([self.inner.slots.index(self.table.names[row]) for row in rows])

        def miss(values: Array) -> Array:
            return self.inner.parameters(whole.at[places].set(values))[0][rows] - self.table.lower[rows]

        at_zero, slope = jax.linearize(miss, jnp.zeros(len(rows)))
        slopes = jax.vmap(slope, out_axes=1)(jnp.eye(len(rows)))
        return whole.at[places].set(-jnp.linalg.solve(slopes, at_zero)), jnp.linalg.slogdet(slopes)[1]

    def parameters(self, position: Vector) -> tuple[Vector, Float[Array, ""]]:
        whole, held = self._completed(position)
        parameters, log_jacobian = self.inner.parameters(whole)
        return jnp.where(self.table.free, parameters, self.table.lower), log_jacobian - held

    def position(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        """Parameters that miss the fixed values, as rough starts do, give the position that is otherwise theirs."""
        return self.inner.position(parameters, margin)[self._kept]

    def images(self, positions: Rows, parameters: Rows) -> Images:
        whole = spread(Holding._completed, self, positions, Layout.host(), 32, brief=True)[0]
        return self.inner.images(whole, parameters)[..., self._kept]

    def features(self, position: Vector, parameters: Vector) -> Vector:
        return self.inner.features(self._completed(position)[0], parameters)[self._kept]
