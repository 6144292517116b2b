"""The modified Bessel function of real order, which JAX lacks."""

import functools
import math

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array
from numpy.polynomial import Polynomial

from jaxts.numerics.fusion import once

_SWITCH = 12.0  # of √(order² + x²), from the power series to Debye's expansion
_SERIES_TERMS = 26
_DEBYE_TERMS = 10


@functools.cache
def _debye() -> list[list[float]]:
    """Debye's polynomials `u_k(t) / t^k`, in `t²`, by the recursion of DLMF 10.41.9."""
    t, polynomials = Polynomial([0, 1]), [Polynomial([1])]
    for _ in range(_DEBYE_TERMS):
        last = polynomials[-1]
        polynomials.append(t**2 * (1 - t**2) * last.deriv() / 2 + ((1 - 5 * t**2) * last).integ() / 8)
    return [each.coef[k::2].tolist() for k, each in enumerate(polynomials)]


def _horner(coefficients: list, point: Array) -> Array:
    return functools.reduce(lambda value, each: value * point + each, coefficients[::-1])


def _evaluate(order: Array, log_x: Array) -> Array:
    x = jnp.exp(log_x)
    large = order * order + x * x > _SWITCH**2
    quarter, series = jnp.where(large, 0, x * x / 4), jnp.ones_like(x)
    for k in range(_SERIES_TERMS, 0, -1):
        series = 1 + series * quarter * (1 / (k * (k + order)))
    radius = jnp.sqrt(jnp.where(large, order * order + x * x, _SWITCH**2))
    inverse = 1 / radius
    debye = _horner([_horner(each, (order * inverse) ** 2) for each in _debye()], inverse)
    size = jnp.where(large, debye * jnp.sqrt(inverse / (2 * math.pi)), series)
    # radius - x, without its cancellation
    rest = jnp.where(large, order * order / (radius + x), -x - once(gammaln(order + 1)))
    return jnp.log(size) + order * (log_x - jnp.log(jnp.where(large, order + radius, 2))) + rest


@jax.custom_jvp
def log_scaled_bessel(order: Array, log_x: Array) -> Array:
    """`log(I_order(x) e^(-x))` for any order over -1, to about 1e-10. `order` broadcasts to `log_x`."""
    return _evaluate(order, log_x)


@log_scaled_bessel.defjvp
def _slopes(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """Both partial derivatives at once, so that a gradient stores two arrays and not every term."""
    order, log_x = primals
    value, by_order = jax.jvp(lambda each: _evaluate(each, log_x), (order,), (jnp.ones_like(order),))
    by_x = jax.jvp(lambda each: _evaluate(order, each), (log_x,), (jnp.ones_like(log_x),))[1]
    return value, once(by_order) * tangents[0] + once(by_x) * tangents[1]
