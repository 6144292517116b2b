"""A positive definite matrix with a unit diagonal, by its partial correlations.

Each partial correlation is free between -1 and 1, whatever the others (Lewandowski, Kurowicka and Joe, 2009).
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.numerics.linalg import matmul
from jaxts.specifications.table import Table


def unit_diagonal(blocks: dict, name: str = "psi") -> Any:
    """`Ψ` or the like, from the block of its cells below the diagonal. One factor has no such block."""
    below = blocks.get(name, np.zeros((1, 1)))
    return below + below.T + np.eye(len(below))


def partials_suit(table: Table, name: str) -> bool:
    """Whether a block can have partial correlations as coordinates.

    Only the first column's partials are the cells themselves. The others cannot hold a fixed value, and a range that a
    prior has narrowed would apply to the partial and not to the cell.
    """
    later = [row for row in table.rows(name) if table.entries[row].cell[1] > 0]
    return bool(np.all(table.lower[later] <= -1) and np.all(table.upper[later] >= 1))


def partial_root(partials: Any, arrays: Any = jnp) -> Any:
    """The matrix's Cholesky factor, from the partial correlations below the diagonal. `arrays` is NumPy or JAX's."""
    below = np.tri(len(partials), k=-1)
    unexplained = arrays.log1p(-((below * partials) ** 2))
    before = arrays.sum(unexplained[:, None] * below[None], axis=2)
    return (below * partials + np.eye(len(partials))) * arrays.exp(0.5 * before)


def from_partials(partials: Float[Array, "size size"]) -> tuple[Float[Array, "size size"], Float[Array, ""]]:
    """The matrix from the partial correlations below the diagonal, and the log Jacobian.

    Cell (i, j) is linear in its own partial `p_ij`, given those in earlier columns, so the Jacobian is triangular.
    The slope is the product over `k < j` of `√((1 - p_ik²) (1 - p_jk²))`. In all, a partial in column `k`, counted from
    zero, appears `size - 2 - k` times.
    """
    size, root = len(partials), partial_root(partials)
    unexplained = jnp.log1p(-((np.tri(size, k=-1) * partials) ** 2))
    return matmul(root, root.T), jnp.sum(unexplained * (size - 2 - np.arange(size))[None] / 2)


def to_partials(matrix: Float[np.ndarray, "size size"]) -> Float[np.ndarray, "size size"]:
    """The reverse, on the host. A matrix that is not positive definite is first shrunk until it is."""
    shortfall = max(0.0, 1e-12 - np.linalg.eigvalsh(matrix)[0])
    root = np.linalg.cholesky((matrix + shortfall * np.eye(len(matrix))) / (1 + shortfall))
    remaining = np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1]
    return np.tril(root / np.sqrt(np.where(remaining > 0, remaining, 1)), -1)
