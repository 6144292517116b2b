"""DRAM's chains, with several steps' densities computed at once (prefetching: Brockwell, 2006).

A chain is serial, and densities cost less in a batch than one at a time. Two facts let a chain fill a batch. A jump
does not depend on where the chain is, so its density can be computed at any time before it is needed. And most walks
and glides are rejected, so the next few are proposed as if each will be. Those after one that is accepted are thrown
away. The draws are exactly those of `Dram.take`, whatever the width of the batch or the number of devices.

Each round plans a batch and then computes it. For a cheap density on a CPU, all the rounds of a chunk are one compiled
loop. Otherwise the host plans each round, and hands the batch to the programs that the rest of the fit has compiled.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxts.numerics.devices import Layout, Stage, in_blocks
from jaxts.numerics.programs import host_devices, program
from jaxts.samplers.dram import JUMP, WALK, Dram, Luck, State
from jaxts.samplers.kernel import Density, Target, screened
from jaxts.samplers.monitor import Arrays

_COUNTS = ("accepted_stage", "failures", "walls")
_LOCAL_SLOTS = 1.3  # that a walk or a glide takes on average, with its second stage and those thrown away


class _Place(NamedTuple):
    """A chain before one stage of one step. `rejected` is the weight of the stage before."""

    state: State
    step: Any
    stage: Any
    rejected: Any


class _Chain(NamedTuple):
    """One chain between two rounds.

    `draws` has a row for each step: the position, the log density and `_COUNTS`. `jumps` has the log density of each
    step's jump, of which the first `asked` are known or are being computed. `slots` has a row for each trial: the
    position and the attempt, which is twice the step plus the stage, or -1. The first `walks` of them are
    walks and glides. Each of these arrays ends in a spare row, which takes the writes that are not wanted.
    """

    place: _Place
    draws: Any
    jumps: Any
    asked: Any
    slots: Any
    walks: Any


def _put(array: Any, index: Any, row: Any) -> Any:
    return jax.lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def _plan(kernel: Dram, lucks: Luck, queue: Any, chain: _Chain, answers: Any) -> _Chain:
    """Go as far as the last trials' log densities allow, and propose the next. `queue` lists the steps that jump."""
    (length, size), width = lucks.jump.shape, len(answers)

    def note(slot: Any, jumps: Any) -> Any:
        attempt = chain.slots[slot, -1].astype(int)
        return _put(jumps, jnp.where(attempt < 0, length, attempt // 2), answers[slot])

    jumps = jax.lax.fori_loop(chain.walks, width, note, chain.jumps)

    def jumping(place: _Place) -> Any:
        return (lucks.move[jnp.minimum(place.step, length - 1)] == JUMP) & ~jnp.isneginf(place.state.log_density)

    def go(carry: tuple[Any, ...], real: Any) -> tuple[Any, Any]:
        """Take the steps for real, or imagine that each walk and glide is rejected and note it in a slot."""
        # The slots are shared so that the jumps last as long as the other steps.
        local = _LOCAL_SLOTS * (length - carry[0].step) * (1 - kernel.shares[JUMP])
        share = local / (local + jnp.sum(queue < length) - chain.asked + 1e-9)
        limit = jnp.where(real, chain.walks, jnp.maximum(jnp.round(width * share), 1).astype(int))

        def due(now: tuple[Any, ...]) -> Any:
            place, used = now[0], now[-1]
            ready = (place.step < queue[chain.asked]) & (real | (used < limit))
            return (place.step < length) & jnp.where(jumping(place), ready, used < limit)

        def attempt(now: tuple[Any, ...]) -> tuple[Any, ...]:
            place, parts, draws, slots, used = now
            luck, jumps_now = jax.tree.map(lambda leaf: leaf[place.step], lucks), jumping(place)
            offer = kernel.offer(place.state, parts, luck, place.stage)
            answer = jnp.where(real, answers[jnp.minimum(used, width - 1)], -jnp.inf)
            log_density, counts = screened(jnp.where(jumps_now, jumps[place.step], answer))
            accept, offered = kernel.verdict(offer, luck, place.stage, log_density, place.rejected)
            trial = jnp.append(offer.position, 2 * place.step + place.stage)
            slots = _put(slots, jnp.where(real | jumps_now, width, used), trial)
            moved = (State(offer.position, log_density), offer.parts)
            state, parts = jax.tree.map(lambda a, b: jnp.where(accept, a, b), moved, (place.state, parts))
            counted = jnp.stack([accept * (place.stage + 1), counts["failures"], counts["walls"]])
            counted = counted + place.stage * draws[place.step, size + 1 :]
            drawn = jnp.concatenate([state.position, state.log_density[None], counted])
            draws = _put(draws, jnp.where(real, place.step, length), drawn)
            again = (luck.move == WALK) & (place.stage == 0) & ~accept
            # After an accepted trial the later answers are void: they were for a chain that had stayed where it was.
            used = jnp.where(jumps_now, used, jnp.where(accept, width, used + 1))
            return _Place(state, place.step + ~again, again.astype(int), offered), parts, draws, slots, used

        *later, used = jax.lax.while_loop(due, attempt, (*carry, 0))
        return tuple(later), (later[0], used)

    start = (chain.place, kernel.mixture.log_parts(chain.place.state.position), chain.draws, chain.slots)
    (_, _, draws, slots), (places, used) = jax.lax.scan(go, start, jnp.array([True, False]))
    place, walks, rows = jax.tree.map(lambda leaf: leaf[0], places), used[1], jnp.arange(width + 1)
    steps = queue[jnp.clip(chain.asked + rows - walks, 0, length)]
    wanted = (rows >= walks) & (rows < width) & (steps < length) & (place.step < length)
    positions = lucks.jump[jnp.minimum(steps, length - 1)]
    ahead = jnp.column_stack([positions, jnp.where(wanted, 2 * steps, -1)])
    slots = jnp.where((rows < walks)[:, None], slots, ahead)
    return _Chain(place, draws, jumps, chain.asked + wanted.sum(), slots, walks)


def _round(fixed: tuple[Dram, Luck, Any], chains: _Chain, answers: Any) -> tuple[_Chain, tuple[Any, Any], Any]:
    """Plan for each chain. Give their trials' positions and keys as one block, and which of its rows are wanted."""
    (kernel, lucks, queues), (count, rows) = fixed, chains.slots.shape[:2]
    each = answers[: count * (rows - 1)].reshape(count, -1)
    chains = jax.lax.map(lambda own: _plan(kernel, *own), (lucks, queues, chains, each))
    owners, slots = np.divmod(np.arange(len(answers)), rows - 1)
    owners, slots = np.minimum(owners, count - 1), np.where(owners < count, slots, rows - 1)
    trials = chains.slots[owners, slots]
    attempts = trials[:, -1].astype(int)
    keys = lucks.keys.reshape(count, -1, 2)[owners, jnp.maximum(attempts, 0)]
    return chains, (trials[:, :-1], keys), attempts >= 0


def _all_rounds(target: Target, block: tuple[Any, _Chain, Any]) -> Any:
    def turn(carry: tuple[Any, _Chain, Any]) -> tuple[Any, _Chain, Any]:
        chains, trials, wanted = _round(block[0], *carry[1:])
        return wanted.any(), chains, target.log_densities(trials)

    return jax.lax.while_loop(lambda carry: carry[0], turn, (True, *block[1:]))[1].draws


class Prefetcher:
    """Runs `length` steps of each of `chains` chains. It starts to compile as soon as it is made."""

    def __init__(self, kernel: Dram, target: Density, chains: int, length: int, layout: Layout) -> None:
        self.kernel, self.length, self.layout = kernel, length, layout
        self.together, self.width = -(-chains // len(layout.devices)), layout.block_size(target.lanes)
        self._loop: Stage | None = None
        if isinstance(target, Target) and target.cheap and not layout.vectorize:
            self.together = min(self.together, self.width)
            self._loop = Stage(_all_rounds, target.padded(), self._blank(), layout)
        else:
            self.width = max(self.width, self.together)
            self._planner = program(_round, self._blank(), host_devices()[0], wide=False)
            self._densities = {device: target.batched(layout.on(device)) for device in set(layout.workers)}

    def _blank(self) -> tuple[Any, _Chain, np.ndarray]:
        states = State(np.zeros((self.together, self.kernel.mixture.means.shape[1])), np.zeros(self.together))
        return self._start(states, self.kernel.lucks(np.random.default_rng(0), self.together, self.length))

    def _start(self, states: State, lucks: Luck, first: int = 0) -> tuple[Any, _Chain, np.ndarray]:
        count, size = states.position.shape
        steps = np.arange(self.length)
        steps = np.where((lucks.move == JUMP) & (steps >= first), steps, self.length)
        queues = np.sort(np.column_stack([steps, np.full(count, self.length)]), axis=1)
        none, slots = np.zeros(count, int), np.full((count, self.width // count + 1, size + 1), -1.0)
        draws, jumps = np.zeros((count, self.length + 1, size + 4)), np.zeros((count, self.length + 1))
        chains = _Chain(_Place(states, none + first, none, np.zeros(count)), draws, jumps, none, slots, none)
        return (self.kernel, lucks, queues), chains, np.zeros(self.width)

    def _block(self, block: tuple[State, Luck], device: Any, first: int) -> Any:
        fixed, chains, answers = start = self._start(*block, first)
        if self._loop:
            return self._loop(start, device)
        fixed = jax.device_put(fixed, host_devices()[0])
        while True:
            chains, trials, wanted = self._planner(fixed, chains, answers)
            if not (wanted := np.asarray(wanted)).any():
                return chains.draws
            answers = np.zeros(self.width)
            answers[wanted] = self._densities[device](*(np.asarray(part)[wanted] for part in trials))

    def __call__(self, states: State, rng: np.random.Generator, steps: int | None = None) -> tuple[State, Arrays]:
        """The chains' last states, and each step's state and statistics.

        Fewer `steps` than the whole length share its compiled code.
        """
        first, (count, size) = self.length - (steps or self.length), states.position.shape
        lucks = self.kernel.lucks(rng, count, self.length)
        draws = in_blocks(functools.partial(self._block, first=first), (states, lucks), self.together, self.layout)
        draws, moves = draws[:, first:-1], lucks.move[:, first:]
        trace = {name: draws[..., size + 1 + index].astype(np.int16) for index, name in enumerate(_COUNTS)}
        trace |= {"move": moves.astype(np.int16), "position": draws[..., :size], "log_density": draws[..., size]}
        return State(trace["position"][:, -1], trace["log_density"][:, -1]), trace
