"""The prior's restrictions on unconditional mean yields, after Andreasen and Meldrum (2013)."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.models.discrete import DiscreteModel
from jaxts.specifications.prior import Restriction

_INVERTED = 0.05  # percentage points: a model's mean curve can stray this far from the sample's at little cost


class MeanYields(Restriction):
    """Mean yields lie between the `ends`, in percent, if there are any, and may have to be `rising` with maturity."""

    ends: Float[Any, " 2"] | None
    rising: bool = eqx.field(static=True)
    maturities: tuple[float, ...] = eqx.field(static=True)

    def slack(self, model: DiscreteModel) -> dict[str, Array]:
        if self.ends is None and not self.rising:
            return {}
        means, slack = model.mean_yields(self.maturities), {}
        if self.ends is not None:
            slack["mean_yields"] = jnp.minimum(means.min() - self.ends[0], self.ends[1] - means.max())
        if self.rising and len(means) > 1:
            slack["rising"] = jnp.diff(means).min()
        return slack


def conflicts(panel: Panel, ends: tuple[float, float] | None, rising: bool) -> list[str]:
    """A warning for each of these restrictions that the sample's own mean yields break."""
    frame, notes = panel.to_frame().dropna(axis=1, how="all"), []
    means = frame.mean()
    if ends is not None and not (ends[0] <= means.min() and means.max() <= ends[1]):
        label = np.maximum(ends[0] - means, means - ends[1]).idxmax()  # type: ignore[attr-defined]
        low = ends[0] if ends[0] <= means.min() else math.floor(2 * means.min() - 1)
        high = ends[1] if means.max() <= ends[1] else math.ceil(2 * means.max())
        notes.append(
            f"The prior contradicts the data: it keeps mean yields from {ends[0]:g}% to {ends[1]:g}%, and this "
            f"sample's {label} yield averages {means[label]:.2f}%. Unless that is your view of the long run, widen the "
            f"range with --mean-yields={low:g},{high:g}, or in Python mean_yields=({low:g}, {high:g})."
        )
    # Each two maturities are compared on the dates that they share.
    present, values = frame.notna().to_numpy(float), frame.fillna(0).to_numpy()
    falls = np.triu((values.T @ present - present.T @ values) / np.maximum(present.T @ present, 1))
    if rising and falls.max() > _INVERTED:
        short, long = frame.columns[list(np.unravel_index(falls.argmax(), falls.shape))]
        notes.append(
            f"The prior contradicts the data: it makes mean yields rise with maturity, and this sample's {long} yield "
            f"averages {falls.max():.2f} points less than its {short} yield. Unless that is your view of the "
            "long run, use --no-rising, or in Python rising=False."
        )
    return notes
