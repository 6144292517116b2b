"""The optimised central-difference particle filter of Andreasen and Meldrum (2013)."""

from numbers import Real
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.errors import InputError, require_count
from jaxts.filters.gaussian import blank_belief, predict
from jaxts.filters.kalman import CentralDifferenceKalman
from jaxts.filters.particle import Move, ParticleFilter, Proposal, Swarm, cast
from jaxts.filters.state_space import Date, Observations, Observed, StateSpace
from jaxts.limits import MOST_PARTICLES
from jaxts.numerics import noise
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import cholesky, dot, total
from jaxts.numerics.normal import Moments, Normal, draw_log_density

# The best scale is near 1 on most dates and above 5 after a large shock.
_SCALES = np.array([1.0, 1.2, 1.5, 2.0, 2.8, 4.0, 5.6, 8.0])


def _best_scale(
    space: StateSpace, law: Normal, swarm: Swarm, observed: Observed, date: Date, key: PRNGKeyArray, pilot: int
) -> Float[Array, ""]:
    """The scale γ with the largest effective sample size, judged on a pilot sample.

    That γ minimises `∫ p² / q_γ`. One pilot sample, drawn from all the scales in turn, estimates
    the integral for every γ, so the model is evaluated once and not once for each candidate.
    """
    factors, particles = swarm.states.shape
    dtype = swarm.states.dtype
    scales = jnp.asarray(_SCALES, dtype)[:, None]
    points = noise.normal(key, factors, pilot, dtype) * jnp.asarray(np.resize(_SCALES, pilot), dtype)[None]
    states = once(law.transform(points))
    subset = slice(0, pilot * (particles // pilot), particles // pilot)
    target = swarm.log_weights[subset] + space.state_log_density(states, swarm.states[:, subset], date)
    target = (target + space.observation_log_density(states, observed, date)).astype(dtype)
    log_proposals = once(-0.5 * dot(points, points)[None] / scales**2 - factors * jnp.log(scales))
    squared = once(2 * target - jnp.log(total(jnp.exp(log_proposals))))
    terms = once(jnp.exp((squared - jnp.max(squared - log_proposals[-1]))[None] - log_proposals))
    return scales[jnp.argmin(terms @ jnp.ones(pilot, dtype)), 0]


class _ScaledUpdate(Proposal):
    space: StateSpace
    scale: float | None = eqx.field(static=True)
    pilot: int = eqx.field(static=True)

    def start(self) -> Array:
        return blank_belief(self.space).covariance

    def move(
        self, space: StateSpace, memory: Array, swarm: Swarm, observed: Observed, date: Date, keys: PRNGKeyArray
    ) -> Move:
        previous = swarm.states
        mean = (previous @ once(jnp.exp(swarm.log_weights))).astype(jnp.float64) / previous.shape[1]
        prior, _ = predict(self.space, Moments(mean, memory), date)
        belief, _ = CentralDifferenceKalman().update(self.space, prior, observed.astype(jnp.float64), date)
        # The estimate is unbiased for any proposal, so its derivative may ignore this one's.
        belief = jax.lax.stop_gradient(belief)
        law = once(cast(Normal(belief.mean, cholesky(belief.covariance)), previous.dtype))
        scale = self.scale or _best_scale(space, law, swarm, observed, date, keys[1], self.pilot)
        law = Normal(law.mean, once(scale * law.cholesky))
        shocks = noise.antithetic(keys[0], previous.shape[0], previous.shape[1], previous.dtype)
        states = once(law.transform(shocks))
        log_ratio = space.state_log_density(states, previous, date) - draw_log_density(law.cholesky, shocks)
        return Move(states, log_ratio, belief.covariance)


class CentralDifferenceParticle(ParticleFilter):
    """Proposes every particle from one CDKF update of the swarm's mean, widened by a scale γ.

    γ is chosen on each date from `pilot` separate draws, which keeps the estimate unbiased.
    `scale` fixes it instead.
    """

    name: ClassVar[str] = "cdpf"
    scale: float | None = eqx.field(static=True, default=None)
    pilot: int = eqx.field(static=True, default=512)

    def __check_init__(self) -> None:
        require_count("The pilot's size", self.pilot, most=MOST_PARTICLES)
        if self.scale is not None and not (isinstance(self.scale, Real) and float(self.scale) > 0):
            raise InputError(f"The proposal's scale must be positive, not {self.scale}.")

    def proposal(self, space: StateSpace, observations: Observations) -> Proposal:
        return _ScaledUpdate(space, self.scale, min(self.pilot, self.particles))
