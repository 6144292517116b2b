"""What is observed: groups of series, each with its data, its link to a model, and its errors."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.filters.state_space import Observations, State, StateSpace
from jaxts.models.base import Model
from jaxts.models.watched import Watched

_EXACT = 1e-4  # the standard deviation of what has no error. A filter works with precisions, and so needs one.


class Group(eqx.Module):
    """Series of one kind. `data` has a row for each date, with NaN where a value is missing."""

    data: Observations


class Series(Group):
    """What a user's own state space observes. There the model is the space itself."""

    def space(self, model: StateSpace) -> StateSpace:
        """What a filter sees."""
        return model


class Linked(Group):
    """Series that are linear in a model's yields and factors."""

    @abc.abstractmethod
    def weights(self, yields: int, factors: int) -> Float[Any, "series yields+factors"]:
        """Each series' weights on so many yields, and then on so many factors."""

    def error_sds(self, model: Model) -> Float[Array, " series"]:
        """The standard deviation of each series' error."""
        return jnp.full(self.data.shape[1], _EXACT)


class Yields(Linked):
    """Zero yields in annual percent, at `maturities` in years, with the model's pricing errors."""

    maturities: tuple[float, ...] = eqx.field(static=True)

    def space(self, model: Model) -> StateSpace:
        """What a filter sees of the yields alone."""
        return model.state_space(self.maturities)

    def weights(self, yields: int, factors: int) -> Float[Any, "series yields+factors"]:
        return np.eye(yields, yields + factors)

    def error_sds(self, model: Model) -> Float[Array, " series"]:
        return model.error_sds(self.maturities)


class Portfolios(Linked):
    """Portfolios of the yields that are priced without error."""

    shares: Float[Any, "yields series"]

    @classmethod
    def of(cls, yields: np.ndarray, shares: np.ndarray) -> "Portfolios":
        """A portfolio is missing on a date that lacks a yield which it holds."""
        return cls(np.where(np.isnan(yields) @ (shares != 0), np.nan, np.nan_to_num(yields) @ shares), shares)

    def weights(self, yields: int, factors: int) -> Float[Any, "series yields+factors"]:
        return jnp.pad(self.shares.T, ((0, 0), (0, factors)))


class Macro(Linked):
    """Unspanned macro series, which are the model's last factors, and are seen without error."""

    names: tuple[str, ...] = eqx.field(static=True)

    def weights(self, yields: int, factors: int) -> Float[Any, "series yields+factors"]:
        return np.eye(yields + factors)[yields + factors - len(self.names) :]


class Measurement(eqx.Module):
    """Groups of series on the same dates. The first is the yields, or the series of a user's own model."""

    groups: tuple[Any, ...]

    @property
    def observations(self) -> Observations:
        """All the series side by side."""
        first, *others = (group.data for group in self.groups)
        return first.__array_namespace__().concatenate([first, *others], axis=1) if others else first

    @property
    def macro(self) -> list[str]:
        """The names of the macro series."""
        return [name for group in self.groups if isinstance(group, Macro) for name in group.names]

    def with_data(self, change: Callable[[Any], Any]) -> "Measurement":
        """The same groups, with a function applied to each one's data."""
        return Measurement(tuple(dataclasses.replace(group, data=change(group.data)) for group in self.groups))

    def space(self, model: Any) -> StateSpace:
        """The state space of a whole sample. The methods that filter take one group."""
        (group,) = self.groups
        return group.space(model)

    def after(self, model: Model, origin: State) -> Watched:
        """The space of all the groups, in the factors, for the dates after one whose factors are `origin`."""
        yields = self.groups[0]
        weights = jnp.concatenate([group.weights(len(yields.maturities), model.factors) for group in self.groups])
        sds = jnp.concatenate([group.error_sds(model) for group in self.groups])
        return Watched(yields.space(model).quasi(), origin, weights, sds)
