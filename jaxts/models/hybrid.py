"""The hybrid model of Kim and Singleton (2012): a quadratic shadow rate with a lower bound."""

import functools
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.errors import InputError
from jaxts.filters.state_space import Date
from jaxts.models.base import Curve
from jaxts.models.document import Document
from jaxts.models.floored import FlooredModel, bound_on
from jaxts.models.quadratic import QuadraticCurve, quadratic_curve
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import affine, dot, matmul, running_sums, total
from jaxts.units import pricing_steps_per_year, whole_periods

PATHS = 256
ROUGH_PATHS = 32  # enough to search with
_BLOCK_YEARS = 10


def check_paths(paths: Any) -> None:
    """Refuse a number of paths that cannot be split into antithetic pairs."""
    if type(paths) is not int or paths % 2 or not 16 <= paths <= 100_000:
        raise InputError(f"The hybrid model's paths must be an even number from 16 to 100000, not {paths!r}.")


@functools.cache
def _shock_block(block: int, steps: int, factors: int, pairs: int) -> Float[np.ndarray, "steps factors pairs"]:
    """Standard normal shocks whose slowest cosine waves, which move prices most, have exactly unit covariance.

    The stream of `RandomState` never changes, so a saved model keeps its prices.
    """
    draws = np.random.RandomState(block).standard_normal((steps * factors, pairs))
    slow = draws[: pairs // 2]
    slow[:] = np.linalg.solve(np.linalg.cholesky(slow @ slow.T / pairs), slow)
    draws /= np.sqrt(np.mean(draws**2, axis=1, keepdims=True))
    halves = np.arange(steps) + 0.5
    waves = np.sqrt(2 / steps) * np.cos(np.pi * np.outer(halves, halves) / steps)
    return np.tensordot(waves, draws.reshape(steps, factors, pairs), axes=1)


class HybridCurve(Curve):
    """Monte Carlo prices, with the model that has no bound as control variate (Andreasen and Meldrum, 2015).

    On a path the shadow rate per period is `constant + linear x + x' quadratic x`. The second half of
    the paths mirrors the first. Where the control's price is infinite, it is left out.
    """

    costly: ClassVar[bool] = True
    constant: Float[Array, "horizons paths"]
    linear: Float[Array, "factors horizons paths"]
    quadratic: Float[Array, "horizons factors factors"]
    summed: tuple[Float[Array, "maturities paths"], Float[Array, "factors maturities paths"], Array]
    control: QuadraticCurve
    controlled: Float[Array, " maturities"]
    bound: Float[Array, " *dates"]
    periods: tuple[int, ...] = eqx.field(static=True)
    percent: float = eqx.field(static=True)

    def _at(self, state: Array, bound: Array) -> Array:
        def rates(constant: Array, linear: Array, quadratic: Array) -> Array:
            own = dot(state[:, None], matmul(quadratic.reshape(-1, len(state)), state).reshape(-1, len(state)).T)
            return total([constant, once(own)[:, None], *(linear[k] * state[k] for k in range(len(state)))])

        def paired(summed: Array) -> Array:
            discounts, half = jnp.exp(-summed), summed.shape[1] // 2
            return once((discounts[:, :half] + discounts[:, half:]) / 2)

        years = jnp.array(self.periods, state.dtype) / self.percent
        shadow = rates(self.constant, self.linear, self.quadratic)
        floored = paired(running_sums(jnp.maximum(shadow, bound / self.percent), self.periods))
        free = paired(self.controlled[:, None] * rates(*self.summed))
        centred = free - free.mean(axis=1, keepdims=True)
        spread = floored - floored.mean(axis=1, keepdims=True)
        weight = ((centred * spread).sum(axis=1) + 1e-24) / ((centred * centred).sum(axis=1) + 1e-24)
        exact = jnp.exp(-years * self.control(state, jnp.int32(0)))
        price = floored.mean(axis=1) + self.controlled * weight * (exact - free.mean(axis=1))
        yields = -jnp.log(price) / years
        return jnp.where(yields < bound, bound, yields)

    def __call__(self, states: Float[Array, "factors *batch"], date: Date) -> Float[Array, "maturities *batch"]:
        bound = bound_on(self.bound, date, states)
        if states.ndim == 1:
            return self._at(states, bound)
        # One state's paths fill a CPU's cache. Gradients work them out again, and so do not store them.
        each = jax.checkpoint(lambda item: self._at(*item))
        yields = jax.lax.map(each, (states.reshape(len(states), -1).T, bound.ravel()))
        return yields.T.reshape(-1, *states.shape[1:])


class HybridModel(FlooredModel):
    """Priced by `paths` fixed risk-neutral paths, so that prices are continuous in the parameters.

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
        bound_dates: For a dated lower bound, its ISO dates.
        paths: An even number.
    """

    name: ClassVar[str] = "hybrid"
    squared: ClassVar[bool] = True
    paths: int = eqx.field(static=True, default=PATHS, kw_only=True)

    def _shocks(self, horizons: int) -> Float[np.ndarray, "horizons factors paths"]:
        steps = _BLOCK_YEARS * pricing_steps_per_year(self.frequency)
        blocks = [_shock_block(block, steps, self.factors, self.paths // 2) for block in range(-(-horizons // steps))]
        shocks = np.concatenate(blocks)[:horizons]
        return np.concatenate([shocks, -shocks], axis=2)

    def curve(self, maturities: tuple[float, ...]) -> HybridCurve:
        periods = whole_periods(maturities, self.frequency)
        rate = self.short_rate
        intercept, transition = self.risk_neutral.drift

        def advance(carry: tuple[Array, Array], shocks: Any) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
            """`x = power x₀ + offset` on each path."""
            power, offset = carry
            bend = matmul(rate.quadratic, offset)
            constant = rate.constant + dot(offset, rate.linear[:, None] + bend)
            linear = matmul(power.T, rate.linear[:, None] + 2 * bend)
            offset = affine(intercept, transition, offset) + matmul(self.shock_cholesky, shocks)
            return (matmul(transition, power), offset), (
                constant,
                linear,
                matmul(power.T, matmul(rate.quadratic, power)),
            )

        start = (jnp.eye(self.factors), jnp.zeros((self.factors, self.paths)))
        constant, linear, quadratic = jax.lax.scan(advance, start, self._shocks(max(periods)))[1]
        control = quadratic_curve(self, maturities)
        summed = functools.partial(running_sums, lengths=periods)
        return HybridCurve(
            constant,
            linear.swapaxes(0, 1),
            quadratic,
            (summed(constant), summed(linear).swapaxes(0, 1), summed(quadratic)),
            jax.tree.map(lambda leaf: jnp.where(jnp.isfinite(leaf), leaf, 0), control),
            jnp.isfinite(control.constant).astype(constant.dtype),
            self.bound,
            periods,
            self.percent,
        )

    def mean_yields(self, maturities: tuple[float, ...]) -> Float[Array, " maturities"]:
        """Those of the model with no floor, since simulated prices have no closed form."""
        return self.unbounded().mean_yields(maturities)

    def to_document(self) -> dict[str, Any]:
        return {"paths": self.paths} | super().to_document()

    @classmethod
    def from_document(cls, document: Document) -> Self:
        paths = PATHS if document.get("paths") is None else document.get("paths")
        check_paths(paths)
        return cls(**cls._shared_fields(document), paths=paths)
