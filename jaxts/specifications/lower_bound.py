"""The short rate's lower bound, from a user's setting to a model.

There is one route. `BoundedSpecification.floor` lays the setting out on a panel's dates as a `Floor`, in annual
percent. Every model, method and warning reads that, and only `Floor.value` turns it into a model's units.
"""

import dataclasses
from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxts.data.calendar import periods
from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.numerics.padding import padded
from jaxts.recipe import left_open
from jaxts.specifications.bound_forms import ESTIMATE, checked_bound
from jaxts.specifications.discrete import DiscreteSpecification, percent_per_period
from jaxts.specifications.table import Block

ESTIMATED_RANGE = (-5.0, 5.0)  # annual percent: far wider than any policy rate's floor has been
_ROUNDING = 0.02  # percentage points by which a quote may lie under the bound unremarked


class Floor(eqx.Module):
    """A bound in annual percent: one number, one for each of `dates`, or None if it is estimated.

    `percent` is the annual percent in one of the model's decimals per period. With `spread`, an estimated number is
    added to the one that is given.
    """

    given: Float[Any, " *dates"] | None
    dates: tuple[str, ...] = eqx.field(static=True)
    percent: float = eqx.field(static=True)
    spread: bool = eqx.field(static=True, default=False)

    def blocks(self) -> list[Block]:
        """The parameter that an estimated bound or spread adds."""
        lower, upper = (end / self.percent for end in ESTIMATED_RANGE)
        name = "bound_spread" if self.spread else "lower_bound"
        return [Block.scalar(name, lower, upper)] if self.given is None or self.spread else []

    def value(self, blocks: dict[str, Any]) -> Array:
        """The bound at these parameters, in decimals per period."""
        if self.given is None:
            return blocks["lower_bound"]
        return self.given / self.percent + blocks["bound_spread"] if self.spread else self.given / self.percent

    def start(self, panel: Panel) -> dict[str, float]:
        """The starting values of an estimated bound, and of an estimated spread."""
        given = self.given if self.spread else None
        guesses = {"lower_bound": first_guess(panel.yields), "bound_spread": first_guess(panel.yields, given)}
        return {name: guess / self.percent for name, guess in guesses.items()}

    def padded(self) -> "Floor":
        """A dated bound padded and without its dates, for compiled code."""
        return dataclasses.replace(self, given=padded(np.asarray(self.given)), dates=()) if self.dates else self


def _is_floor(node: Any) -> bool:
    return isinstance(node, Floor)


def without_dates(tree: Any) -> Any:
    """A builder whose dated bound, if it has one, is padded and has lost its dates, for compiled code."""
    return jax.tree.map(lambda node: node.padded() if _is_floor(node) else node, tree, is_leaf=_is_floor)


def with_dates(models: Any, tree: Any) -> Any:
    """The models that `without_dates(tree)` made, as the builder itself would have made them."""
    floors = list(filter(_is_floor, jax.tree.leaves(tree, is_leaf=_is_floor)))
    return models.dated(floors[0].dates) if floors and floors[0].dates else models


def bound_by_period(bound: Sequence[Sequence[Any]], dates: pd.DatetimeIndex, frequency: str) -> np.ndarray:
    """From pairs of a day and a value, the latest value up to each date's period."""
    days, values = zip(*bound, strict=True)
    rows = periods(pd.DatetimeIndex(days), frequency).searchsorted(periods(dates, frequency), side="right") - 1
    if rows[0] < 0:
        raise InputError(
            f"The lower bound starts on {days[0]}, and the yields on {dates[0]:%Y-%m-%d}. "
            "Add an earlier row to the bound, or use --start."
        )
    return np.array(values)[rows]


def first_guess(yields: np.ndarray, over: Any = None) -> float:
    """A start for an estimated bound, or for its spread `over` another, in percent. It is just under the lowest
    yield, and not above zero.
    """
    return min(float(np.nanmin(yields - np.reshape(0 if over is None else over, (-1, 1)))) - 0.05, 0.0)


def breaches(bound: np.ndarray | float | None, panel: Panel) -> list[str]:
    """A warning if yields lie under a bound in percent by more than rounding."""
    gaps = np.zeros(1) if bound is None else panel.yields - np.reshape(bound, (-1, 1))
    if not np.nanmin(gaps) < -_ROUNDING:
        return []
    row, column = np.unravel_index(np.nanargmin(gaps), gaps.shape)
    remedy = "Give a lower one with --lower-bound, or --lower-bound estimate"
    if isinstance(bound, np.ndarray) and bound.ndim:
        remedy = "Lower the dated bound with --bound-spread estimate"
    return [
        f"Yields fall to {panel.yields[row, column]:.2f}% ({panel.iso_dates[row]}), and this model cannot go under "
        f"{panel.yields[row, column] - gaps[row, column]:.4g}%. {remedy}."
    ]


@dataclasses.dataclass(frozen=True, kw_only=True)
class BoundedSpecification(DiscreteSpecification):
    """`lower_bound` is annual percent, `"estimate"`, or a dated series: a pandas Series or a file's name.

    By default it is zero, or is estimated if yields lie under zero. A negative one also lowers a range of mean yields
    that starts at zero.
    """

    lower_bound: Any = left_open()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower_bound is not None:
            object.__setattr__(self, "lower_bound", checked_bound(self.lower_bound))

    def _bound(self, panel: Panel) -> Any:
        if self.lower_bound is not None:
            return self.lower_bound
        return ESTIMATE if np.nanmin(panel.yields) < -_ROUNDING else 0.0

    def settled(self, panel: Panel) -> Self:
        return dataclasses.replace(super().settled(panel), lower_bound=self._bound(panel))

    def lowest(self, panel: Panel) -> float:
        """The least that the bound is, or may be, in annual percent."""
        if isinstance(bound := self._bound(panel), tuple):
            return min(value for _, value in bound)
        return ESTIMATED_RANGE[0] if bound == ESTIMATE else bound

    def _range(self, panel: Panel) -> tuple[float, float] | None:
        ends, lowest = super()._range(panel), self.lowest(panel)
        return (lowest, ends[1]) if ends is not None and ends[0] == 0 > lowest else ends

    def floor(self, panel: Panel) -> Floor:
        """The bound on this panel. A dated one has its latest value up to each date's period."""
        percent, bound = percent_per_period(panel), self._bound(panel)
        if not isinstance(bound, tuple):
            return Floor(None if bound == ESTIMATE else np.array(bound), (), percent)
        return Floor(bound_by_period(bound, panel.dates, panel.frequency), panel.iso_dates, percent)

    def warnings(self, panel: Panel) -> list[str]:
        return breaches(self.floor(panel).given, panel)


@dataclasses.dataclass(frozen=True, kw_only=True)
class FlooredSpecification(BoundedSpecification):
    """`bound_spread` is added to a dated bound, such as a deposit rate. It is percentage points, or `"estimate"`."""

    bound_spread: Any = 0.0

    def __post_init__(self) -> None:
        spread = self.bound_spread
        if not (str(spread) == ESTIMATE or (isinstance(spread, Real) and abs(float(spread)) <= ESTIMATED_RANGE[1])):
            raise InputError(f"The bound's spread is percentage points from -5 to 5, or estimate, and not {spread!r}.")
        super().__post_init__()
        if spread != 0 and not isinstance(self.lower_bound, tuple):
            raise InputError("--bound-spread is added to a dated bound. Give that as a file, with --lower-bound.")

    def lowest(self, panel: Panel) -> float:
        return super().lowest(panel) + (ESTIMATED_RANGE[0] if self.bound_spread == ESTIMATE else self.bound_spread)

    def floor(self, panel: Panel) -> Floor:
        floor = super().floor(panel)
        if self.bound_spread == ESTIMATE:
            return dataclasses.replace(floor, spread=True)
        return dataclasses.replace(floor, given=floor.given + self.bound_spread) if self.bound_spread else floor

    def warnings(self, panel: Panel) -> list[str]:
        return [] if self.bound_spread == ESTIMATE else super().warnings(panel)
