"""What a model expects some periods ahead, under the physical measure."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.filters.state_space import Date, State, StateSpace
from jaxts.models.base import Curve
from jaxts.numerics.linalg import congruence
from jaxts.numerics.normal import Moments, Normal

LATER = np.int32(1)  # the dynamics are the same on every date but the first


def next_law(space: StateSpace, factors: State) -> Normal:
    """The exact mean and covariance of the factors one period on."""
    return space.quasi().transition(factors, jnp.asarray(LATER))


def factor_moments(space: StateSpace, factors: State, steps: int) -> Moments:
    """The factors' exact moments from now to so many periods ahead. A shock's variance is at most linear in them."""

    def advance(now: Moments, _: None) -> tuple[Moments, Moments]:
        law, slope = space.quasi().linear_transition(now.mean, jnp.asarray(LATER))
        return Moments(law.mean, congruence(slope, now.covariance) + law.covariance), now

    return jax.lax.scan(advance, Moments(factors, jnp.zeros((len(factors),) * 2)), length=steps + 1)[1]


def curve_of(space: StateSpace) -> Curve:
    """The prices inside a model's state space."""
    return space.quasi().curve  # type: ignore[attr-defined]


def expected_yields(
    space: StateSpace, factors: State, date: Date, horizons: tuple[int, ...]
) -> Float[Array, "horizons maturities"]:
    """The mean yields, with a dated bound held where it is on `date`."""
    moments = jax.tree.map(lambda part: part[np.array(horizons)], factor_moments(space, factors, max(horizons)))
    return jax.lax.map(lambda each: curve_of(space).expected(each, date), moments)
