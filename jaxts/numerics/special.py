"""The normal distribution function and the logarithm, in arithmetic that XLA vectorises."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import Chebyshev, Polynomial

_KNEE = 4.0
_FAR = 12.0  # the density is 1e-32 here, and keeps clear of float32's subnormals


@functools.cache
def _mills_ratio(degree: int) -> list[float]:
    """`Φ(-z) / φ(z)` on `[0, _FAR]`, as a polynomial in `(_KNEE - z) / (_KNEE + z)`, highest power first."""

    def ratio(points: np.ndarray) -> np.ndarray:
        sizes = _KNEE * (1 - points) / (1 + points)
        return np.array([math.erfc(z / 2**0.5) * math.exp(z * z / 2) * (math.pi / 2) ** 0.5 for z in sizes])

    series = Chebyshev.interpolate(ratio, degree, domain=[(_KNEE - _FAR) / (_KNEE + _FAR), 1])
    return series.convert(kind=Polynomial).coef[::-1].tolist()


@jax.custom_jvp
@jax.jit
def normal_cdf_and_pdf(z: Float[Array, " *batch"]) -> tuple[Float[Array, " *batch"], Float[Array, " *batch"]]:
    """`Φ(z)` and `φ(z)` from one exponential, each within rounding of its value. Beyond ±12 they are 0 or 1."""
    size = jnp.minimum(jnp.abs(z), _FAR)
    density = jnp.where(size >= _FAR, 0, jnp.exp(-0.5 * size * size) * (2 * math.pi) ** -0.5)
    point = (_KNEE - size) / (_KNEE + size)
    ratio, *rest = _mills_ratio(8 if z.dtype == jnp.float32 else 18)
    tail = density * functools.reduce(lambda value, coefficient: value * point + coefficient, rest, ratio + 0 * point)
    return jnp.where(z > 0, 1 - tail, tail), density


@normal_cdf_and_pdf.defjvp
def _slopes(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (z,), (change,) = primals, tangents
    cdf, pdf = normal_cdf_and_pdf(z)
    return (cdf, pdf), (pdf * change, -z * pdf * change)


@jax.custom_jvp
def expected_excess(mean: Array, sd: Array) -> Array:
    """`E max(0, X)` for a normal `X`. The arguments have one shape, and `sd` is positive, however small."""
    cdf, pdf = normal_cdf_and_pdf(mean / sd)
    return mean * cdf + sd * pdf


@expected_excess.defjvp
def _excess_slopes(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    mean, sd = primals
    cdf, pdf = normal_cdf_and_pdf(primals[0] / primals[1])
    return mean * cdf + sd * pdf, cdf * tangents[0] + pdf * tangents[1]


@functools.cache
def _shortfall_root() -> list[float]:
    """`P`, highest power first, such that `φ(0) / P(z)¹⁶` is close to `φ(z) - z Φ(-z)`, and has its slope at zero."""
    sizes, slope = np.linspace(0.02, 6, 300), (math.pi / 2) ** 0.5 / 16
    tails = np.array([math.erfc(z / 2**0.5) for z in sizes]) / 2
    shares = np.exp(-(sizes**2) / 2) - sizes * tails * (2 * math.pi) ** 0.5
    powers, weights = sizes[:, None] ** np.arange(5, 1, -1), shares**0.75
    rest = shares ** (-1 / 16) - 1 - slope * sizes
    return [*np.linalg.lstsq(powers * weights[:, None], rest * weights)[0].tolist(), slope, 1.0]


@jax.jit
def rough_excess(z: Float[Array, " *batch"]) -> Float[Array, " *batch"]:
    """`E max(0, z + ε)` for a standard normal `ε`, to within 1e-5, in a quarter of the exact one's arithmetic."""
    size, (first, *rest) = jnp.minimum(jnp.abs(z), 7.0), _shortfall_root()
    root = functools.reduce(lambda value, coefficient: value * size + coefficient, rest[1:], first * size + rest[0])
    return jnp.maximum(z, 0) + (2 * math.pi) ** -0.5 / root**16


@jax.custom_jvp
def quick_log(x: Float[Array, " *batch"]) -> Float[Array, " *batch"]:
    """The logarithm of positive, normal float64 numbers, to within rounding. XLA's own does not vectorise on a CPU.

    Write `x = 2^k m` with `m` between `√½` and `√2`. Then `log m = 2 artanh((m - 1) / (m + 1))`, by its series.
    """
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - int(np.float64(0.5**0.5).view(np.int64))) >> 52
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = functools.reduce(lambda value, odd: value * (ratio * ratio) + 2 / odd, range(17, 0, -2), 0 * x + 2 / 19)
    return ratio * series + math.log(2) * exponent.astype(jnp.int32)


@quick_log.defjvp
def _log_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return quick_log(primals[0]), tangents[0] / primals[0]
