"""Integrals of exponential decay that stay accurate as its rate goes to zero."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_SMALL = 0.05
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def _near_zero(x: Array, coefficients: list[float], formula: Callable[[Array], Array]) -> Array:
    small = jnp.abs(x) < _SMALL
    series = jnp.zeros_like(x)
    for each in coefficients[::-1]:
        series = series * jnp.where(small, x, 0) + each
    return jnp.where(small, series, formula(jnp.where(small, _SMALL, x)))


def mean_decay(x: Array) -> Array:
    """`(1 - e^(-x)) / x`."""
    return _near_zero(x, [(-1) ** k / math.factorial(k + 1) for k in range(9)], lambda y: -jnp.expm1(-y) / y)


def second_decay(x: Array) -> Array:
    """`(e^(-x) - 1 + x) / x²`."""
    return _near_zero(x, [(-1) ** k / math.factorial(k + 2) for k in range(9)], lambda y: (jnp.expm1(-y) + y) / y**2)


def log_remainder(x: Array) -> Array:
    """`(-log(1 - x) - x) / x²`."""
    return _near_zero(x, [1 / (k + 2) for k in range(12)], lambda y: (-jnp.log1p(-y) - y) / y**2)


def decay_product(x: Array, y: Array) -> Array:
    """`∫ s² mean_decay(x s) mean_decay(y s) ds` from 0 to 1, for rates that are not negative."""
    high, low = jnp.where(x > y, x, y), jnp.where(x > y, y, x)
    nodes = ((_NODES + 1) / 2).reshape((-1,) + (1,) * high.ndim)
    values = nodes**2 * mean_decay(high[None] * nodes) * mean_decay(low[None] * nodes)
    far = jnp.maximum(high, 0.5)
    closed = (second_decay(low) + (jnp.exp(-far) * mean_decay(low) - mean_decay(far)) / (far + low)) / far
    return jnp.where(high > 0.5, closed, jnp.tensordot(_WEIGHTS / 2, values, axes=1))


def exponential(matrix: Float[Array, "n n"], squarings: int = 12) -> Float[Array, "n n"]:
    """`e^matrix`, for a norm up to about 2^squarings / 10. It works on `e^matrix - I`, and so keeps small entries."""
    small, identity = matrix / 2**squarings, jnp.eye(len(matrix))
    excess = jax.lax.fori_loop(0, 9, lambda k, value: small @ (identity + value) / (9 - k), 0 * small)
    return identity + jax.lax.fori_loop(0, squarings, lambda _, value: 2 * value + value @ value, excess)
