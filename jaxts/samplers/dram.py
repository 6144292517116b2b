"""Delayed-rejection adaptive Metropolis (Haario and others, 2006) on a noisy density.

A fitted mixture shapes three moves, of which each step takes one at random:

- a walk: DRAM with the covariance of a part near the chain;
- a glide: a Crank-Nicolson step that leaves that part invariant, and so can be long;
- a jump: an independent draw from the whole mixture, which crosses between modes.

The part is drawn with its posterior probability given the position, and is an auxiliary variable
of the chain. Each evaluation draws fresh noise and the current estimate is kept, so the target is exact.
"""

import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.numerics import noise
from jaxts.numerics.devices import as_key, key_rows
from jaxts.samplers.kernel import Kernel, Position, Target, screened
from jaxts.samplers.mixture import FREEDOM, Mixture, refit_to_chains
from jaxts.samplers.monitor import Arrays

WALK, GLIDE, JUMP = range(3)
_SECOND_STAGE_SCALE = 0.4


class State(NamedTuple):
    """A position, and the estimate with which it was accepted. Minus infinity stands for none yet."""

    position: Position
    log_density: Float[Any, ""]


class Luck(NamedTuple):
    """The random numbers of a step. None depends on where the chain is, so all can be drawn ahead.

    `chances` decide the two stages and the part. `square` is a glide's chi-square, `jump` is a draw from the
    mixture, and `keys` are the data of the keys for the two stages' densities.
    """

    move: Any
    chances: Float[Any, "*steps 3"]
    shocks: Float[Any, "*steps 2 size"]
    square: Float[Any, "*steps"]
    jump: Float[Any, "*steps size"]
    keys: Any


class Offer(NamedTuple):
    """A proposal and the mixture's `log_parts` there. Its weight is its heated log density plus `tilt`, and
    `current` is the weight of the state that it would replace.
    """

    position: Position
    parts: Float[Array, " parts"]
    tilt: Float[Array, ""]
    current: Float[Array, ""]


def log_rejection(log_ratio: Array) -> Array:
    """`log(1 - min(1, ratio))`."""
    return jnp.log(-jnp.expm1(jnp.minimum(log_ratio, 0)))


def second_stage_log_ratio(current: Array, first: Array, second: Array, forward: Array, backward: Array) -> Array:
    """Tierney and Mira's (1999) ratio for a symmetric second proposal.

    The first three are log densities. `forward` and `backward` are the standard normal shocks that
    take the first-stage proposal to the rejected point, from the current and the second point.
    """
    proposals = 0.5 * jnp.sum(forward**2 - backward**2)
    return second - current + proposals + log_rejection(first - second) - log_rejection(first - current)


def _pick(point: Array, log_weights: Array) -> Array:
    weights = jnp.exp(log_weights - jnp.max(log_weights))
    return jnp.sum(jnp.cumsum(weights) < point * jnp.sum(weights) * (1 - 1e-12))


class Dram(Kernel):
    """`heat` is the power to which the density is raised. `shares` are the moves' probabilities."""

    mixture: Mixture
    walk_scale: Float[Any, ""]
    glide_scale: Float[Any, ""]
    shares: Float[Any, " 3"]
    heat: Float[Any, ""]

    @classmethod
    def start(cls, mixture: Mixture, jumps: bool = True) -> "Dram":
        """Begin at Gelman, Roberts and Gilks's scale. Without `jumps` every step is a walk."""
        scale = np.float64(2.4 / np.sqrt(mixture.means.shape[1]))
        shares = np.array([0.2, 0.6, 0.2] if jumps else [1.0, 0.0, 0.0])
        return cls(mixture, scale, np.float64(0.4), shares, np.float64(1))

    def luck(self, key: PRNGKeyArray) -> Luck:
        """The random numbers of one step."""
        keys, size = jax.random.split(key, 5), self.mixture.means.shape[1]
        chances, shocks = noise.uniform(keys[2], 4), noise.normal(keys[3], 3, size + FREEDOM, jnp.float64)
        move, jump = _pick(chances[3], jnp.log(self.shares)), self.mixture.sample(keys[4])
        return Luck(move, chances[:3], shocks[:2, :size], jnp.sum(shocks[2] ** 2), jump, jax.random.key_data(keys[:2]))

    def lucks(self, rng: np.random.Generator, chains: int, steps: int) -> Luck:
        """Those of every step of several chains, drawn on the host."""
        size, moves = self.mixture.means.shape[1], rng.choice(3, (chains, steps), p=self.shares)
        jumps = np.zeros((chains, steps, size))
        jumps[moves == JUMP] = self.mixture.draws(rng, np.sum(moves == JUMP))
        return Luck(
            moves,
            rng.uniform(size=(chains, steps, 3)),
            rng.standard_normal((chains, steps, 2, size)),
            rng.chisquare(size + FREEDOM, (chains, steps)),
            jumps,
            key_rows(rng, 2 * chains * steps).reshape(chains, steps, 2, 2),
        )

    def offer(self, state: State, parts: Array, luck: Luck, stage: Array) -> Offer:
        """One stage's proposal. `parts` are the mixture's `log_parts` at the state."""
        mixture, here, walks = self.mixture, state.position, luck.move == WALK
        part = _pick(luck.chances[2], parts)
        mean, root = mixture.means[part], mixture.choleskys[part]
        # A Student law is a normal one with a random scale. A glide draws that given the position.
        distance = jnp.sum(jnp.sum(mixture.inverse_choleskys[part] * (here - mean)[None], axis=1) ** 2)
        kept = jnp.where(walks, 1, jnp.sqrt(1 - self.glide_scale**2))
        scale = jnp.where(walks, self.walk_scale, self.glide_scale * jnp.sqrt((FREEDOM + distance) / luck.square))
        shock = jnp.where(stage == 0, luck.shocks[0], _SECOND_STAGE_SCALE * luck.shocks[1])
        position = mean + kept * (here - mean) + scale * jnp.sum(root * shock[None], axis=1)
        position = jnp.where(luck.move == JUMP, luck.jump, position)
        # A chain with no estimate yet stays put, which gives it one, or walks, in case it lies outside.
        position = jnp.where(jnp.isneginf(state.log_density) & ~walks, here, position)
        reached = mixture.log_parts(position)
        here_tilt, tilt = (jnp.where(walks, each[part], 0) - logsumexp(each) for each in (parts, reached))
        return Offer(position, reached, tilt, self.heat * state.log_density + here_tilt)

    def verdict(self, offer: Offer, luck: Luck, stage: Array, log_density: Array, rejected: Array) -> tuple[Any, Array]:
        """Whether a stage is accepted at this log density, and its weight, which is `rejected` to a second stage."""
        offered, (first, later) = self.heat * log_density + offer.tilt, luck.shocks
        second = second_stage_log_ratio(offer.current, rejected, offered, first, first - _SECOND_STAGE_SCALE * later)
        return jnp.log(luck.chances[stage]) < jnp.where(stage == 0, offered - offer.current, second), offered

    def step(self, target: Target, state: State, key: PRNGKeyArray) -> tuple[State, dict[str, Array]]:
        return self.take(target, state, self.luck(key))

    def take(self, target: Target, state: State, luck: Luck) -> tuple[State, dict[str, Array]]:
        """The step that these random numbers make."""
        parts = self.mixture.log_parts(state.position)

        # Both stages pass through one loop body, so that the density is compiled once.
        def attempt(carry: tuple[State, Array, dict[str, Array]], stage: Array) -> tuple[State, Array, dict[str, Any]]:
            state, rejected, info = carry
            offer = self.offer(state, parts, luck, stage)
            log_density, counts = screened(target.log_density(offer.position, as_key(luck.keys[stage])))
            accept, offered = self.verdict(offer, luck, stage, log_density, rejected)
            state = jax.tree.map(lambda a, b: jnp.where(accept, a, b), State(offer.position, log_density), state)
            info = {name: info[name] + count for name, count in counts.items()}
            return state, offered, info | {"accepted_stage": (accept * (stage + 1)).astype(jnp.int16)}

        def maybe(carry: tuple[State, Array, dict[str, Array]], stage: Array) -> tuple[tuple, None]:
            due = (stage == 0) | ((luck.move == WALK) & (carry[2]["accepted_stage"] == 0))
            return jax.lax.cond(due, attempt, lambda same, _: same, carry, stage), None

        blank = dict.fromkeys(("failures", "walls", "accepted_stage"), jnp.int16(0))
        (state, _, info), _ = jax.lax.scan(maybe, (state, jnp.zeros(()), blank), jnp.arange(2))
        return state, info | {"move": luck.move.astype(jnp.int16)}

    def tune(self, latest: Arrays) -> Self:
        def rate(move: int) -> float:
            tried = latest["move"] == move
            return float((np.sum(latest["accepted_stage"][tried] == 1) + 0.2) / (tried.sum() + 1))

        walk_scale = np.clip(self.walk_scale * np.exp(2 * (rate(WALK) - 0.2)), 0.02, 2)
        glide_scale = np.clip(self.glide_scale * np.exp(2 * (rate(GLIDE) - 0.25)), 0.02, 0.9)
        jumps = np.clip(4 * rate(JUMP), 0.1, 0.6)
        shares = self.shares if self.shares[WALK] == 1 else np.array([0.1, 0.9 - jumps, jumps])
        return dataclasses.replace(self, walk_scale=walk_scale, glide_scale=glide_scale, shares=shares)

    def reshape(self, positions: np.ndarray) -> Self:
        return dataclasses.replace(self, mixture=refit_to_chains(self.mixture, positions))
