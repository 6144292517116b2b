"""Independent draws from a fitted mixture, which carry a gradient sampler between modes and along curved ridges."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from jaxts.samplers.dram import State
from jaxts.samplers.gradient import GradientState, Whitened
from jaxts.samplers.kernel import Kernel
from jaxts.samplers.mixture import Mixture, refit_to_chains
from jaxts.samplers.monitor import Arrays

_COSTLY_JUMPS = 16  # for each move by the gradient, where each jump runs the filter


def after_jumps(mixture: Mixture, state: State, offers: State, key: PRNGKeyArray) -> tuple[State, Int[Array, ""]]:
    """Metropolis steps to each of the mixture's draws in turn: where they end, and the row of that offer, or -1."""
    rows = jax.tree.map(lambda drawn, own: jnp.concatenate([drawn, own[None]]), offers, state)
    weights, count = rows.log_density - jax.vmap(mixture.log_density)(rows.position), len(offers.position)

    def jump(held: Array, item: tuple[Array, Array]) -> tuple[Array, None]:
        return jnp.where(jnp.log(item[1]) < weights[item[0]] - weights[held], item[0], held), None

    row = jax.lax.scan(jump, jnp.int32(-1), (jnp.arange(count, dtype=jnp.int32), jax.random.uniform(key, (count,))))[0]
    return State(rows.position[row], rows.log_density[row]), row


class Jumping(Kernel):
    """A step of the `inner` kernel, and then a few jumps. Each has fresh noise, so the target stays exact."""

    inner: Whitened
    mixture: Mixture

    def step(self, target: Any, state: GradientState, key: PRNGKeyArray) -> tuple[GradientState, dict[str, Array]]:
        move, draw, noise, toss = jax.random.split(key, 4)
        state, statistics = self.inner.step(target, state, move)
        own = np.arange(_COSTLY_JUMPS + 1) == 0
        positions = jax.vmap(self.mixture.sample)(jax.random.split(draw, len(own))).at[0].set(state.position)
        items = (positions, jax.random.split(noise, len(own)), own)
        estimates, noises = jax.lax.map(lambda item: self.inner.estimate(target, state, *item), items)
        end, row = after_jumps(
            self.mixture, State(positions[0], estimates[0]), State(positions[1:], estimates[1:]), toss
        )
        state = jax.lax.cond(row >= 0, lambda: self.inner.moved(target, state, end, noises[row + 1]), lambda: state)
        return state, statistics | {"jumped": row >= 0}

    def tune(self, latest: Arrays) -> Self:
        return dataclasses.replace(self, inner=self.inner.tune(latest))

    def reshape(self, positions: np.ndarray) -> Self:
        return dataclasses.replace(self, mixture=refit_to_chains(self.mixture, positions))
