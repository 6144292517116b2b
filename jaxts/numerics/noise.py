"""Random numbers for particles, in one fused kernel.

`jax.random.normal` costs more on a CPU than the rest of a particle filter: its Threefry rounds
run as a loop over whole arrays. This is the same generator (Salmon and others, 2011) unrolled,
followed by Box and Muller's transform. `benchmarks/speed/filter_speed.py` measures the gain.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from jaxts.numerics.fusion import once

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_KEY_PARITY = 0x1BD11BDA
_ORDER_BITS = 6  # a lattice is walked in one of 2^6 orders
STREAM = 0x7FFFFFFF  # the second word of each block, far from those that JAX uses to split keys


def threefry(key: PRNGKeyArray, counter: UInt32[Array, " *shape"]) -> tuple[Array, Array]:
    """Two random words for each counter: Threefry-2x32 with twenty rounds."""
    words = jax.random.key_data(key)
    schedule = (words[0], words[-1], words[0] ^ words[-1] ^ jnp.uint32(_KEY_PARITY))
    left = counter + schedule[0]
    right = jnp.full_like(counter, STREAM) + schedule[1]
    for turn in range(20):
        bits = _ROTATIONS[turn % 8]
        left = left + right
        right = ((right << bits) | (right >> (32 - bits))) ^ left
        if turn % 4 == 3:
            injection = turn // 4 + 1
            left = left + schedule[injection % 3]
            right = right + schedule[(injection + 1) % 3] + jnp.uint32(injection)
    return left, right


def _counters(rows: int, columns: int) -> UInt32[Array, "rows columns"]:
    return jnp.arange(rows * columns, dtype=jnp.uint32).reshape(rows, columns)


def _open_unit(word: UInt32[Array, " *shape"], dtype: DTypeLike) -> Float[Array, " *shape"]:
    """The top 31 bits as a number in (0, 1]. Signed integers convert in one instruction."""
    return ((word >> 1).astype(jnp.int32).astype(dtype) + 0.5) * 2.0**-31


def _sine(angle: Array) -> Array:
    """The sine on [-π/2, π/2] to the precision of its argument; XLA's own does not vectorise."""
    square = angle * angle
    series = jnp.ones_like(angle)
    for order in range(13 if angle.dtype == jnp.float32 else 21, 1, -2):
        series = 1 - series * square * (1 / (order * (order - 1)))
    return angle * series


def _radius(word: UInt32[Array, " *shape"], dtype: DTypeLike) -> Float[Array, " *shape"]:
    """The length of a pair of standard normal draws."""
    return jnp.sqrt(-2 * jnp.log(_open_unit(word, dtype)))


def uniform(key: PRNGKeyArray, count: int) -> Float[Array, " count"]:
    """Independent uniform draws strictly between 0 and 1."""
    return _open_unit(threefry(key, _counters(1, count)[0])[0], jnp.float64)


def normal(key: PRNGKeyArray, rows: int, columns: int, dtype: DTypeLike) -> Float[Array, "rows columns"]:
    """Independent standard normal draws. They reach 6.6 standard deviations."""
    first, second = threefry(key, _counters(rows, columns))
    return once(_radius(first, dtype) * _sine((_open_unit(second, dtype) - 0.5) * math.pi))


def antithetic(key: PRNGKeyArray, rows: int, columns: int, dtype: DTypeLike) -> Float[Array, "rows columns"]:
    """Standard normal draws whose second half of columns mirrors the first."""
    half = normal(key, rows, (columns + 1) // 2, dtype)
    return jnp.concatenate([half, -half], axis=1)[:, :columns]


@functools.cache
def _strides(points: int, size: int) -> UInt32[np.ndarray, "orders size"]:
    """Steps that each visit every point of one good lattice, in units of 2⁻³².

    Each component in turn minimises the worst error for smooth integrands (Sloan, Kuo and Joe, 2002).
    """
    indices = np.arange(points)
    coprime = 1 + indices[np.gcd(1 + indices, points) == 1]
    shares = coprime[:128, None] * indices % points / points
    kernels, chosen = 1 + np.pi**2 * (shares**2 - shares + 1 / 6), [0]
    for _ in range(size - 1):
        chosen.append(int(np.argmin(np.round(kernels @ kernels[chosen].prod(axis=0) / points, 12))))
    orders = np.random.RandomState(0).choice(coprime, 2**_ORDER_BITS)
    return (orders[:, None] * coprime[chosen] % points * 2**32 // points).astype(np.uint32)


def lattice(key: PRNGKeyArray, rows: int, columns: int, dtype: DTypeLike) -> Float[Array, "rows columns"]:
    """Columns that are each standard normal, and together cover that law far more evenly than independent ones.

    They are a randomly shifted lattice of radii and angles. Its order is random too, so that a particle's draws on
    two dates are unrelated.
    """
    size = rows + rows % 2
    shift, order = threefry(key, _counters(1, size)[0])
    stride = jnp.asarray(_strides(columns, size))[order[0] >> (32 - _ORDER_BITS)]
    stride, shift = jax.lax.optimization_barrier((stride, shift))
    words = stride[:, None] * _counters(1, columns) + shift[:, None]
    radius = once(_radius(words[::2], dtype))

    def wave(turn: Array) -> Array:
        folded = jnp.where(turn >> 31 == 1, ~turn, turn) << 1
        return radius * _sine((_open_unit(folded, dtype) - 0.5) * math.pi)

    return once(jnp.concatenate([wave(words[1::2]), wave(words[1::2] + jnp.uint32(2**30))])[:rows])


@functools.cache
def _irrational_strides(size: int) -> UInt32[np.ndarray, " size"]:
    """Powers of the root of `x^(size + 1) = x + 1`, which for one size is the golden ratio, in units of 2⁻³²."""
    root = 1.5
    for _ in range(60):
        root = (1 + root) ** (1 / (size + 1))
    return (root ** -np.arange(1.0, size + 1) * 2**32).astype(np.uint32)


def even_uniform(key: PRNGKeyArray, rows: int, columns: int, dtype: DTypeLike) -> Float[Array, "rows columns"]:
    """Columns that are each uniform, and of which every run of neighbours covers the unit cube evenly.

    They are a Kronecker sequence with a random shift, folded so that a smooth function has no jump where it wraps.
    """
    shift = jax.lax.optimization_barrier(threefry(key, _counters(1, rows)[0])[0])
    words = jnp.asarray(_irrational_strides(rows))[:, None] * _counters(1, columns) + shift[:, None]
    folded = _open_unit(jnp.where(words >> 31 == 1, ~words, words) << 1, dtype)
    return once(jnp.minimum(folded, 1 - jnp.finfo(dtype).epsneg))
