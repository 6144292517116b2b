"""Exact chains whose steps are taken on a cheap imitation of the target (Neal, 1994; Tjelmeland, 2004).

A chain runs DRAM on the imitation both forwards and backwards from its state, which so lies at a random place in a
*window* of states. DRAM is reversible, so the window is as likely to have been made from any one of its states as from
another, in proportion to the imitation's density there. Given the window, a state's probability is then its exact
density over the imitation's. That holds for unbiased estimates of the exact density too, if the old state keeps its
own.

So the draws are exact however poor the imitation is. The costly densities are one for each `stride` steps, and a whole
window's are computed side by side.
"""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from jaxts.numerics.devices import key_rows
from jaxts.samplers.dram import State
from jaxts.samplers.dram_chains import DramChains
from jaxts.samplers.kernel import Density
from jaxts.samplers.monitor import Arrays
from jaxts.samplers.prefetch import Prefetcher


def chosen_places(log_weights: Float[np.ndarray, " window"], start: int, chance: float) -> Int[np.ndarray, " window"]:
    """As many draws as the window has states. The last is the chain's next state.

    Lay the weights around a circle, and take a point at random in the old state's arc. It is uniform on the circle, and
    so is any point at a fixed distance from it. The draws spread from it both ways and meet on the far side, so that
    draws which are alike are near each other in the chain, where an estimate of the ESS looks for them.
    """
    count, weights = len(log_weights), np.exp(log_weights - log_weights.max())
    ends = np.cumsum(weights) / weights.sum()
    turns = np.arange(count)
    distances = (turns + 1) // 2 * np.where(turns % 2, 1, -1) / count
    points = (ends[start] - chance * weights[start] / weights.sum() + distances) % 1
    return np.minimum(np.searchsorted(ends, points, side="right"), np.flatnonzero(weights)[-1])


@dataclasses.dataclass(kw_only=True)
class Windows(DramChains):
    """A chunk is one window, with `chunk.thin` steps between its states.

    The `imitation` must have no noise, and be positive wherever the target is. `piece` steps on it run at a time.
    """

    imitation: Density
    piece: int

    def adapt(self, reshape: bool) -> None:
        """Refit the kernel to where the steps went, once they are as many again as those that it was fitted to."""
        if reshape and self.length >= sum(each.shape[1] for each in self.earlier):
            self.kernel = self.kernel.reshape(np.concatenate([*self.earlier, self.trace("visited")], axis=1))

    def _run(self, start: State, count: int, rng: np.random.Generator) -> list[Arrays]:
        """The next `count` states of the window in one direction, each with the statistics of its last step."""
        chains, stride, pieces = len(start.position), self.chunk.thin, []
        run = Prefetcher(self.kernel, self.imitation, chains, self.piece, self.job.layout)
        for done in range(0, count * stride, self.piece):
            start, trace = run(start, rng, min(self.piece, count * stride - done))
            pieces.append({name: rows[:, (stride - 1 - done) % stride :: stride] for name, rows in trace.items()})
        return pieces

    def _computed(self, rng: np.random.Generator) -> tuple[State, Arrays]:
        (position, own), layout, count = self.states, self.job.layout, self.chunk.length
        start = State(position, np.fmax(self.imitation.batched(layout)(position, key_rows(rng, len(own))), -np.inf))
        # One place serves all the chains, whose steps then run side by side.
        place = int(rng.integers(count))
        pieces = self._run(start, place, rng) + self._run(start, count - 1 - place, rng)
        trace = {name: np.concatenate([piece[name] for piece in pieces], axis=1) for name in pieces[0]}

        def window(rows: np.ndarray, old: np.ndarray) -> np.ndarray:
            return np.concatenate([rows[:, :place][:, ::-1], old[:, None], rows[:, place:]], axis=1)

        positions, imitated = window(trace["position"], position), window(trace["log_density"], start.log_density)
        exact = window(np.full_like(trace["log_density"], -np.inf), own)
        unknown = np.isneginf(exact)
        exact[unknown] = self.target.batched(layout)(positions[unknown], key_rows(rng, unknown.sum()))
        failed = np.isnan(exact)
        exact[failed] = -np.inf
        with np.errstate(invalid="ignore"):
            log_weights = np.where(np.isfinite(exact - imitated), exact - imitated, -np.inf)
        # A chain that has yet to find any density goes on from the end of its window.
        log_weights[np.isneginf(log_weights).all(axis=1), -1] = 0
        rows = (
            np.arange(len(position))[:, None],
            np.array([chosen_places(w, place, rng.uniform()) for w in log_weights]),
        )
        drawn = {name: window(each, each[:, 0]) for name, each in trace.items() if name not in State._fields}
        drawn["failures"] = drawn["failures"] + failed
        drawn |= {"visited": positions, "position": positions[rows], "log_density": exact[rows]}
        return State(drawn["position"][:, -1], drawn["log_density"][:, -1]), drawn | self._described(drawn)
