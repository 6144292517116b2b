"""BlackJAX's NUTS and MALA on a noisy density, in coordinates that a posterior's covariance makes round."""

import dataclasses
import functools
from typing import Any, NamedTuple, Protocol, Self

import blackjax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.samplers.kernel import Kernel, Position, Target
from jaxts.samplers.monitor import Arrays

# A chain starts with this density and no gradient, and so takes its first move. Computing the true
# ones would compile the gradient a second time.
_UNKNOWN = -1e10
_SHORTEST_STEP = 0.01
_NUTS_ACCEPTANCE, _MALA_ACCEPTANCE = 0.8, 0.4


class Transported(Protocol):
    """A density whose estimate is a smooth function of standard normal noise."""

    def log_weight(self, position: Position, shocks: Array) -> Float[Array, ""]:
        """The log of the estimate at this noise."""


class GradientState(NamedTuple):
    """A position and its estimate, BlackJAX's own state, and for NUTS that of its warm-up."""

    position: Position
    log_density: Float[Any, ""]
    inner: Any
    warmup: Any = None


class Whitened(Kernel):
    """Moves `z`, where the position is `centre + root z`."""

    centre: Position
    root: Float[Any, "size size"]

    def position(self, round_position: Position) -> Position:
        """From `z` to the target's coordinates."""
        return self.centre + jnp.sum(self.root * round_position[None], axis=1)

    def whiten(self, positions: np.ndarray) -> np.ndarray:
        """The reverse, for rows of positions on the host."""
        return np.linalg.solve(self.root, (positions - self.centre).T).T


def trajectory_statistics(info: Any, step_size: Array) -> tuple[Array, dict[str, Array]]:
    """The rate of acceptance on which to tune the step, and what to record, from BlackJAX's account of a trajectory."""
    ends = jnp.stack([info.trajectory_leftmost_state.logdensity, info.trajectory_rightmost_state.logdensity])
    wall, failed = jnp.isneginf(ends).any(), jnp.isnan(ends).any()
    # A wall that ends a trajectory says nothing of the step's length, unless the very first step hit it.
    steps = info.num_integration_steps - wall
    rate = jnp.minimum(info.acceptance_rate * info.num_integration_steps / jnp.maximum(steps, 1), 1)
    counts = {"walls": wall, "failures": failed, "divergences": info.is_divergent & ~wall & ~failed}
    statistics = {name: flag.astype(jnp.int16) for name, flag in counts.items()}
    statistics |= {"acceptance_rate": info.acceptance_rate, "n_steps": info.num_integration_steps}
    return rate, statistics | {"step_size": step_size, "energy": info.energy}


def langevin_statistics(info: Any) -> dict[str, Array]:
    """What to record of a step of MALA. BlackJAX does not show the proposal, so a wall and a failure look alike."""
    return {"accepted": info.is_accepted, "hopeless": info.acceptance_rate == 0}


def tuned_step(step_size: Any, rate: float, wanted: float, shortest: float) -> np.float64:
    """A longer step if the rate of acceptance was above the one that is wanted, and a shorter one if it was below."""
    return np.clip(step_size * np.exp(2 * (rate - wanted)), shortest, 1)


class Nuts(Whitened):
    """The No-U-Turn sampler on the position and the estimate's noise together, which is exact.

    Each chain tunes its step by BlackJAX's dual averaging for its first `warmup` draws. Then all
    take the median, so that one chain that met a hard spot does not crawl for good.
    """

    warmup: int = eqx.field(static=True)
    step_size: Float[Any, ""] = eqx.field(default_factory=lambda: np.float64(0.1))
    max_doublings: int = eqx.field(static=True, default=7)

    def start(self, positions: np.ndarray, shocks: np.ndarray) -> GradientState:
        """The states of chains at these positions and this noise."""
        count, point = len(positions), (self.whiten(positions), shocks)
        inner = blackjax.mcmc.hmc.HMCState(point, np.full(count, _UNKNOWN), jax.tree.map(np.zeros_like, point))
        averaging = dual_averaging_adaptation(_NUTS_ACCEPTANCE)[0](0.05)
        return GradientState(positions, inner.logdensity, inner, jax.tree.map(lambda x: np.full(count, x), averaging))

    def _joint(self, target: Transported, point: tuple[Position, Array]) -> Array:
        return target.log_weight(self.position(point[0]), point[1]) - 0.5 * jnp.sum(point[1] ** 2)

    def step(
        self, target: Transported, state: GradientState, key: PRNGKeyArray
    ) -> tuple[GradientState, dict[str, Array]]:
        joint = functools.partial(self._joint, target)
        warming = state.warmup.step <= self.warmup
        length = jnp.where(warming, jnp.maximum(jnp.exp(state.warmup.log_step_size), _SHORTEST_STEP), self.step_size)
        mass = jnp.ones(sum(part.size for part in state.inner.position))
        inner, info = blackjax.nuts.build_kernel()(key, state.inner, joint, length, mass, self.max_doublings)
        rate, statistics = trajectory_statistics(info, length)
        tuned = dual_averaging_adaptation(_NUTS_ACCEPTANCE)[1](state.warmup, rate)
        warmup = jax.tree.map(lambda new, old: jnp.where(warming, new, old).astype(old.dtype), tuned, state.warmup)
        statistics["log_tuned_step"] = warmup.log_step_size_avg
        estimate = inner.logdensity + 0.5 * jnp.sum(inner.position[1] ** 2)
        return GradientState(self.position(inner.position[0]), estimate, inner, warmup), statistics

    def tune(self, latest: Arrays) -> Self:
        pooled = np.maximum(np.exp(np.median(latest["log_tuned_step"][:, -1])), _SHORTEST_STEP)
        return dataclasses.replace(self, step_size=pooled) if self.warmup else self


@jax.custom_vjp
def _with_bounded_gradient(point: Position, longest: Array) -> Position:
    """The point itself. A gradient that passes back through it is cut to this length."""
    return point


_with_bounded_gradient.defvjp(
    lambda point, longest: (point, longest),
    lambda longest, gradient: (gradient * jnp.minimum(1, longest / jnp.linalg.norm(gradient)), None),
)


class Mala(Whitened):
    """Langevin proposals. Each draws fresh noise, and the chain keeps its estimate and its gradient.

    Where the gradient is huge, every proposal overshoots and the chain sticks. So the drift is cut to the usual length
    of a step's random part (Roberts and Tweedie, 1996), which leaves the target exact.
    """

    step_size: Float[Any, ""]

    def start(self, positions: np.ndarray) -> GradientState:
        """The states of chains at these positions."""
        unknown = np.full(len(positions), _UNKNOWN)
        return GradientState(
            positions, unknown, blackjax.mcmc.mala.MALAState(self.whiten(positions), unknown, 0 * positions)
        )

    def step(self, target: Target, state: GradientState, key: PRNGKeyArray) -> tuple[GradientState, dict[str, Array]]:
        noise_key, move_key = jax.random.split(key)
        longest = jnp.sqrt(2 * len(state.position) / self.step_size)

        def log_density(point: Position) -> Array:
            return target.log_density(self.position(_with_bounded_gradient(point, longest)), noise_key)

        inner, info = blackjax.mala.build_kernel()(move_key, state.inner, log_density, self.step_size)
        return GradientState(self.position(inner.position), inner.logdensity, inner), langevin_statistics(info)

    def tune(self, latest: Arrays) -> Self:
        length = tuned_step(self.step_size, latest["accepted"].mean(), _MALA_ACCEPTANCE, 1e-4)
        return dataclasses.replace(self, step_size=length)
