"""What the specifications with a lower bound share."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.numerics.padding import padded
from jaxts.specifications.discrete import DiscreteSpecification, percent_per_period
from jaxts.specifications.lower_bound import ESTIMATED_RANGE, bound_for, breaches, checked_bound, lowest
from jaxts.specifications.table import Block


class Floor(eqx.Module):
    """A given bound, in decimals per period, with its dates if it has any. None stands for an estimated one."""

    given: Float[Any, " *dates"] | None
    dates: tuple[str, ...] = eqx.field(static=True)

    def blocks(self, panel: Panel) -> list[Block]:
        """The parameter that an estimated bound adds."""
        lower, upper = (end / percent_per_period(panel) for end in ESTIMATED_RANGE)
        return [Block.scalar("lower_bound", lower, upper)] if self.given is None else []

    def value(self, blocks: dict[str, Array]) -> Array:
        """The bound at these parameters."""
        return blocks["lower_bound"] if self.given is None else self.given


def _is_dated(node: Any) -> bool:
    return isinstance(node, Floor) and bool(node.dates)


def without_dates(tree: Any) -> Any:
    """A parameterization whose dated bound, if it has one, is padded and has lost its dates, for compiled code."""
    return jax.tree.map(
        lambda node: Floor(padded(node.given), ()) if _is_dated(node) else node, tree, is_leaf=_is_dated
    )


def with_dates(models: Any, tree: Any) -> Any:
    """The models that `without_dates(tree)` made, as the parameterization itself would have made them."""
    floors = list(filter(_is_dated, jax.tree.leaves(tree, is_leaf=_is_dated)))
    return models.dated(floors[0].dates) if floors else models


def first_guess(yields: np.ndarray) -> float:
    """A start for an estimated bound, in percent: just under the lowest yield, and not above zero."""
    return min(float(np.nanmin(yields)) - 0.05, 0.0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class FlooredSpecification(DiscreteSpecification):
    """`lower_bound` is annual percent, `"estimate"`, or a dated series: a pandas Series or a file's name.

    A negative one also lowers the prior's least mean yield from zero.
    """

    lower_bound: Any = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "lower_bound", checked_bound(self.lower_bound))
        self._allow_mean_yields(lowest(self.lower_bound))

    def warnings(self, panel: Panel) -> list[str]:
        return breaches(bound_for(self.lower_bound, panel), panel)

    def floor(self, panel: Panel) -> Floor:
        """The bound on this panel's dates."""
        bound = bound_for(self.lower_bound, panel)
        if bound is None:
            return Floor(None, ())
        return Floor(bound / percent_per_period(panel), panel.iso_dates if bound.ndim else ())
