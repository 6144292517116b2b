"""What a model expects some periods ahead, under the physical measure."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.filters.state_space import Date, State, StateSpace
from jaxts.models.base import Curve
from jaxts.numerics.normal import Normal

LATER = np.int32(1)  # the dynamics are the same on every date but the first


def next_law(space: StateSpace, factors: State) -> Normal:
    """The exact mean and covariance of the factors one period on."""
    return space.quasi().transition(factors, jnp.asarray(LATER))


def curve_of(space: StateSpace) -> Curve:
    """The prices inside a model's state space."""
    return space.quasi().curve  # type: ignore[attr-defined]


def expected_yields(
    space: StateSpace, factors: State, date: Date, horizons: tuple[int, ...]
) -> Float[Array, "horizons maturities"]:
    """The mean yields, with a dated bound held where it is on `date`."""
    every = space.quasi().dynamics.expected(factors, max(horizons))  # type: ignore[attr-defined]
    moments = jax.tree.map(lambda part: part[np.array(horizons)], every)
    return jax.lax.map(lambda each: curve_of(space).expected(each, date), moments)
