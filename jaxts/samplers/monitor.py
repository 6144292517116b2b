"""How a long computation reports progress, keeps finished steps and tells the time, without doing I/O itself."""

import time
from collections.abc import Callable, Sequence

import numpy as np

Arrays = dict[str, np.ndarray]


class Monitor:
    """Shows nothing and keeps nothing. A checkpoint overrides both.

    `clock` is the seconds that the job had used when its latest step ended. A checkpoint keeps it with each step,
    so a resumed run takes the same decisions about time as the run that it replays.
    """

    resuming = False  # whether there are steps to recall, whose code need not be compiled ahead

    def __init__(self) -> None:
        self.clock = 0.0
        self._read_at = time.perf_counter()

    def now(self) -> float:
        """The seconds that the job has used, up to this moment."""
        return self.clock + time.perf_counter() - self._read_at

    def set_clock(self, seconds: float) -> None:
        """A step has ended at this time."""
        self.clock, self._read_at = seconds, time.perf_counter()

    def recall(self, name: str) -> Arrays | None:
        """A step that an earlier run finished, if there is one."""
        return None

    def store(self, name: str, arrays: Arrays, seconds: float) -> None:
        """Keep a step, which took this long."""

    def keep(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        """The result of a named step: computed now, or recalled from an interrupted run.

        Resuming replays the host's logic and recalls each step. So a step must depend only on the
        seed, its name and earlier steps, and may draw from no generator that others share.
        """
        return self.keep_each([name], lambda missing: [compute()])[0]

    def keep_each(self, names: Sequence[str], compute: Callable[[list[int]], list[Arrays]]) -> list[Arrays]:
        """The same for independent steps that are best computed together. `compute` is told which are missing."""
        found = {index: arrays for index, name in enumerate(names) if (arrays := self.recall(name)) is not None}
        if missing := [index for index in range(len(names)) if index not in found]:
            started = time.perf_counter()
            found |= dict(zip(missing, compute(missing), strict=True))
            self.set_clock(self.now())
            seconds = (time.perf_counter() - started) / len(missing)
            for index in missing:
                self.store(names[index], found[index], seconds)
        return [found[index] for index in range(len(names))]

    def progress(self, stage: str, done: float, total: float, note: str = "") -> None:
        """Say how far a stage has come."""


def generator(seed: int, name: str) -> np.random.Generator:
    """The random numbers of one named step."""
    return np.random.default_rng([seed, *name.encode()])
