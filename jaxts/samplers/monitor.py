"""How a long computation reports progress and keeps finished steps, without doing I/O itself."""

from collections.abc import Callable

import numpy as np

Arrays = dict[str, np.ndarray]


class Monitor:
    """Shows nothing and keeps nothing. A checkpoint overrides both."""

    resuming = False  # whether there are steps to recall, whose code need not be compiled ahead

    def keep(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        """The result of a named step: computed now, or recalled from an interrupted run.

        Resuming replays the host's logic and recalls each step. So a step must depend only on the
        seed, its name and earlier steps, and may draw from no generator that others share.
        """
        return compute()

    def progress(self, stage: str, done: float, total: float, note: str = "") -> None:
        """Say how far a stage has come."""


def generator(seed: int, name: str) -> np.random.Generator:
    """The random numbers of one named step."""
    return np.random.default_rng([seed, *name.encode()])
