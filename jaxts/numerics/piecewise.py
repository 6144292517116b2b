"""Draws from a density whose logarithm is a straight line between knots. They are smooth in the knots."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts.numerics.fusion import once
from jaxts.numerics.special import quick_log

_DEEPEST = -300.0  # log points under the highest knot, which keeps every cell's mass above zero
_FLAT = 1e-6  # log points: a cell that rises by less is treated as level


class Piecewise(NamedTuple):
    """A density for each column, scaled by `exp(-top)`: its knots, its logs there, its slopes from there on, and the
    mass `below` each knot and in the `whole`.
    """

    knots: Float[Array, "knots columns"]
    logs: Float[Array, "knots columns"]
    heights: Float[Array, "knots columns"]
    slopes: Float[Array, "knots columns"]
    below: Float[Array, "knots columns"]
    lower_slope: Float[Array, " columns"]
    whole: Float[Array, " columns"]
    top: Float[Array, " columns"]

    @classmethod
    def through(cls, knots: Array, log_heights: Array, lower_slope: Array) -> "Piecewise":
        """The knots ascend. Under the first the log density has the `lower_slope`. Over the last it goes on as in the
        last cell, but falls by at least one for each unit.
        """
        knots, log_heights = once((knots, log_heights))
        top = jax.lax.stop_gradient(log_heights.max(axis=0))
        logs = once(jnp.maximum(log_heights - top[None], _DEEPEST))
        heights, widths, rises = once(jnp.exp(logs)), knots[1:] - knots[:-1], logs[1:] - logs[:-1]
        level = jnp.abs(rises) < _FLAT
        slopes = once(jnp.where(level, _FLAT, rises) / widths)
        inner = jnp.where(level, heights[:-1] * widths, (heights[1:] - heights[:-1]) / slopes)
        slopes = jnp.concatenate([slopes, jnp.minimum(slopes[-1:], -1)])
        ends = [heights[0] / lower_slope]
        for mass in once(inner):
            ends.append(ends[-1] + mass)
        below = once(jnp.stack(ends))
        return cls(knots, logs, heights, slopes, below, lower_slope, below[-1] - heights[-1] / slopes[-1], top)

    @property
    def log_mass(self) -> Float[Array, " columns"]:
        """The log of the integral of the heights that were given."""
        return self.top + quick_log(self.whole)

    def quantiles(self, chances: Float[Array, " columns"]) -> tuple[Float[Array, " columns"], Float[Array, " columns"]]:
        """Each column's quantile, and the log density there. In a cell the density is linear in the mass below."""
        mass = once(chances * self.whole)
        # Each cell is measured from its lower knot, and the lower tail from the first knot too.
        passed = jnp.sum(self.below <= mass[None], axis=0, dtype=jnp.int32)
        own = jnp.arange(len(self.knots), dtype=jnp.int32)[:, None] == jnp.maximum(passed - 1, 0)[None]
        knot, log, height, slope, below = (jnp.sum(jnp.where(own, rows, 0), axis=0) for rows in self[:5])
        slope = jnp.where(passed == 0, self.lower_slope, slope)
        height = jnp.where(passed == 0, slope * mass, height + slope * (mass - below))
        log_height = once(quick_log(jnp.maximum(height, 1e-300)))
        return knot + (log_height - log) / slope, log_height - quick_log(self.whole)
