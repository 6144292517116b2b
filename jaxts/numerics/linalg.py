"""Linear algebra in a few factors, written out so that XLA fuses it.

A `jnp.linalg` call on a tiny matrix is a LAPACK call, which keeps its loop from compiling to one
kernel. Vectors may carry trailing axes, which is where particles live. Nothing here adds jitter:
a matrix that is not positive definite gives NaN. Past a few factors the code would take too long to compile, and
there it is loops and XLA's own products.

The functions are under `jit` so that each is traced once for its shapes, however often it is used.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.numerics.fusion import once

_LONGEST_WRITTEN = 48  # terms in a sum. The time to compile a longer one grows faster than its length.
FEW_FACTORS = 8  # the most rows of a square matrix whose algebra is written out
_MOST_PIVOTS = 10  # that are eliminated one by one: the CDKF's, with five factors
_ROUNDING = 1e-13  # the share of a variance that rounding can leave where none should be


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
    if min(matrix.shape) > 2 * FEW_FACTORS:
        return jnp.tensordot(matrix, other, axes=1, precision="highest")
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
    if count > _MOST_PIVOTS:

        def clear(rest: Array, k: Array) -> tuple[Array, Array]:
            return rest - jnp.outer(rest[:, k], rest[k]) / rest[k, k], rest[k, k]

        matrix, pivots = jax.lax.scan(clear, matrix, jnp.arange(count))
        return matrix[count:, count:], jnp.log(jnp.where(pivots > 0, pivots, jnp.nan)).sum()
    determinant = jnp.ones((), matrix.dtype)
    for _ in range(count):
        pivot = matrix[0, 0]
        determinant = determinant * jnp.where(pivot > 0, pivot, jnp.nan)
        matrix = once(matrix[1:, 1:] - matrix[1:, :1] * matrix[:1, 1:] / pivot)
    return matrix, jnp.log(determinant)


def _factored(matrix: Float[Array, "n n"], divided: Callable[[Array, Array, Any], Array]) -> Float[Array, "n n"]:
    """Cholesky's steps. `divided` takes a column, its pivot and its number, and gives the factor's column."""

    def step(rest: Array, k: Any) -> tuple[Array, Array]:
        column = divided(jnp.where(jnp.arange(len(rest)) >= k, rest[:, k], 0), rest[k, k], k)
        return rest - column[:, None] * column[None, :], column

    if len(matrix) > FEW_FACTORS:
        return jax.lax.scan(step, matrix, jnp.arange(len(matrix)))[1].T
    columns = []
    for k in range(len(matrix)):
        matrix, column = step(matrix, k)
        columns.append(column)
    return jnp.stack(columns, axis=1)


@jax.jit
def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower-triangular `L` with `L L' = matrix`."""
    return _factored(matrix, lambda column, pivot, _: column / jnp.sqrt(pivot))


@jax.jit
def semidefinite_cholesky(matrix: Float[Array, "n n"], like: Float[Array, "n n"] | None = None) -> Float[Array, "n n"]:
    """The same for a covariance that may be singular. A variable that the earlier ones fix gets a column of zeros.

    If the matrix is a difference, `like` is its larger term, against which rounding is told from a true variance.
    """
    least = _ROUNDING * jnp.diag(matrix if like is None else like)

    def divided(column: Array, pivot: Array, k: Any) -> Array:
        fixed = pivot <= jnp.maximum(least[k], 0)
        return jnp.where(fixed, 0, column / jnp.sqrt(jnp.where(fixed, 1, pivot)))

    return _factored(matrix, divided)


def pseudo_inverse_root(lower: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """For a factor from `semidefinite_cholesky`: the matrix that takes `lower @ ε` back to the shocks ε that matter."""
    fixed = jnp.diag(lower) == 0
    return jnp.where(fixed[:, None], 0, solve_lower(lower + jnp.diag(fixed), jnp.eye(len(lower), dtype=lower.dtype)))


def lower_rows(lower: Float[Array, "n n"], right: Float[Array, "n *batch"]) -> list[Array]:
    """The rows of `lower⁻¹ right`, by forward substitution."""
    if len(lower) > FEW_FACTORS:
        return list(solve_lower(lower, right))
    rows: list[Array] = []
    for i in range(lower.shape[0]):
        remainder = total([right[i], *(-lower[i, j] * rows[j] for j in range(i))])
        rows.append(remainder * (1 / lower[i, i]))
    return rows


@jax.jit
def solve_lower(lower: Float[Array, "n n"], right: Float[Array, "n *batch"]) -> Float[Array, "n *batch"]:
    """Solve `lower @ x = right`."""
    if len(lower) <= FEW_FACTORS:
        return jnp.stack(lower_rows(lower, right))

    def substitute(inverse: Array, k: Array) -> tuple[Array, None]:
        row = inverse[k] / lower[k, k]
        rows = jnp.arange(len(lower))[:, None]
        return jnp.where(rows == k, row[None], inverse - (rows > k) * jnp.outer(lower[:, k], row)), None

    inverse = jax.lax.scan(substitute, jnp.eye(len(lower), dtype=jnp.result_type(lower, float)), jnp.arange(len(lower)))
    return matmul(inverse[0].astype(jnp.result_type(lower, right)), right)


def solve_transposed(lower: Float[Array, "n n"], right: Float[Array, "n *batch"]) -> Float[Array, "n *batch"]:
    """Solve `lower.T @ x = right`."""
    return solve_lower(lower.T[::-1, ::-1], right[::-1])[::-1]


@jax.jit
def solve_positive(matrix: Float[Array, "n n"], right: Float[Array, "n *batch"]) -> Float[Array, "n *batch"]:
    """Solve `matrix @ x = right` for a positive definite matrix."""
    lower = cholesky(matrix)
    return solve_transposed(lower, solve_lower(lower, right))


def orthogonal_and_lower(matrix: Float[Array, "n n"]) -> tuple[Array, Array]:
    """`matrix = Q L`, by Gram and Schmidt's steps from the last column, which keep the digits of close columns."""
    columns = list(matrix.T)
    for k in reversed(range(len(columns))):
        columns[k] = columns[k] / jnp.sqrt(dot(columns[k], columns[k]))
        columns[:k] = [column - dot(column, columns[k]) * columns[k] for column in columns[:k]]
    turn = jnp.stack(columns, axis=1)
    return turn, jnp.tril(matmul(turn.T, matrix))


def log_det_triangular(lower: Float[Array, "n n"]) -> Float[Array, ""]:
    """The log absolute determinant of a triangular matrix."""
    if len(lower) > FEW_FACTORS:
        return jnp.log(jnp.abs(jnp.diagonal(lower))).sum(axis=-1)
    return total(jnp.log(jnp.abs(lower[k, k])) for k in range(lower.shape[0]))


def running_sums(rows: Float[Array, "n *batch"], lengths: tuple[int, ...]) -> Float[Array, "lengths *batch"]:
    """The sum of the first so many rows, for each length. The longest is `n`."""
    stride = math.gcd(*lengths) if rows.ndim > 1 else 1
    ends = jnp.asarray(np.arange(0, len(rows), stride) < np.array(lengths)[:, None], rows.dtype)
    grouped = once(rows).reshape(-1, stride, *rows.shape[1:])
    return long_matmul(ends, total(grouped[:, i] for i in range(stride)))
