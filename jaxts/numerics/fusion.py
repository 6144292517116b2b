"""Control over what XLA computes once and what it computes again."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

Tree = TypeVar("Tree")


@jax.custom_jvp
def _once(array: Array) -> Array:
    return array / jax.lax.optimization_barrier(jnp.ones_like(array))


_once.defjvp(lambda primals, tangents: (_once(*primals), tangents[0]))


def once(tree: Tree) -> Tree:
    """The same floating-point arrays, computed once and stored.

    XLA copies cheap arithmetic into every loop that uses it, so a whole Kalman update can end up
    being redone for each particle. It never copies a division. This divides by ones that it sees
    only after fusing, when the division is dropped again.
    """
    return jax.tree.map(_once, tree)
