"""The Gaussian affine model: `r = constant + linear'x`."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.filters.state_space import Date, State
from jaxts.models.base import Curve
from jaxts.models.discrete import DiscreteModel
from jaxts.models.dynamics import Dynamics
from jaxts.numerics.linalg import affine, dot, matmul
from jaxts.numerics.normal import Moments
from jaxts.units import whole_periods


class AffineCurve(Curve):
    """`y = constant + linear x`."""

    constant: Float[Array, " maturities"]
    linear: Float[Array, "maturities factors"]

    def __call__(self, states: Float[Array, "factors *batch"], date: Date) -> Float[Array, "maturities *batch"]:
        return affine(self.constant, self.linear, states)

    def with_slope(self, state: State, date: Date) -> tuple[Array, Array]:
        return self(state, date), self.linear

    def expected(self, moments: Moments, date: Date) -> Float[Array, " maturities"]:
        return self(moments.mean, date)

    def combined(self, weights: Float[np.ndarray, "series maturities"]) -> "AffineCurve":
        return AffineCurve(weights @ self.constant, weights @ self.linear)

    def ahead(self, step: Dynamics, weights: Float[np.ndarray, "series horizons"]) -> "AffineCurve":
        def advance(now: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            return (now[0] + dot(now[1], step.intercept), matmul(step.transition.T, now[1])), now

        by_horizon = jax.lax.scan(advance, (self.constant[0], self.linear[0]), length=weights.shape[1])[1]
        return AffineCurve(*by_horizon).combined(weights)


class GaussianModel(DiscreteModel):
    """Prices by `-log P_n = A + B'x`, with `A ← A + α + B'c - ½ B'ΣΣ'B` and `B ← F'B + β`.

    Args:
        frequency: `daily`, `weekly`, `monthly` or `quarterly`.
        error_sd: The pricing errors' standard deviation, in annual percent.
        short_rate: A `ShortRate`.
        risk_neutral: The `Dynamics` that price bonds.
        physical: The `Dynamics` that the factors follow.
        shock_cholesky: The lower Cholesky factor of one period's shocks.
        error_a: For errors that vary with maturity: the two coefficients of their log variance.
        error_maturities: For an `error_sd` of each maturity: those maturities, in years.
        survey_sd: The standard deviation of each kind of survey's errors, in annual percent.
        survey_kinds: The names of those kinds.
        survey_loadings: Where surveys' errors persist: each kind's loadings on the states that hold them.

    Example:
        >>> fit.model.yields(fit.factors.iloc[-1], "2y,10y")
    """

    name: ClassVar[str] = "gaussian"

    def curve(self, maturities: tuple[float, ...]) -> AffineCurve:
        periods = np.array(whole_periods(maturities, self.frequency))
        rate, (intercept, transition) = self.short_rate, self.risk_neutral.drift

        def lengthen(price: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            constant, linear = price
            exposure = matmul(self.shock_cholesky.T, linear)
            constant = constant + rate.constant + dot(linear, intercept) - 0.5 * dot(exposure, exposure)
            price = (constant, affine(rate.linear, transition.T, linear))
            return price, price

        _, (constant, linear) = jax.lax.scan(lengthen, (jnp.zeros(()), jnp.zeros(self.factors)), length=periods.max())
        scale = self.percent / periods
        return AffineCurve(constant[periods - 1] * scale, linear[periods - 1] * scale[:, None])
