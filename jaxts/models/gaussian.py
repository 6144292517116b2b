"""The Gaussian affine model: `r = constant + linear'x`."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.filters.state_space import Date, State
from jaxts.models.base import Curve, PhysicalStep
from jaxts.models.discrete import DiscreteModel
from jaxts.numerics.linalg import affine, dot, matmul
from jaxts.numerics.normal import Moments
from jaxts.numerics.schedule import scan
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

    def ahead(self, step: PhysicalStep, weights: Float[np.ndarray, "series horizons"]) -> "AffineCurve":
        def advance(now: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            return (now[0] + dot(now[1], step.intercept), matmul(step.slope.T, now[1])), now

        by_horizon = scan(advance, (self.constant[0], self.linear[0]), length=weights.shape[1])[1]
        return AffineCurve(*by_horizon).combined(weights)


class GaussianModel(DiscreteModel):
    """Prices by `-log P_n = A + B'x`, with `A ← A + α + B'c - ½ B'ΣΣ'B` and `B ← F'B + β`."""

    name: ClassVar[str] = "gaussian"

    def curve(self, maturities: tuple[float, ...]) -> AffineCurve:
        periods = np.array(whole_periods(maturities, self.frequency))
        rate, (intercept, transition) = self.short_rate, self.risk_neutral

        def lengthen(price: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            constant, linear = price
            exposure = matmul(self.shock_cholesky.T, linear)
            constant = constant + rate.constant + dot(linear, intercept) - 0.5 * dot(exposure, exposure)
            price = (constant, affine(rate.linear, transition.T, linear))
            return price, price

        _, (constant, linear) = scan(lengthen, (jnp.zeros(()), jnp.zeros(self.factors)), length=periods.max())
        scale = self.percent / periods
        return AffineCurve(constant[periods - 1] * scale, linear[periods - 1] * scale[:, None])
