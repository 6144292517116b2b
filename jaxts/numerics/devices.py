"""Spreading independent work, such as chains or starts, over cores, devices and hosts."""

import dataclasses
import functools
import math
import queue
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxts.errors import InputError, require_choice
from jaxts.numerics.cluster import gathered
from jaxts.numerics.lanes import in_lanes
from jaxts.numerics.process import DEVICES
from jaxts.numerics.programs import Program, host_devices, program
from jaxts.numerics.schedule import is_wide, on_cpu

Function = Callable[[Any, Any], Any]
WIDE_BATCH = 1024  # items side by side on a GPU: their arithmetic still takes less time than the launches
_THREADS = ThreadPoolExecutor(64, "jaxts-worker")


@dataclasses.dataclass(frozen=True)
class Layout:
    """The devices to use, and whether each runs its share under `vmap` or one item after another.

    A GPU wants `vmap` over hundreds of items, with the wide schedule. That is `vectorize`. On a CPU it is slower.
    """

    devices: tuple[Any, ...]
    vectorize: bool = False
    alone: bool = False  # whether this process does all the work, whatever others there are
    sharing: int = 1  # how many such layouts divide a wide batch among them

    @classmethod
    def find(cls, device: str = "auto", vectorize: bool | None = None) -> "Layout":
        """All devices of the kind asked for. `auto` takes a GPU if there is one, unless `vectorize` is off."""
        require_choice("device", device, DEVICES)
        if device == "auto" and vectorize is not None and not vectorize:
            device = "cpu"
        try:
            devices = jax.devices(None if device == "auto" else device)
        except RuntimeError:
            raise InputError(
                f"JAX finds no {device.upper()}. For an NVIDIA GPU, install the driver and jaxts with its `cuda13` "
                "extra, or `cuda` for CUDA 12. Otherwise use --device auto."
            ) from None
        return cls(tuple(devices), devices[0].platform != "cpu" if vectorize is None else vectorize)

    @classmethod
    def host(cls) -> "Layout":
        """This process's CPU cores, on which it works alone. Small or serial work runs there even beside a GPU."""
        return cls(tuple(host_devices()), alone=True)

    def on(self, device: Any) -> "Layout":
        """One device with one thread, whose blocks keep their size."""
        return Layout((device,), self.vectorize, alone=True, sharing=self.sharing * len(self.devices))

    @property
    def name(self) -> str:
        """`cpu`, or the GPU's model."""
        first = self.devices[0]
        return "cpu" if first.platform == "cpu" else f"{first.platform} ({first.device_kind})"

    @property
    def home(self) -> Any:
        """This process's first device."""
        return self.workers[0]

    @functools.cached_property
    def workers(self) -> list[Any]:
        """The device of each of this process's threads. A CPU's threads share one, and so its compiled code."""
        own = [device for device in self.devices if device.process_index == jax.process_index()]
        return [own[0] if device.platform == "cpu" else device for device in own]

    def block_size(self, rows: int, side_by_side: int = WIDE_BATCH) -> int:
        """The items that a device takes at a time: `rows`, or under `vmap` its share of `side_by_side`."""
        return -(-side_by_side // (self.sharing * len(self.devices))) if self.vectorize else rows


@dataclasses.dataclass(frozen=True)
class Each:
    """`function(shared, item)` for each item of a block: side by side under the wide schedule.

    A CPU takes the items in turn, or in `lanes`, which suits a recursion in small matrices.
    """

    function: Function
    lanes: bool = False

    @property
    def __name__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def __call__(self, shared: Any, block: Any) -> Any:
        each = functools.partial(self.function, shared)
        if is_wide() and self.lanes and on_cpu():
            # The same arithmetic as a GPU's, in groups that stay in the cache.
            size = math.gcd(len(jax.tree.leaves(block)[0]), 16)
            groups = jax.tree.map(lambda leaf: leaf.reshape(len(leaf) // size, size, *leaf.shape[1:]), block)
            return jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2), jax.lax.map(in_lanes(each), groups))
        if is_wide():
            return jax.vmap(each)(block)
        return in_lanes(each)(block) if self.lanes else jax.lax.map(each, block)


class Stage:
    """`function(shared, block)` for blocks of one size, whose results stay on their device.

    It starts to compile as soon as it is made, from a `block` of which only the shapes matter. `results` are the
    shapes that it gives, from which a later stage can be made. A `brief` stage is compiled without optimising.
    """

    def __init__(self, function: Function, shared: Any, block: Any, layout: Layout, brief: bool = False) -> None:
        self.function = function
        self.arguments = (jax.tree.map(np.asarray, shared), block)
        self._placed: dict[Any, tuple[Program, list[Any]]] = {}
        for device in dict.fromkeys(layout.workers):
            compiled = program(function, self.arguments, device, layout.vectorize, brief)
            self._placed[device] = (compiled, jax.device_put(jax.tree.leaves(self.arguments[0]), device))
        self.results = compiled.results

    def __call__(self, block: Any, device: Any) -> Any:
        compiled, shared = self._placed[device]
        return compiled(shared, block)


def blank_block(batch: Any, size: int) -> Any:
    """The shapes of `size` rows of a batch."""
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((size, *leaf.shape[1:]), leaf.dtype), batch)


def in_blocks(compute: Callable[[Any, Any], Any], batch: Any, size: int, layout: Layout) -> Any:
    """`compute(block, device)` for each `size` rows of a batch, joined in NumPy arrays on every host.

    Each process takes an equal run of the blocks, and its threads take them as they come free. The last block is
    filled up with copies of the last row.
    """
    leaves, structure = jax.tree.flatten(batch)
    count, (process, processes) = len(leaves[0]), (0, 1) if layout.alone else (jax.process_index(), jax.process_count())
    share = -(-count // (size * processes))
    rows = np.minimum(np.arange(share * size) + process * share * size, count - 1).reshape(share, size)
    waiting: queue.SimpleQueue[int] = queue.SimpleQueue()
    parts: list[Any] = [None] * share
    for index in range(share):
        waiting.put(index)

    def following() -> int | None:
        try:
            return waiting.get_nowait()
        except queue.Empty:
            return None

    def work(device: Any) -> None:
        for index in iter(following, None):
            block = jax.tree.unflatten(structure, [leaf[rows[index]] for leaf in leaves])
            parts[index] = jax.tree.map(np.asarray, compute(block, device))

    first, *others = layout.workers[:share]
    helpers = [_THREADS.submit(work, device) for device in others]
    try:
        work(first)
    finally:
        # After Ctrl-C the other threads end with the block that they have.
        list(iter(following, None))
    for helper in helpers:
        helper.result()
    joined = jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)
    return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], joined if layout.alone else gathered(joined))


def spread(
    function: Function,
    shared: Any,
    batch: Any,
    layout: Layout,
    size: int | None = None,
    brief: bool = False,
) -> Any:
    """`function(shared, item)` for each row of `batch`, stacked in NumPy arrays on every host.

    With a `size` of block, any number of rows shares one compiled function. Without one, each device takes an equal
    share. Put data in `shared`, and pass random keys as their `key_data`.
    """
    batch = jax.tree.map(np.asarray, batch)
    size = size or -(-len(jax.tree.leaves(batch)[0]) // len(layout.devices))
    stage = Stage(Each(function), shared, blank_block(batch, size), layout, brief)
    return in_blocks(stage, batch, size, layout)


def key_rows(rng: np.random.Generator, count: int) -> np.ndarray:
    """The data of `count` random keys, drawn on the host so that nothing compiles."""
    return rng.integers(2**32, size=(count, 2), dtype=np.uint32)


def as_key(row: Any) -> Any:
    """The key that one of `key_rows` stands for."""
    return jax.random.wrap_key_data(row, impl="threefry2x32")
