"""BlackJAX's NUTS and MALA on a cheap imitation of a posterior, for windows that then make the draws exact.

A fitted mixture shapes the moves, as it does DRAM's. Each step draws one of its parts with that part's probability
given the position, and moves in the coordinates that make the part round. So the moves follow a ridge as it curves.
Before and after each move the chain is offered independent draws from the whole mixture, since no gradient leads from
one mode to another. That symmetry keeps the step reversible, as a window requires.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.samplers.dram import State
from jaxts.samplers.gradient import langevin_statistics, trajectory_statistics, tuned_step
from jaxts.samplers.jumps import after_jumps
from jaxts.samplers.kernel import Kernel, Position
from jaxts.samplers.mixture import Mixture, refit_to_chains
from jaxts.samplers.monitor import Arrays
from jaxts.samplers.windows import Imitation

Density = Callable[[Position], Float[Array, ""]]
_NUDGE = 1e-5  # in a part's standard deviations
_LANES = 8
_DOUBLINGS = 4  # a longer trajectory would leave the part for which its coordinates are round
_JUMPS = 32  # in a step. They are computed side by side, and cost about as much as two gradients.


def with_differences(densities: Callable[[Float[Array, "width size"]], Float[Array, " width"]]) -> Density:
    """A log density whose gradient is by forward differences, all computed side by side.

    That compiles several times faster than the exact gradient. The samplers stay exact with any function in the
    gradient's place, so a difference across a wall can simply count as zero.
    """

    @jax.custom_jvp
    def density(point: Position) -> Array:
        return densities(point[None])[0]

    @density.defjvp
    def _(primals: tuple[Position], tangents: tuple[Position]) -> tuple[Array, Array]:
        size = len(primals[0])
        values = densities(primals[0][None] + _NUDGE * np.eye(size + 1 + -(size + 1) % _LANES, size))
        slopes = (values[:size] - values[size]) / _NUDGE
        return values[size], jnp.sum(jnp.where(jnp.isfinite(slopes), slopes, 0) * tangents[0])

    return density


class Sloped(Kernel):
    """A move by the gradient, with as many jumps before it as after."""

    mixture: Mixture
    step_size: Float[Any, ""]
    acceptance: ClassVar[float]  # at which the step's size aims

    @abc.abstractmethod
    def move(self, density: Density, point: Position, key: PRNGKeyArray) -> tuple[Position, Array, dict[str, Array]]:
        """A move by the gradient: the new point, its log density, and statistics that include `tuning_rate`."""

    def follow(self, target: Imitation, state: State, key: PRNGKeyArray) -> tuple[State, dict[str, Array]]:
        """That move, in the coordinates of one part. Given the part, the density has that part's share as a factor."""
        mixture, (pick, move) = self.mixture, jax.random.split(key)
        part = jax.random.categorical(pick, mixture.log_parts(state.position))
        mean, root = mixture.means[part], mixture.choleskys[part]

        def log_share(position: Position) -> Array:
            parts = mixture.log_parts(position)
            return parts[part] - logsumexp(parts)

        def densities(points: Float[Array, "width size"]) -> Array:
            positions = mean[None] + points @ root.T
            return target.at(positions) + jax.vmap(log_share)(positions)

        start = mixture.inverse_choleskys[part] @ (state.position - mean)
        end, value, statistics = self.move(with_differences(densities), start, move)
        position = jnp.where(jnp.all(end == start), state.position, mean + root @ end)
        return State(position, value - log_share(position)), statistics

    def step(self, target: Imitation, state: State, key: PRNGKeyArray) -> tuple[State, dict[str, Array]]:
        draw, before, move, after = jax.random.split(key, 4)
        positions = jax.vmap(self.mixture.sample)(jax.random.split(draw, _JUMPS))
        offers = State(positions, target.at(positions))
        state = after_jumps(self.mixture, state, jax.tree.map(lambda rows: rows[::2], offers), before)[0]
        state, statistics = self.follow(target, state, move)
        return after_jumps(self.mixture, state, jax.tree.map(lambda rows: rows[1::2], offers), after)[0], statistics

    def tune(self, latest: Arrays) -> Self:
        length = tuned_step(self.step_size, latest["tuning_rate"].mean(), self.acceptance, 1e-3)
        return dataclasses.replace(self, step_size=length)

    def reshape(self, positions: np.ndarray) -> Self:
        return dataclasses.replace(self, mixture=refit_to_chains(self.mixture, positions))


class SlopedNuts(Sloped):
    """One trajectory of the No-U-Turn sampler."""

    acceptance: ClassVar[float] = 0.8

    def move(self, density: Density, point: Position, key: PRNGKeyArray) -> tuple[Position, Array, dict[str, Array]]:
        nuts = blackjax.nuts(density, self.step_size, jnp.ones(len(point)), max_num_doublings=_DOUBLINGS)
        state, info = nuts.step(key, nuts.init(point))
        rate, statistics = trajectory_statistics(info, self.step_size)
        return state.position, state.logdensity, statistics | {"tuning_rate": rate}


class SlopedMala(Sloped):
    """A few Langevin steps."""

    acceptance: ClassVar[float] = 0.5
    steps: ClassVar[int] = 4

    def move(self, density: Density, point: Position, key: PRNGKeyArray) -> tuple[Position, Array, dict[str, Array]]:
        mala = blackjax.mala(density, self.step_size)
        keys = jax.random.split(key, self.steps)
        state, info = jax.lax.scan(lambda now, key: mala.step(key, now), mala.init(point), keys)
        last = {name: rows[-1] for name, rows in langevin_statistics(info).items()}
        return state.position, state.logdensity, last | {"tuning_rate": jnp.mean(info.is_accepted, dtype=float)}
