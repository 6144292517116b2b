"""Control over what XLA computes once and what it computes again."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

Tree = TypeVar("Tree")


def _stored(array: Array) -> Array:
    """XLA never copies a division. It sees these ones only after fusing, when it drops the division again."""
    return array / jax.lax.optimization_barrier(jnp.ones_like(array))


_once = Primitive("once")
_once.def_impl(lambda array: array)
_once.def_abstract_eval(lambda array: array)
ad.primitive_jvps[_once] = lambda primals, tangents: (_once.bind(*primals), tangents[0])
batching.defvectorized(_once)
mlir.register_lowering(_once, lambda _, array: [array])
mlir.register_lowering(_once, mlir.lower_fun(_stored, multiple_results=False), platform="cpu")


def once(tree: Tree) -> Tree:
    """The same floating-point arrays, which a CPU then computes once and stores.

    For a CPU, XLA copies cheap arithmetic into every loop that uses it, so a whole Kalman update can end up being
    redone for each particle. For a GPU it weighs that cost itself, and a stored array would cost a kernel launch,
    so there this does nothing.
    """
    return jax.tree.map(lambda array: _once.bind(jnp.asarray(array)), tree)
