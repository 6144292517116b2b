"""Chains of DRAM, whose steps are computed in batches."""

import dataclasses

import numpy as np

from jaxts.samplers.chains import Chains
from jaxts.samplers.dram import Dram, State
from jaxts.samplers.monitor import Arrays
from jaxts.samplers.prefetch import Prefetcher


@dataclasses.dataclass
class DramChains(Chains):
    """Chains of `Dram`. Those whose positions are all that is wanted need not be `described` by their target."""

    kernel: Dram
    described: bool = True

    def _described(self, trace: Arrays) -> Arrays:
        """What the target records of each draw. A draw that repeats the one before is described once."""
        positions = trace["position"]
        new = np.diff(positions, axis=1, prepend=np.nan).any(axis=2)
        described = self.target.describe_all(positions[new], trace["log_density"][new], self.job.layout)
        return {name: rows[np.cumsum(new).reshape(new.shape) - 1] for name, rows in described.items()}

    def _computed(self, rng: np.random.Generator) -> tuple[State, Arrays]:
        run = Prefetcher(self.kernel, self.target, len(self.states.position), self.chunk.length, self.job.layout)
        states, trace = run(self.states, rng)
        return states, (trace | self._described(trace)) if self.described else trace
