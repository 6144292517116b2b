"""Spreading independent work, such as chains or starts, over devices and hosts."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxts.errors import InputError, require_choice
from jaxts.numerics.cluster import gathered
from jaxts.numerics.process import DEVICES, available_cores

Function = Callable[[Any, Any], Any]


@dataclasses.dataclass(frozen=True)
class Layout:
    """The devices to use, and whether each runs its share under `vmap` or one item after another.

    A GPU wants `vmap`. On a CPU that gains nothing, and pays for both sides of every branch.
    """

    devices: tuple[Any, ...]
    vectorize: bool = False

    @classmethod
    def find(cls, device: str = "auto", vectorize: bool | None = None) -> "Layout":
        """All devices of the kind asked for."""
        require_choice("device", device, DEVICES)
        try:
            devices = jax.devices(None if device == "auto" else device)
        except RuntimeError:
            raise InputError(
                f"JAX finds no {device.upper()}. For an NVIDIA GPU, install the driver and jaxts with its `cuda` "
                "extra. Otherwise use --device auto."
            ) from None
        return cls(tuple(devices), devices[0].platform != "cpu" if vectorize is None else vectorize)

    @property
    def name(self) -> str:
        """`cpu`, or the GPU's model."""
        first = self.devices[0]
        return "cpu" if first.platform == "cpu" else f"{first.platform} ({first.device_kind})"

    @property
    def home(self) -> Any:
        """This process's first device."""
        return next(device for device in self.devices if device.process_index == jax.process_index())


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _mapped(function: Function, layout: Layout, structure: Any, leaves: list[Any]) -> Any:
    shared, batch = jax.tree.unflatten(structure, leaves)

    def share(shared: Any, items: Any) -> Any:
        each = functools.partial(function, shared)
        return jax.vmap(each)(items) if layout.vectorize else jax.lax.map(each, items)

    mesh = Mesh(np.array(layout.devices), ("batch",))
    split = PartitionSpec("batch")
    return jax.shard_map(share, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)(
        shared, batch
    )


_COMPILER = ThreadPoolExecutor(2, "jaxts-compiler")
_PREPARED: dict[Any, Future[Any]] = {}
_MOST_PREPARED = 24


def _arguments(function: Function, shared: Any, batch: Any, layout: Layout) -> tuple[Any, Layout, Any]:
    """What tells one compiled function from another, the devices to use, and `(shared, batch)` ready for them."""
    count = len(jax.tree.leaves(batch)[0])
    if jax.process_count() == 1:
        layout = dataclasses.replace(layout, devices=layout.devices[:count])
    rows = np.arange(count + -count % len(layout.devices)) % count
    leaves, structure = jax.tree.flatten((shared, jax.tree.map(lambda leaf: np.asarray(leaf)[rows], batch)))
    leaves = [np.asarray(leaf) for leaf in leaves]
    return (function, layout, structure, *((leaf.shape, leaf.dtype) for leaf in leaves)), layout, leaves


def prepare(function: Function, shared: Any, batch: Any, layout: Layout) -> None:
    """Start to compile a later `spread` of these shapes, on a core that would be idle while others compile."""
    key, layout, leaves = _arguments(function, shared, batch, layout)
    if key not in _PREPARED and available_cores() > 1 and jax.process_count() == 1:
        if len(_PREPARED) >= _MOST_PREPARED:
            del _PREPARED[next(iter(_PREPARED))]
        _PREPARED[key] = _COMPILER.submit(_mapped.lower(function, layout, key[2], leaves).compile)


def spread(function: Function, shared: Any, batch: Any, layout: Layout) -> Any:
    """`function(shared, item)` for each row of `batch`, stacked in NumPy arrays on every host.

    The function compiles once for each shape, so pass the same object each time, and put data in
    `shared`. Pass random keys as their `key_data`.
    """
    count = len(jax.tree.leaves(batch)[0])
    key, layout, leaves = _arguments(function, shared, batch, layout)
    ready = _PREPARED.get(key)
    results = _mapped(function, layout, key[2], leaves) if ready is None else ready.result()(leaves)
    return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], gathered(results))


def batch_size(layout: Layout, rows: int = 8) -> int:
    """`rows` for each CPU, and more under `vmap`."""
    return len(layout.devices) * rows * (8 if layout.vectorize else 1)


def spread_in_batches(function: Function, shared: Any, batch: Any, layout: Layout, rows: int = 8) -> Any:
    """`spread` in batches of one size, so that any count shares one compiled function."""
    count, size = len(jax.tree.leaves(batch)[0]), batch_size(layout, rows)
    groups = (np.arange(count + -count % size) % count).reshape(-1, size)
    parts = [spread(function, shared, jax.tree.map(operator.itemgetter(group), batch), layout) for group in groups]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)


def key_rows(rng: np.random.Generator, count: int) -> np.ndarray:
    """The data of `count` random keys, drawn on the host so that nothing compiles."""
    return rng.integers(2**32, size=(count, 2), dtype=np.uint32)


def as_key(row: Any) -> Any:
    """The key that one of `key_rows` stands for."""
    return jax.random.wrap_key_data(row, impl="threefry2x32")
