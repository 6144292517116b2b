"""Compiled functions: each is compiled once for its shapes, in the background, and only so many are kept."""

import collections
import dataclasses
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import SingleDeviceSharding

from jaxts.errors import InputError
from jaxts.numerics.process import available_cores
from jaxts.numerics.schedule import using_schedule

# A fit with its report needs about a dozen. The least recently used go first, and the disk's cache still has them.
_MOST_KEPT = 48
_COMPILER = ThreadPoolExecutor(available_cores(), "jaxts-compiler")
# Gradients through resampling add floats in any order on a GPU, and a resumed run would then differ from a whole one.
_REPEATABLE = {"xla_gpu_exclude_nondeterministic_ops": True}
# Unoptimised code compiles four times as fast, and runs three to five times as slowly.
_UNOPTIMISED = {"xla_backend_optimization_level": 0}


@dataclasses.dataclass(frozen=True)
class Fixed:
    """A function with its first arguments given. Unlike `functools.partial`, equal ones share a compiled program."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    @property
    def __name__(self) -> str:
        return self.function.__name__

    def __call__(self, *rest: Any) -> Any:
        return self.function(*self.arguments, *rest)


class Program(NamedTuple):
    """A function that is compiled, or soon will be, and the shapes of its result."""

    executable: Future[Any]
    results: Any

    def __call__(self, *arguments: Any) -> Any:
        return self.executable.result()(jax.tree.leaves(arguments))


_KEPT: collections.OrderedDict[Any, Program] = collections.OrderedDict()
_LOCK = threading.RLock()


def compiler_options(platform: str, brief: bool = False) -> dict[str, Any]:
    """XLA's options for one program."""
    if platform != "cpu":
        return _REPEATABLE
    return _UNOPTIMISED if brief else {}


def _shape(leaf: Any) -> tuple[tuple[int, ...], Any]:
    leaf = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
    return leaf.shape, leaf.dtype


def _begun(function: Callable[..., Any], structure: Any, shapes: Any, wide: bool, brief: bool, device: Any) -> Program:
    def flat(leaves: list[Any]) -> Any:
        with using_schedule(wide, device.platform == "cpu"):
            return function(*jax.tree.unflatten(structure, leaves))

    flat.__name__ = getattr(function, "__name__", type(function).__name__)
    where = SingleDeviceSharding(device)
    lowered = jax.jit(flat).lower([jax.ShapeDtypeStruct(*shape, sharding=where) for shape in shapes])
    results = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), lowered.out_info)
    return Program(_COMPILER.submit(lowered.compile, compiler_options(device.platform, brief)), results)


def program(function: Callable[..., Any], arguments: Any, device: Any, wide: bool, brief: bool = False) -> Program:
    """Trace `function(*arguments)` under the narrow or the wide schedule, and start to compile it.

    Only the arguments' shapes matter. Equal functions share a program, so pass a module's own function or a frozen
    dataclass, and not a new closure. A `brief` function runs so briefly that optimising it would not pay.
    """
    leaves, structure = jax.tree.flatten(arguments)
    key = (function, structure, tuple(map(_shape, leaves)), wide, brief, device)
    with _LOCK:
        if key not in _KEPT:
            _KEPT[key] = _begun(*key)
            if len(_KEPT) > _MOST_KEPT:
                _KEPT.popitem(last=False)
        _KEPT.move_to_end(key)
        return _KEPT[key]


def host_devices() -> list[Any]:
    """This process's CPU cores. Work that is small or serial, such as the report's, runs there even beside a GPU."""
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:
        raise InputError(
            f"JAX was started on {jax.config.values['jax_platforms']} alone, and jaxts needs the CPU too. Set "
            "JAX_PLATFORMS=cuda,cpu, or call jaxts.configure() before any other use of JAX."
        ) from None


def on_host(function: Callable[..., Any], *arguments: Any, brief: bool = True) -> Any:
    """`function(*arguments)`, compiled once and run on the CPU, in NumPy arrays."""
    arguments = jax.tree.map(np.asarray, arguments)
    return jax.tree.map(np.asarray, program(function, arguments, host_devices()[0], False, brief)(*arguments))
