"""What every term structure model offers."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts.errors import InputError
from jaxts.filters.state_space import Date, State, StateSpace
from jaxts.models.document import Document
from jaxts.units import Maturities, parse_maturities


class Curve(eqx.Module):
    """Yields at fixed maturities, in annual percent, as a function of the state."""

    costly: ClassVar[bool] = False  # priced by simulation, and so one date at a time

    @abc.abstractmethod
    def __call__(self, states: Float[Array, "factors *batch"], date: Date) -> Float[Array, "maturities *batch"]:
        """The yields at each state. The date, or one for each state, matters only to a dated lower bound."""

    def with_slope(self, state: State, date: Date) -> tuple[Array, Float[Array, "maturities factors"]]:
        """The yields at one state, and their derivatives."""
        return self(state, date), jax.jacfwd(self)(state, date)


class Model(eqx.Module):
    """The numbers of one model. It prices bonds from a state, and moves the state through time.

    `error_sd` is the standard deviation of pricing errors, in annual percent.
    """

    name: ClassVar[str]
    frequency: str = eqx.field(static=True)
    error_sd: Float[Array, ""]

    @property
    @abc.abstractmethod
    def factors(self) -> int:
        """The size of the state."""

    @abc.abstractmethod
    def curve(self, maturities: tuple[float, ...]) -> Curve:
        """Solve for bond prices at these maturities, in years."""

    @abc.abstractmethod
    def state_space(self, maturities: Maturities) -> StateSpace:
        """The model of these maturities' yields under the physical measure, for a filter."""

    @abc.abstractmethod
    def without_risk_prices(self) -> Self:
        """The model whose bonds are priced by the physical dynamics."""

    @abc.abstractmethod
    def to_document(self) -> dict[str, Any]:
        """The model's own keys of `model.json`."""

    @classmethod
    @abc.abstractmethod
    def from_document(cls, document: Document) -> Self:
        """The reverse of `to_document`, with checks."""

    def on_dates(self, dates: Sequence[str]) -> Self:
        """The model with a dated lower bound laid out for these ISO dates. Any other model stays as it is."""
        return self

    def checked_states(self, state: Any) -> Float[Array, "*batch factors"]:
        """One state, or rows of states, as an array."""
        states = jnp.atleast_1d(jnp.asarray(state, jnp.float64))
        if states.shape[-1] != self.factors:
            raise InputError(f"The model has {self.factors} factors, and the state has {states.shape[-1]} numbers.")
        return states

    def yields(self, state: Any, maturities: Maturities, date: int | Date = -1) -> Float[Array, "*batch maturities"]:
        """Yields in annual percent, at one state or at each row of states."""
        curve = self.curve(parse_maturities(maturities))
        return jnp.moveaxis(curve(jnp.moveaxis(self.checked_states(state), -1, 0), jnp.asarray(date)), 0, -1)

    def diagnose(self, maturities: tuple[float, ...], stationary: bool = True) -> str | None:
        """Why the model gives NaN, in words, or None if it has no fault. It does not work under `jit`."""
        if not all(jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(self.curve(maturities))):
            return "The model has no finite bond prices at these maturities: its risk-neutral short rate explodes."
        if stationary and not jnp.isfinite(self.state_space(maturities).initial().cholesky).all():
            return "The model's physical dynamics are not stationary, so there is no law for the first date's factors."
        return None

    def error_sds(self, maturities: tuple[float, ...]) -> Float[Array, " maturities"]:
        """The standard deviation of each maturity's pricing error."""
        return jnp.broadcast_to(self.error_sd, (len(maturities),))


def along_path(curve: Curve, path: Float[Array, "dates factors"]) -> Float[Array, "dates maturities"]:
    """The yields on each date of a path of states."""
    return curve(path.T, jnp.arange(len(path), dtype=jnp.int32)).T
