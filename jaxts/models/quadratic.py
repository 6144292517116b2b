"""The quadratic model: `r = constant + linear'x + x' quadratic x`."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.filters.state_space import Date, State
from jaxts.models.base import Curve
from jaxts.models.discrete import DiscreteModel
from jaxts.models.dynamics import Dynamics
from jaxts.numerics.linalg import congruence, dot, eliminate, matmul, solve_lower, total, trailing
from jaxts.numerics.normal import Moments, Normal
from jaxts.units import whole_periods


class QuadraticCurve(Curve):
    """`y = constant + linear x + x' quadratic x`, with a symmetric matrix for each maturity."""

    folds: ClassVar[bool] = True
    constant: Float[Array, " maturities"]
    linear: Float[Array, "maturities factors"]
    quadratic: Float[Array, "maturities factors factors"]

    def __call__(self, states: Float[Array, "factors *batch"], date: Date) -> Float[Array, "maturities *batch"]:
        def term(i: int) -> Array:
            weights = [self.quadratic[:, i, j] * (1 if j == i else 2) for j in range(i + 1)]
            inner = total(trailing(weight, states) * states[j][None] for j, weight in enumerate(weights))
            return states[i][None] * (trailing(self.linear[:, i], states) + inner)

        return total([trailing(self.constant, states), *map(term, range(len(states)))])

    def with_slope(self, state: State, date: Date) -> tuple[Array, Array]:
        bend = total(self.quadratic[:, :, j] * state[j] for j in range(len(state)))
        return self.constant + matmul(self.linear + bend, state), self.linear + 2 * bend

    def expected(self, moments: Moments, date: Date) -> Float[Array, " maturities"]:
        return self(moments.mean, date) + jnp.sum(self.quadratic * moments.covariance[None], axis=(1, 2))

    def combined(self, weights: Float[np.ndarray, "series maturities"]) -> "QuadraticCurve":
        return jax.tree.map(lambda part: jnp.tensordot(weights, part, axes=1), self)

    def ahead(self, step: Dynamics, weights: Float[np.ndarray, "series horizons"]) -> "QuadraticCurve":
        """The mean of `a + b'x + x'Cx` at `x = c + F x₀ + shock` is quadratic in `x₀`, and gains `tr(C V)`."""

        def advance(now: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
            constant, linear, quadratic = now
            bend = matmul(quadratic, step.intercept)
            constant = constant + dot(linear + bend, step.intercept) + jnp.sum(quadratic * step.covariance)
            return (
                constant,
                matmul(step.transition.T, linear + 2 * bend),
                congruence(step.transition.T, quadratic),
            ), now

        today: tuple[Array, ...] = (self.constant[0], self.linear[0], self.quadratic[0])
        return QuadraticCurve(*jax.lax.scan(advance, today, length=weights.shape[1])[1]).combined(weights)

    def around(self, local: Normal) -> Curve:
        origin, scale = jax.lax.stop_gradient((local.mean.astype(self.constant.dtype), local.cholesky))
        scale = scale + jnp.diag(jnp.diag(scale) == 0)
        level, slope = self.with_slope(origin, jnp.int32(-1))
        forms = jax.vmap(congruence, (None, 0))(scale.T, self.quadratic)
        whitener = solve_lower(scale, jnp.eye(len(origin)))
        return _Local(QuadraticCurve(level, matmul(slope, scale), forms), origin, whitener)


class _Local(Curve):
    """A quadratic curve in the shocks that lead from `origin` to the state.

    A factor can lie thousands of its own shocks from zero, or nearly cancel another. The terms of the curve in the
    factors themselves are then millions of times their sum, and single precision would leave none of its digits.
    """

    curve: QuadraticCurve
    origin: State
    whitener: Float[Array, "factors factors"]

    def __call__(self, states: Float[Array, "factors *batch"], date: Date) -> Float[Array, "maturities *batch"]:
        return self.curve(matmul(self.whitener, states - trailing(self.origin, states)), date)


def quadratic_curve(model: DiscreteModel, maturities: tuple[float, ...]) -> QuadraticCurve:
    """Price the model's short rate with no floor (Realdon, 2006).

    Write `-2 log P_n = [x; 1]' Ω [x; 1]`. Next period's `Ω` is a quadratic form in the shock and
    `[x; 1]`, and integrating the shock out is one Schur complement. Prices that are infinite,
    as they can be when `quadratic` is not positive semi-definite, come out as NaN.
    """
    periods = np.array(whole_periods(maturities, model.frequency))
    size = model.factors
    rate, (intercept, transition) = model.short_rate, model.risk_neutral.drift
    discount = jnp.block([[2 * rate.quadratic, rate.linear[:, None]], [rate.linear[None], 2 * rate.constant]])
    moves = jnp.vstack([jnp.column_stack([model.shock_cholesky, transition, intercept]), jnp.eye(2 * size + 1)[-1]])
    shock_precision = np.diag(np.arange(2 * size + 1) < size).astype(float)
    corner = np.diag(np.arange(size + 1) == size).astype(float)

    def lengthen(form: Array, _: None) -> tuple[Array, Array]:
        rest, log_det = eliminate(congruence(moves.T, form) + shock_precision, size)
        form = rest + discount + log_det * corner
        return form, form

    _, forms = jax.lax.scan(lengthen, jnp.zeros_like(discount), length=periods.max())
    forms = forms[periods - 1] * (model.percent / periods / 2)[:, None, None]
    return QuadraticCurve(forms[:, -1, -1], 2 * forms[:, -1, :-1], forms[:, :-1, :-1])


class QuadraticModel(DiscreteModel):
    """The model of Andreasen and Meldrum (2013), whose yields are quadratic in the factors.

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
    """

    name: ClassVar[str] = "quadratic"
    squared: ClassVar[bool] = True

    def curve(self, maturities: tuple[float, ...]) -> QuadraticCurve:
        return quadratic_curve(self, maturities)

    def floor(self, date: Date) -> Array:
        rate = self.short_rate
        return self.percent * (rate.constant - rate.linear @ jnp.linalg.pinv(rate.quadratic, 1e-10) @ rate.linear / 4)
