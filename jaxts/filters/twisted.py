"""Particle filters whose proposal has seen the whole sample."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.errors import require_count
from jaxts.filters.laplace import Guide, Path, approximate, backward_pass, deviations
from jaxts.filters.particle import Move, ParticleFilter, Proposal, Swarm, cast
from jaxts.filters.state_space import Cloud, Date, Observations, Observed, PerParticle, StateSpace, path_log_density
from jaxts.numerics import noise
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import affine, matmul
from jaxts.numerics.normal import Moments, draw_log_density


class _Guided(Proposal):
    guide: Guide
    mirrored: bool = eqx.field(static=True)

    def _on(self, date: Date) -> Guide:
        return once(jax.tree.map(lambda values: values[date], self.guide))

    def log_look_ahead(self, states: Cloud, date: Date) -> PerParticle:
        today = self._on(date)
        return today.log_look_ahead(states - today.centre[:, None])

    def move(
        self, space: StateSpace, memory: None, swarm: Swarm, observed: Observed, date: Date, keys: PRNGKeyArray
    ) -> Move:
        previous = swarm.states
        today = self._on(date)
        yesterday = self._on(jnp.maximum(date - 1, 0))
        before = previous - yesterday.centre[:, None]
        draw = noise.antithetic if self.mirrored else noise.lattice
        shocks = draw(keys[0], previous.shape[0], previous.shape[1], previous.dtype)
        deviation = affine(today.shift, today.gain, before) + matmul(today.cholesky, shocks)
        states = once(today.centre[:, None] + deviation)
        twist = today.log_look_ahead(deviation) - jnp.where(date == 0, 0, yesterday.log_look_ahead(before))
        log_ratio = space.state_log_density(states, previous, date) - draw_log_density(today.cholesky, shocks)
        return Move(states, log_ratio + twist)


class Twisted(ParticleFilter):
    """The ψ-auxiliary particle filter of Vihola, Helske and Franks (2020).

    It proposes from a Gaussian approximation of the smoothing law, found in `passes` Gauss-Newton
    passes. The estimate is unbiased however good that is, and exact for a linear Gaussian model.
    The terms by date add up to the log-likelihood, but are not one-step predictive densities.
    """

    name: ClassVar[str] = "twisted"
    mirrored: ClassVar[bool] = False  # whether the noise comes in antithetic pairs, in place of a lattice
    particles: int = eqx.field(static=True, default=256)
    threshold: float = eqx.field(static=True, default=0.95)
    passes: int = eqx.field(static=True, default=3)
    look_ahead: bool = eqx.field(static=True, default=True)

    def __check_init__(self) -> None:
        require_count("passes", self.passes)

    def guide(self, space: StateSpace, observations: Observations) -> Guide:
        """The Gaussian approximation, which depends on the model and the data alone."""
        guide = approximate(space, observations, self.passes)
        return guide if self.look_ahead else backward_pass(space, observations, guide.centre, look_ahead=False)

    def path_log_weight(self, space: StateSpace, observations: Observations, shocks: Path) -> Float[Array, ""]:
        """The log importance weight of the one path that the guide makes from standard normal noise."""
        guide = self.guide(space, observations)
        path = guide.centre + deviations(guide, shocks)
        drawn = jax.vmap(draw_log_density)(guide.cholesky, shocks).sum()
        return path_log_density(space, observations, path[..., None])[0] - drawn

    def proposal(self, space: StateSpace, observations: Observations) -> Proposal:
        return _Guided(cast(self.guide(space, observations), self.dtype(space)), self.mirrored)

    def filtered(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Moments:
        # Particles that have seen later dates sit in the wrong place for this purpose.
        myopic = Twisted(self.particles, self.resampling, passes=self.passes, look_ahead=False)
        return ParticleFilter.filtered(myopic, space, observations, key)


class Importance(Twisted):
    """Antithetic whole paths from the same proposal, never resampled.

    At a fixed key the estimate is smooth in the parameters, as gradients and optimisers want. A `corrected`
    log-likelihood has half its estimated variance added, which removes the logarithm's bias to first order
    (Durbin and Koopman, 1997). Its exponential is then no longer unbiased, so samplers must not use it.
    """

    name: ClassVar[str] = "importance"
    mirrored: ClassVar[bool] = True
    threshold: float = eqx.field(static=True, default=0.0)
    corrected: bool = eqx.field(static=True, default=False)

    def log_likelihood(
        self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None
    ) -> Float[Array, ""]:
        found, pairs = self.run(space, observations, key), self.particles // 2
        if not self.corrected or pairs < 2 or found.last_log_weights is None:
            return jnp.sum(found.terms)
        weights = jnp.exp(found.last_log_weights)
        # Antithetic pairs are the independent units.
        return jnp.sum(found.terms) + jnp.var((weights[:pairs] + weights[-pairs:]) / 2, ddof=1) / (2 * pairs)

    def dtype(self, space: StateSpace) -> DTypeLike:
        return jnp.float64
