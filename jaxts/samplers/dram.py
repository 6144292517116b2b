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
from jaxts.samplers.kernel import Kernel, Position, Target, screened
from jaxts.samplers.mixture import FREEDOM, Mixture, refit_to_chains
from jaxts.samplers.monitor import Arrays

WALK, GLIDE, JUMP = range(3)
_SECOND_STAGE_SCALE = 0.4


class State(NamedTuple):
    """A position, and the estimate with which it was accepted. Minus infinity stands for none yet."""

    position: Position
    log_density: Float[Any, ""]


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

    def step(self, target: Target, state: State, key: PRNGKeyArray) -> tuple[State, dict[str, Array]]:
        keys = jax.random.split(key, 4)
        here = state.position
        mixture = self.mixture
        size, chances = len(here), noise.uniform(keys[2], 4)
        shocks = noise.normal(keys[3], 3, size + FREEDOM, jnp.float64)
        move = _pick(chances[2], jnp.log(self.shares))
        parts = mixture.log_parts(here)
        part = _pick(chances[3], jnp.where(move == JUMP, mixture.log_weights, parts))
        mean, root = mixture.means[part], mixture.choleskys[part]

        # A Student law is a normal one with a random scale. A glide draws that given the position.
        glide_spread = jnp.sqrt((FREEDOM + mixture.distances(here)[part]) / jnp.sum(shocks[2] ** 2))
        jump_spread = jnp.sqrt(FREEDOM / jnp.sum(shocks[2, :FREEDOM] ** 2))
        kept = jnp.stack([1, jnp.sqrt(1 - self.glide_scale**2), 0])[move]
        scale = jnp.stack([self.walk_scale, self.glide_scale * glide_spread, jump_spread])[move]
        # A chain with no estimate yet stays put, which gives it one, or walks, in case it lies outside.
        fresh = jnp.isneginf(state.log_density)
        kept = jnp.where(fresh, 1, kept)
        scale = jnp.where(fresh, (move == WALK) * scale, scale)
        steps = shocks[:2, :size] * jnp.array([[1.0], [_SECOND_STAGE_SCALE]])
        proposals = (mean + kept * (here - mean))[None] + scale * jnp.sum(root[None] * steps[:, None], axis=2)

        def weight(log_density: Array, parts: Array) -> Array:
            return self.heat * log_density - logsumexp(parts) + jnp.where(move == WALK, parts[part], 0)

        current = weight(state.log_density, parts)

        # Both stages pass through one loop body, so that the density is compiled once.
        def attempt(
            carry: tuple[State, Array, dict[str, Array]], stage: Array
        ) -> tuple[State, Array, dict[str, Array]]:
            state, rejected, info = carry
            log_density, counts = screened(target.log_density(proposals[stage], keys[stage]))
            offered = weight(log_density, mixture.log_parts(proposals[stage]))
            second = second_stage_log_ratio(current, rejected, offered, steps[0], steps[0] - steps[1])
            accept = jnp.log(chances[stage]) < jnp.where(stage == 0, offered - current, second)
            state = jax.tree.map(lambda a, b: jnp.where(accept, a, b), State(proposals[stage], log_density), state)
            info = {name: info[name] + count for name, count in counts.items()}
            return state, offered, info | {"accepted_stage": (accept * (stage + 1)).astype(jnp.int16)}

        def maybe(carry: tuple[State, Array, dict[str, Array]], stage: Array) -> tuple[tuple, None]:
            due = (stage == 0) | ((move == WALK) & (carry[2]["accepted_stage"] == 0))
            return jax.lax.cond(due, attempt, lambda same, _: same, carry, stage), None

        blank = dict.fromkeys(("failures", "walls", "accepted_stage"), jnp.int16(0))
        (state, _, info), _ = jax.lax.scan(maybe, (state, current, blank), jnp.arange(2))
        return state, info | {"move": move.astype(jnp.int16)}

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
