"""Linear algebra in a few factors, written out so that XLA fuses it.

A `jnp.linalg` call on a tiny matrix is a LAPACK call, which keeps its loop from compiling to one
kernel. Vectors may carry trailing axes, which is where particles live. Nothing here adds jitter:
a matrix that is not positive definite gives NaN.

The functions are under `jit` so that each is traced once for its shapes, however often it is used.
"""

import functools
import math
import operator
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.numerics.fusion import once

_LONGEST_WRITTEN = 48  # terms in a sum. The time to compile a longer one grows faster than its length.


def total(terms: Iterable[Array]) -> Array:
    """Add arrays one by one. Unlike a reduction, this fuses with its neighbours."""
    if isinstance(terms, jax.Array) and len(terms) > _LONGEST_WRITTEN:
        return jnp.sum(terms, axis=0)
    return functools.reduce(operator.add, terms)


def trailing(array: Array, like: Float[Array, "n *batch"]) -> Array:
    """Give `array` a unit axis for each batch axis of `like`."""
    return array.reshape(array.shape + (1,) * (like.ndim - 1))


@jax.jit
def matmul(matrix: Float[Array, "m n"], other: Float[Array, "n *batch"]) -> Float[Array, "m *batch"]:
    """The product of a matrix with a vector, a matrix, or a batch of vectors."""
    if matrix.shape[1] > _LONGEST_WRITTEN:
        return jnp.sum(trailing(matrix, other) * other[None], axis=1)
    return total(trailing(matrix[:, k], other) * other[k][None] for k in range(matrix.shape[1]))


def long_matmul(matrix: Float[Array, "m n"], other: Float[Array, "n *batch"]) -> Float[Array, "m *batch"]:
    """`matmul` for an inner axis of dozens. Inside a loop, XLA's own product is slow."""
    if other.ndim == 1 and len(other) > _LONGEST_WRITTEN // 2:
        return jnp.sum(matrix * once(other)[None], axis=1)
    if len(other) <= _LONGEST_WRITTEN and other[0].size <= 256:
        return once(matmul(matrix, once(other)))
    return jnp.tensordot(matrix, once(other), axes=1, precision="highest")


@jax.jit
def dot(left: Float[Array, "n *batch"], right: Float[Array, "n *batch"]) -> Float[Array, " *batch"]:
    """The inner product over the first axis."""
    if len(left) > _LONGEST_WRITTEN:
        return jax.vmap(jnp.multiply)(left, right).sum(axis=0)
    return total(left[k] * right[k] for k in range(left.shape[0]))


def affine(
    intercept: Float[Array, " m"], matrix: Float[Array, "m n"], vectors: Float[Array, "n *batch"]
) -> Float[Array, "m *batch"]:
    """`intercept + matrix @ vectors`."""
    return trailing(intercept, vectors) + matmul(matrix, vectors)


def congruence(outer: Float[Array, "m n"], inner: Float[Array, "n n"]) -> Float[Array, "m m"]:
    """`outer @ inner @ outer.T`."""
    return matmul(matmul(outer, inner), outer.T)


@functools.partial(jax.jit, static_argnums=1)
def eliminate(matrix: Float[Array, "n n"], count: int) -> tuple[Float[Array, "m m"], Float[Array, ""]]:
    """Reduce `[[A, B], [C, D]]` to `D - C A⁻¹ B`, where `A` is `count` square, and give log det A.

    One call does the solves, the inverse and the determinant of a Gaussian update. The log
    determinant is NaN unless `A` is positive definite.
    """
    determinant = jnp.ones((), matrix.dtype)
    for _ in range(count):
        pivot = matrix[0, 0]
        determinant = determinant * jnp.where(pivot > 0, pivot, jnp.nan)
        matrix = once(matrix[1:, 1:] - matrix[1:, :1] * matrix[:1, 1:] / pivot)
    return matrix, jnp.log(determinant)


@jax.jit
def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower-triangular `L` with `L L' = matrix`."""
    size = matrix.shape[0]
    columns = []
    for k in range(size):
        column = jnp.where(jnp.arange(size) >= k, matrix[:, k], 0) / jnp.sqrt(matrix[k, k])
        matrix = matrix - column[:, None] * column[None, :]
        columns.append(column)
    return jnp.stack(columns, axis=1)


def lower_rows(lower: Float[Array, "n n"], right: Float[Array, "n *batch"]) -> list[Array]:
    """The rows of `lower⁻¹ right`, by forward substitution."""
    rows: list[Array] = []
    for i in range(lower.shape[0]):
        remainder = total([right[i], *(-lower[i, j] * rows[j] for j in range(i))])
        rows.append(remainder * (1 / lower[i, i]))
    return rows


@jax.jit
def solve_lower(lower: Float[Array, "n n"], right: Float[Array, "n *batch"]) -> Float[Array, "n *batch"]:
    """Solve `lower @ x = right`."""
    return jnp.stack(lower_rows(lower, right))


@jax.jit
def solve_positive(matrix: Float[Array, "n n"], right: Float[Array, "n *batch"]) -> Float[Array, "n *batch"]:
    """Solve `matrix @ x = right` for a positive definite matrix."""
    lower = cholesky(matrix)
    return solve_lower(lower.T[::-1, ::-1], solve_lower(lower, right)[::-1])[::-1]


def log_det_triangular(lower: Float[Array, "n n"]) -> Float[Array, ""]:
    """The log absolute determinant of a triangular matrix."""
    return total(jnp.log(jnp.abs(lower[k, k])) for k in range(lower.shape[0]))


def running_sums(rows: Float[Array, "n *batch"], lengths: tuple[int, ...]) -> Float[Array, "lengths *batch"]:
    """The sum of the first so many rows, for each length. The longest is `n`."""
    stride = math.gcd(*lengths) if rows.ndim > 1 else 1
    ends = jnp.asarray(np.arange(0, len(rows), stride) < np.array(lengths)[:, None], rows.dtype)
    grouped = once(rows).reshape(-1, stride, *rows.shape[1:])
    return long_matmul(ends, total(grouped[:, i] for i in range(stride)))
