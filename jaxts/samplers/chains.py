"""Chains that advance in compiled chunks, driven from the host."""

import dataclasses
import time
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxts.numerics.devices import Layout, as_key, key_rows, prepare, spread
from jaxts.samplers.kernel import Kernel, Target
from jaxts.samplers.monitor import Arrays, Monitor, generator

_FITTED_SHARE = 0.7
_COUNTS = ("failures", "walls", "divergences")


class Job(NamedTuple):
    """What a computation needs besides its mathematics. `start` is an earlier fit of the same model, if any."""

    seed: int
    layout: Layout
    monitor: Monitor
    start: Any = None


@dataclasses.dataclass(frozen=True)
class Chunk:
    """`length` recorded draws of one chain, each after `thin` steps."""

    length: int
    thin: int = 1

    def __call__(self, shared: tuple[Kernel, Target], chain: tuple[Any, Any]) -> tuple[Any, dict[str, Any]]:
        (kernel, target), (state, key_row) = shared, chain

        def draw(state: Any, keys: Any) -> tuple[Any, dict[str, Any]]:
            state, infos = jax.lax.scan(lambda now, key: kernel.step(target, now, key), state, keys)
            info = {name: rows.sum(dtype=rows.dtype) if name in _COUNTS else rows[-1] for name, rows in infos.items()}
            described = target.describe(state.position, state.log_density)
            return state, info | {"position": state.position, "log_density": state.log_density} | described

        return jax.lax.scan(draw, state, jax.random.split(as_key(key_row), (self.length, self.thin)))


@dataclasses.dataclass
class Chains:
    """Several chains, their shared kernel, and every chunk so far. `name` labels the checkpoints.

    `seconds` is what the chunks took when they were computed, so a resumed run counts the same time.
    """

    name: str
    kernel: Kernel
    target: Target
    states: Any
    chunk: Chunk
    job: Job
    earlier: list[np.ndarray] = dataclasses.field(default_factory=list)
    chunks: list[Arrays] = dataclasses.field(default_factory=list)
    seconds: float = 0.0

    @property
    def length(self) -> int:
        """The draws of each chain so far."""
        return len(self.chunks) * self.chunk.length

    def prepare(self) -> None:
        """Start to compile the chunks. Only the shapes of the kernel and the states matter."""
        keys = key_rows(generator(0, ""), len(self.states.position))
        prepare(self.chunk, (self.kernel, self.target), (self.states, keys), self.job.layout)

    def advance(self) -> None:
        """Run one more chunk, or recall it."""
        name = f"{self.name}-{len(self.chunks) + 1:06d}"
        leaves, structure = jax.tree.flatten(self.states)

        def compute() -> Arrays:
            keys, started = key_rows(generator(self.job.seed, name), len(leaves[0])), time.perf_counter()
            states, trace = spread(self.chunk, (self.kernel, self.target), (self.states, keys), self.job.layout)
            ends = {f"state{i}": leaf for i, leaf in enumerate(jax.tree.leaves(states))}
            return dict(trace) | ends | {"seconds": np.array(time.perf_counter() - started)}

        arrays = dict(self.job.monitor.keep(name, compute))
        self.states = jax.tree.unflatten(structure, [arrays.pop(f"state{i}") for i in range(len(leaves))])
        self.seconds += float(arrays.pop("seconds", 0))
        self.chunks.append(arrays)

    def adapt(self, reshape: bool) -> None:
        """Tune the kernel on the latest chunk, and perhaps refit its shape to the later draws."""
        self.kernel = self.kernel.tune(self.chunks[-1])
        if reshape:
            history = [*self.earlier, *(chunk["position"] for chunk in self.chunks)]
            positions = np.concatenate(history, axis=1)
            self.kernel = self.kernel.reshape(positions[:, -round(_FITTED_SHARE * positions.shape[1]) :])

    def trace(self, name: str, start: int = 0, stop: int | None = None) -> np.ndarray:
        """One recorded quantity, by chain and draw."""
        return np.concatenate([chunk[name] for chunk in self.chunks], axis=1)[:, start:stop]
