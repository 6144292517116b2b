"""`vmap` with the batch on the last axis of every intermediate array, where a CPU's vector instructions want it.

A filter's recursions work on matrices of a few factors, so for one model they are bound by latency and leave the
vector units idle. `jax.vmap` does not cure that: it moves the batch to the first axis, and the innermost loops stay
two or three long. `in_lanes` traces a function for one item, and replays it with one more axis at the end of each array
that depends on the item. Each instruction then serves eight items at once. Models and filters are written as before.

Only loops, branches and operations that rearrange arrays need a rule here. Any other goes through `jax.vmap`, so none
is refused. Work on a cloud of particles fills the vector units by itself, and `in_turn` keeps it out of the lanes.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal

_ARITHMETIC = "abs add add_any clamp cos div erf exp expm1 floor integer_pow log log1p logistic max min mul neg pow"
_OTHERS = "rsqrt sign sin sqrt square sub tanh convert_element_type copy once select_n stop_gradient"
_LOGIC = "and eq ge gt is_finite le lt ne not or xor"
_ELEMENTWISE = frozenset(f"{_ARITHMETIC} {_OTHERS} {_LOGIC}".split())
_REDUCTIONS = "argmax argmin cumsum reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum"
# These name the axes that they work on, counted from the first, and so leave a last one alone.
_BY_AXIS = frozenset(f"{_REDUCTIONS} concatenate rev split squeeze stack unstack".split())
# Calls whose body is replayed in place. Derivatives are taken before `in_lanes`, so their custom rules are spent.
_CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "checkpoint": "jaxpr",
    "remat2": "jaxpr",
}


class _Value(NamedTuple):
    """An array, and whether it has the extra last axis."""

    array: Any
    batched: bool


def _widened(value: _Value, width: int) -> Any:
    """The array with the extra axis, whether or not it had one."""
    if value.batched:
        return value.array
    shape = np.shape(value.array)
    return lax.broadcast_in_dim(value.array, (*shape, width), tuple(range(len(shape))))


def _rearranged(name: str, params: dict[str, Any], array: Any, width: int) -> Any:
    """An operation on the shape of one array, or None if it has no rule here."""
    if name == "broadcast_in_dim":
        shape = params["shape"]
        return lax.broadcast_in_dim(array, (*shape, width), (*params["broadcast_dimensions"], len(shape)))
    if name == "reshape" and params["dimensions"] is None:
        return lax.reshape(array, (*params["new_sizes"], width))
    if name == "transpose":
        return lax.transpose(array, (*params["permutation"], array.ndim - 1))
    if name == "slice":
        strides = params["strides"] and (*params["strides"], 1)
        return lax.slice(array, (*params["start_indices"], 0), (*params["limit_indices"], width), strides)
    return None


def _scan_counts(params: dict[str, Any]) -> tuple[int, int]:
    """How many of a loop's inputs are constant, and how many are carried. JAX 0.11 changed how it records that."""
    if jax.__version_info__ < (0, 11):
        return params["num_consts"], params["num_carry"]
    constants, carried, _ = params["ft_in"].unpack()
    return len(constants), len(carried)


def _scan(eqn: Any, values: list[_Value], width: int) -> list[_Value]:
    params, (constants, carried) = eqn.params, _scan_counts(eqn.params)
    fixed, first, rows = values[:constants], values[constants : constants + carried], values[constants + carried :]
    # Counters and the like stay single. They are integers, and any that meets the batch is found by a second try.
    flags = [value.batched or jnp.issubdtype(jnp.result_type(value.array), jnp.inexact) for value in first]
    found: list[bool] = []

    def step(carry: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
        inputs = [*fixed, *map(_Value, carry, flags), *(_Value(x, y.batched) for x, y in zip(row, rows, strict=True))]
        outputs = _replay(params["jaxpr"], inputs, width)
        found[:] = [value.batched for value in outputs]
        if any(new and not old for new, old in zip(found, flags, strict=False)):
            raise _WiderCarry
        later = [_widened(value, width) if flag else value.array for value, flag in zip(outputs, flags, strict=False)]
        return later, [value.array for value in outputs[carried:]]

    while True:
        start = [_widened(value, width) if flag else value.array for value, flag in zip(first, flags, strict=True)]
        options = {name: params[name] for name in ("length", "reverse", "unroll")}
        try:
            last, stacked = lax.scan(step, start, [value.array for value in rows], **options)
        except _WiderCarry:
            flags = [new or old for new, old in zip(found, flags, strict=False)]
        else:
            return [*map(_Value, last, flags), *map(_Value, stacked, found[carried:])]


class _WiderCarry(Exception):
    """A loop's body gave the extra axis to a carried value that lacked it."""


def _cond(eqn: Any, values: list[_Value], width: int) -> list[_Value]:
    """A choice between branches. If it differs within the batch, every branch runs, as under `jax.vmap`."""

    def branch(body: Any) -> Callable[[], list[Any]]:
        return lambda: [_widened(value, width) for value in _replay(body, values[1:], width)]

    if eqn.params.get("branches_platforms"):
        # Lanes are for a CPU, so the choice of platform is made here.
        for body, platforms in zip(eqn.params["branches"], eqn.params["branches_platforms"], strict=True):
            if platforms is None or "cpu" in platforms:
                return _replay(body, values[1:], width)
    index, branches = values[0], list(map(branch, eqn.params["branches"]))
    if not index.batched:
        return [_Value(array, True) for array in lax.switch(index.array, branches)]
    results = zip(*(run() for run in branches), strict=True)
    return [_Value(lax.select_n(lax.broadcast(index.array, each[0].shape[:-1]), *each), True) for each in results]


def _one_by_one(eqn: Any, values: list[_Value]) -> list[_Value]:
    """A call that `in_turn` has marked."""

    def call(own: list[Any]) -> list[Any]:
        return _bind(eqn, *(x if value.batched else value.array for x, value in zip(own, values, strict=True)))

    rows = [jnp.moveaxis(value.array, -1, 0) if value.batched else None for value in values]
    return [_Value(jnp.moveaxis(array, 0, -1), True) for array in lax.map(call, rows)]


def _by_vmap(eqn: Any, values: list[_Value]) -> list[Any]:
    axes = [-1 if value.batched else None for value in values]
    return jax.vmap(lambda *each: _bind(eqn, *each), axes, -1)(*(value.array for value in values))


def _bind(eqn: Any, *arrays: Any) -> list[Any]:
    result = eqn.primitive.bind(*arrays, **eqn.primitive.get_bind_params(eqn.params))
    return result if eqn.primitive.multiple_results else [result]


def _apply(eqn: Any, values: list[_Value], width: int) -> list[_Value]:
    name, flags = eqn.primitive.name, [value.batched for value in values]
    arrays = [value.array for value in values]
    if not any(flags):
        return [_Value(array, False) for array in _bind(eqn, *arrays)]
    if name == "jit" and eqn.params["name"] == in_turn.__name__:
        return _one_by_one(eqn, values)
    if name in _CALLS:
        return _replay(eqn.params[_CALLS[name]], values, width)
    if name == "scan":
        return _scan(eqn, values, width)
    if name == "cond":
        return _cond(eqn, values, width)
    if name in _ELEMENTWISE:
        shape = eqn.outvars[0].aval.shape
        # Operands may be scalars, or have axes of length one. They are all given the result's full shape.
        axes = [(*range(np.ndim(x) - flag), *[len(shape)] * flag) for x, flag in zip(arrays, flags, strict=True)]
        results = _bind(eqn, *map(lax.broadcast_in_dim, arrays, [(*shape, width)] * len(arrays), axes))
    elif name in _BY_AXIS:
        results = _bind(eqn, *(_widened(value, width) for value in values))
    elif name == "pad" and not flags[1]:
        results = [lax.pad(arrays[0], arrays[1], (*eqn.params["padding_config"], (0, 0, 0)))]
    elif len(values) == 1 and (result := _rearranged(name, eqn.params, arrays[0], width)) is not None:
        results = [result]
    else:
        results = _by_vmap(eqn, values)
    return [_Value(array, True) for array in results]


def _replay(body: Any, inputs: Sequence[_Value], width: int) -> list[_Value]:
    jaxpr, constants = getattr(body, "jaxpr", body), getattr(body, "consts", ())
    known = dict(zip(jaxpr.invars, inputs, strict=True))
    known |= {name: _Value(constant, False) for name, constant in zip(jaxpr.constvars, constants, strict=True)}

    def read(name: Any) -> _Value:
        return _Value(name.val, False) if isinstance(name, Literal) else known[name]

    for eqn in jaxpr.eqns:
        known.update(zip(eqn.outvars, _apply(eqn, list(map(read, eqn.invars)), width), strict=True))
    return list(map(read, jaxpr.outvars))


def in_turn(compute: Callable[[], Any]) -> Any:
    """`compute()`. Inside `in_lanes` it runs for one item after another."""

    def marked() -> Any:
        return compute()

    marked.__name__ = in_turn.__name__
    return jax.jit(marked)()


def in_lanes(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """What `jax.vmap(function)` computes, for a function of one pytree, laid out for a CPU.

    The batch is on the first axis of the argument and of the result, as with `jax.vmap`. Take derivatives inside
    `function`, and not of the result.
    """

    def mapped(batch: Any) -> Any:
        leaves = jax.tree.leaves(batch)
        width = len(leaves[0])
        item = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), batch)
        body, shapes = jax.make_jaxpr(function, return_shape=True)(item)
        outputs = _replay(body, [_Value(jnp.moveaxis(leaf, 0, -1), True) for leaf in leaves], width)
        return jax.tree.unflatten(
            jax.tree.structure(shapes), [jnp.moveaxis(_widened(x, width), -1, 0) for x in outputs]
        )

    return mapped
