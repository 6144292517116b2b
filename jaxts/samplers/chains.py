"""Chains that advance in chunks, each of which is a step of the checkpoint."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxts.numerics.cluster import gathered
from jaxts.numerics.devices import Layout, as_key, key_rows, spread
from jaxts.samplers.kernel import Kernel, Target
from jaxts.samplers.monitor import Arrays, Monitor, generator

_FITTED_SHARE = 0.7
_COUNTS = ("failures", "walls", "divergences")


class Job(NamedTuple):
    """What a computation needs besides its mathematics.

    `start` is an earlier fit of the same model, if any, and `max_seconds` is the time allowed, if there is a limit.
    """

    seed: int
    layout: Layout
    monitor: Monitor
    start: Any = None
    max_seconds: float | None = None

    def time_used(self, live: bool = False) -> float:
        """The share of the time allowed that the finished steps took, by the first process's clock.

        A resumed run gets the same answer. Inside a step, whose result is kept anyway, ask for the `live` share.
        """
        if self.max_seconds is None:
            return 0.0
        seconds = self.monitor.now() if live else self.monitor.clock
        return float(gathered(np.array([seconds]))[0]) / self.max_seconds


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
    """Several chains, their shared kernel, and every chunk so far. `name` labels the checkpoints."""

    name: str
    kernel: Kernel
    target: Any
    states: Any
    chunk: Chunk
    job: Job
    earlier: list[np.ndarray] = dataclasses.field(default_factory=list)
    chunks: list[Arrays] = dataclasses.field(default_factory=list)

    @property
    def length(self) -> int:
        """The draws of each chain so far."""
        return len(self.chunks) * self.chunk.length

    def _computed(self, rng: np.random.Generator) -> tuple[Any, Arrays]:
        """The states after one more chunk, and its draws."""
        batch = (self.states, key_rows(rng, len(self.states.position)))
        return spread(self.chunk, (self.kernel, self.target.padded()), batch, self.job.layout)

    def advance(self) -> None:
        """Run one more chunk, or recall it."""
        name = f"{self.name}-{len(self.chunks) + 1:06d}"
        leaves, structure = jax.tree.flatten(self.states)

        def compute() -> Arrays:
            states, trace = self._computed(generator(self.job.seed, name))
            return dict(trace) | {f"state{i}": leaf for i, leaf in enumerate(jax.tree.leaves(states))}

        arrays = dict(self.job.monitor.keep(name, compute))
        self.states = jax.tree.unflatten(structure, [arrays.pop(f"state{i}") for i in range(len(leaves))])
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
