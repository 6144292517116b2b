"""What the twisted filter asks of a way to approximate the whole path of states."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts.filters.proposal import Proposal, Swarm, held
from jaxts.filters.state_space import (
    Cloud,
    Observations,
    PerParticle,
    StateSpace,
    date_indices,
    observed_length,
    seen_log_density,
    without_nan,
)
from jaxts.filters.twist import Path
from jaxts.numerics.normal import Moments

Fitted = TypeVar("Fitted")


class Effort(NamedTuple):
    """The settings of a `Twisted` that shape its proposal.

    `mirrored` asks for noise in antithetic pairs. `scout` gives the mean path of a small filter with some proposal,
    from a fixed key with the given number.
    """

    passes: int
    look_ahead: bool
    caution: float
    restarts: int
    safeguard: bool
    mirrored: bool
    scout: Callable[[Proposal, Array], Path]


class Approximation(eqx.Module):
    """Fits a proposal to a model and a sample. It may depend on nothing else, so that the estimate is unbiased."""

    @abc.abstractmethod
    def proposal(self, space: StateSpace, observations: Observations, effort: Effort, start: Moments | None) -> Any:
        """The `Proposal`. `start` is a Kalman-type filter's moments on the space, if they have been found already."""

    def path_log_weights(self, space: StateSpace, observations: Observations, effort: Effort, shocks: Path) -> Array:
        """The log importance weight of the one path that the proposal makes from this noise, in terms to add up."""
        return unresampled(self.proposal(space, observations, effort, None), space, observations, shocks[..., None])


def restarted(
    fit: Callable[[Moments], Fitted],
    proposal: Callable[[Fitted], Proposal],
    start: Moments,
    like: Fitted,
    effort: Effort,
) -> Fitted:
    """`fit` from the start, and then again from the paths of a small filter, as often as the effort has restarts.

    `like` has the shapes of its result.
    """
    if not effort.restarts:
        return fit(start)

    def scouted(last: Fitted, turn: Array) -> Moments:
        mean = jax.lax.stop_gradient(effort.scout(proposal(last), turn).astype(start.mean.dtype))
        return start._replace(mean=jnp.where(jnp.isfinite(mean).all(), mean, start.mean))

    def again(last: Fitted, turn: Array) -> tuple[Fitted, None]:
        return fit(jax.lax.cond(turn == 0, lambda *_: start, scouted, held(last), turn)), None

    return jax.lax.scan(again, like, jnp.arange(effort.restarts + 1))[0]


def unresampled(
    proposal: Any, space: StateSpace, observations: Observations, normal: Float[Array, "dates factors paths"]
) -> Float[Array, "dates paths"]:
    """Each date's log weight along the paths that a proposal with `from_noise` makes from this noise."""

    def step(previous: Cloud, row: tuple[Array, ...]) -> tuple[Cloud, PerParticle]:
        own, observed, date = row
        move = proposal.move(space, None, Swarm(previous, 0 * own[0]), observed, date, proposal.from_noise(own, date))
        return move.states, without_nan(space, move.log_ratio) + seen_log_density(space, move.states, observed, date)

    dates = date_indices(observations)
    start = jnp.broadcast_to(jnp.asarray(space.initial().mean, normal.dtype)[:, None], normal.shape[1:])
    terms = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), start, (normal, observations, dates))[1]
    return jnp.where((dates < observed_length(observations))[:, None], terms, 0)
