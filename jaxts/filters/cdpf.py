"""The optimised central-difference particle filter of Andreasen and Meldrum (2013)."""

from numbers import Real
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.errors import InputError, require_count
from jaxts.filters.clouds import weighted_moments
from jaxts.filters.defensive import mixed
from jaxts.filters.gaussian import blank_belief, predict
from jaxts.filters.kalman import CentralDifferenceKalman
from jaxts.filters.particle import ParticleFilter
from jaxts.filters.proposal import Move, Proposal, Swarm, cast
from jaxts.filters.state_space import (
    Cloud,
    Date,
    Observations,
    Observed,
    PerParticle,
    State,
    StateSpace,
    seen_log_density,
    without_nan,
)
from jaxts.limits import MOST_PARTICLES
from jaxts.numerics import noise
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import (
    cholesky,
    dot,
    log_det_triangular,
    matmul,
    pseudo_inverse_root,
    semidefinite_cholesky,
    total,
)
from jaxts.numerics.normal import Moments, Normal, draw_log_density

# The best scale is near 1 on most dates and above 5 after a large shock.
_SCALES = np.array([1.0, 1.2, 1.5, 2.0, 2.8, 4.0, 5.6, 8.0])
_BLIND = 0.5  # the share of a user's model's particles that are drawn from the transition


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
    target = without_nan(space, target + seen_log_density(space, states, observed, date)).astype(dtype)
    log_proposals = once(-0.5 * dot(points, points)[None] / scales**2 - factors * jnp.log(scales))
    squared = once(2 * target - jnp.log(total(jnp.exp(log_proposals))))
    terms = once(jnp.exp((squared - jnp.max(squared - log_proposals[-1]))[None] - log_proposals))
    return scales[jnp.argmin(terms @ jnp.ones(pilot, dtype)), 0]


def _defended(
    space: StateSpace, law: Normal, states: Cloud, previous: Cloud, normal: Cloud, date: Date, key: PRNGKeyArray
) -> tuple[Cloud, PerParticle]:
    """Mix states from one Gaussian with the transition, which can follow a second mode.

    Where a shock is singular no such state can be reached, and so all come from the transition.
    """
    usable = jnp.isfinite(states).all() & (jnp.diag(law.cholesky) > 0).all()
    law = Normal(jnp.where(usable, law.mean, 0), jnp.where(usable, law.cholesky, jnp.eye(len(law.mean))))

    def draw(state: State, before: State, own: State, chance: Array) -> tuple[State, Array]:
        step = space.state_law(before, date)
        full = usable & (jnp.diag(semidefinite_cholesky(step.covariance)) > 0).all()
        root = jnp.where(full, step.cholesky, jnp.eye(len(state), dtype=state.dtype))

        def log_density(shocks: Cloud) -> PerParticle:
            return law.log_density(Normal(step.mean, root).transform(shocks)) + log_det_triangular(root)

        fitted = matmul(pseudo_inverse_root(root), jnp.where(full, state - step.mean, 0))
        found = mixed(space, fitted[:, None], log_density, own[:, None], chance[None], jnp.where(full, _BLIND, 1.0))
        return found[0][:, 0], found[1][0]

    chances = noise.uniform(jax.random.fold_in(key, 1), previous.shape[1])
    drawn = jax.vmap(draw, (1, 1, 1, 0), (1, 0))(states, previous, normal, chances)
    return Proposal.from_shocks(space, previous, date, *drawn)


class _ScaledUpdate(Proposal):
    space: StateSpace
    scale: float | None = eqx.field(static=True)
    pilot: int = eqx.field(static=True)

    def start(self) -> Array:
        return blank_belief(self.space).covariance

    def prepare(self, like: Cloud, date: Date, keys: PRNGKeyArray) -> PRNGKeyArray:
        return keys

    def move(
        self, space: StateSpace, memory: Array, swarm: Swarm, observed: Observed, date: Date, keys: PRNGKeyArray
    ) -> Move:
        previous = swarm.states
        mean = (previous @ once(jnp.exp(swarm.log_weights))).astype(jnp.float64) / previous.shape[1]
        if not space.well_behaved:
            mean, memory = weighted_moments(jnp.nan_to_num(previous), swarm.log_weights)
        prior, _ = predict(self.space, Moments(mean, memory), date, differences=True)
        belief, _ = CentralDifferenceKalman().update(self.space, prior, observed.astype(jnp.float64), date)
        # The estimate is unbiased for any proposal, so its derivative may ignore this one's.
        belief = jax.lax.stop_gradient(belief)
        law = once(cast(Normal(belief.mean, cholesky(belief.covariance)), previous.dtype))
        scale = self.scale or _best_scale(space, law, swarm, observed, date, keys[1], self.pilot)
        law = Normal(law.mean, once(scale * law.cholesky))
        shocks = noise.antithetic(keys[0], previous.shape[0], previous.shape[1], previous.dtype)
        states = once(law.transform(shocks))
        if not space.well_behaved:
            return Move(*_defended(space, law, states, previous, shocks, date, keys[1]), belief.covariance)
        log_ratio = space.state_log_density(states, previous, date) - draw_log_density(law.cholesky, shocks)
        return Move(states, log_ratio, belief.covariance)


class CentralDifferenceParticle(ParticleFilter):
    """Proposes every particle from one CDKF update of the swarm's mean, widened by a scale γ.

    γ is chosen on each date from `pilot` separate draws, which keeps the estimate unbiased.
    `scale` fixes it instead. On a user's own model half of the particles come from the transition, in case one
    Gaussian cannot cover the state's law.

    Args:
        particles: Their number.
        resampling: `systematic`, `stratified`, `residual` or `multinomial`.
        threshold: The share of the particles to which their effective number falls before they are resampled.
        scale: A fixed γ.
        pilot: The draws from which each date's γ is chosen.

    Example:
        >>> chosen = jaxts.filters.CentralDifferenceParticle(5000, scale=1.5)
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
