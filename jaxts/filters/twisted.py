"""Particle filters whose proposal has seen the whole sample."""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.errors import require_count, require_number
from jaxts.filters.laplace import Guide, Path, approximate, backward_pass, deviations, starting_filter
from jaxts.filters.particle import Move, ParticleFilter, Proposal, Swarm, cast
from jaxts.filters.state_space import (
    Cloud,
    Date,
    Observations,
    Observed,
    PerParticle,
    State,
    StateSpace,
    date_indices,
    observed_length,
    path_log_density,
)
from jaxts.limits import MOST_STEPS
from jaxts.numerics import noise
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import affine, matmul
from jaxts.numerics.normal import Moments, draw_log_density
from jaxts.numerics.schedule import scheduled

_SCOUTS, _SCOUTED_PATHS = 128, 4  # the particles of a restart, and the paths that it averages


class _Guided(Proposal):
    guide: Guide
    mirrored: bool = eqx.field(static=True)

    def _on(self, date: Date) -> Guide:
        return once(jax.tree.map(lambda values: values[date], self.guide))

    def typical(self, space: StateSpace) -> State:
        return self.guide.centre[0]

    def log_look_ahead(self, states: Cloud, date: Date) -> PerParticle:
        today = self._on(date)
        return today.log_look_ahead(states - today.centre[:, None])

    def prepare(self, like: Cloud, date: Date, keys: PRNGKeyArray) -> tuple[Guide, Guide, Cloud]:
        draw = noise.antithetic if self.mirrored else noise.lattice
        shocks = draw(keys[0], like.shape[0], like.shape[1], like.dtype)
        return self._on(date), self._on(jnp.maximum(date - 1, 0)), shocks

    def move(self, space: StateSpace, memory: None, swarm: Swarm, observed: Observed, date: Date, keys: Any) -> Move:
        previous, (today, yesterday, shocks) = swarm.states, keys
        before = previous - yesterday.centre[:, None]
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

    Where observations say little of the state, the linearisation can claim too much, and the estimate then has a
    heavy tail. A `caution` of 1 or 2 widens the proposal in those directions. The passes can also end at a path that
    is only locally the most likely. Each of the `restarts` runs a small filter, and begins again from where that went.
    """

    name: ClassVar[str] = "twisted"
    predictive: ClassVar[bool] = False
    mirrored: ClassVar[bool] = False  # whether the noise comes in antithetic pairs, in place of a lattice
    particles: int = eqx.field(static=True, default=256)
    threshold: float = eqx.field(static=True, default=0.95)
    passes: int = eqx.field(static=True, default=3)
    look_ahead: bool = eqx.field(static=True, default=True)
    caution: float = eqx.field(static=True, default=0.0, kw_only=True)
    restarts: int = eqx.field(static=True, default=0, kw_only=True)

    def __check_init__(self) -> None:
        require_count("passes", self.passes, most=MOST_STEPS)
        require_count("restarts", self.restarts, least=0, most=MOST_STEPS)
        require_number("The proposal's caution", self.caution, 0)

    def _restarted(self, space: StateSpace, observations: Observations, start: Moments | None) -> Guide:
        if not self.restarts or space.linear:
            return approximate(space, observations, self.passes, start, self.caution)
        start = start or starting_filter(space).filtered(space.rough() or space, observations)

        def scouted(guide: Guide, turn: Array) -> Moments:
            # The key is fixed, so the guide still depends on the model and the data alone.
            proposal, key = _Guided(cast(guide, self.dtype(space)), False), jax.random.key(turn)
            _, paths = Twisted(_SCOUTS).likelihood_and_paths(space, observations, key, _SCOUTED_PATHS, proposal)
            mean = jax.lax.stop_gradient(paths.mean(axis=0).astype(start.mean.dtype))
            return start._replace(mean=jnp.where(jnp.isfinite(mean).all(), mean, start.mean))

        def again(guide: Guide, turn: Array) -> tuple[Guide, None]:
            begin = jax.lax.cond(turn == 0, lambda *_: start, scouted, jax.lax.stop_gradient(guide), turn)
            return approximate(space, observations, self.passes, begin, self.caution), None

        return jax.lax.scan(again, Guide.blank(start), jnp.arange(self.restarts + 1))[0]

    def guide(self, space: StateSpace, observations: Observations, start: Moments | None = None) -> Guide:
        """The Gaussian approximation, which depends on the model and the data alone. `start` is as in `approximate`."""
        guide = self._restarted(space, observations, start)
        return guide if self.look_ahead else backward_pass(space, observations, guide.centre, look_ahead=False)

    @scheduled
    def path_log_weight(self, space: StateSpace, observations: Observations, shocks: Path) -> Float[Array, ""]:
        """The log importance weight of the one path that the guide makes from standard normal noise."""
        # Restarts would make it jump with the parameters.
        guide = dataclasses.replace(self, restarts=0).guide(space, observations)
        path = guide.centre + deviations(guide, shocks)
        drawn = jax.vmap(draw_log_density)(guide.cholesky, shocks)
        drawn = jnp.where(date_indices(observations) < observed_length(observations), drawn, 0).sum()
        return path_log_density(space, observations, path[..., None])[0] - drawn

    def proposal(self, space: StateSpace, observations: Observations, start: Moments | None = None) -> Proposal:
        return _Guided(cast(self.guide(space, observations, start), self.dtype(space)), self.mirrored)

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

    def is_exact(self, space: StateSpace) -> bool:
        return not self.corrected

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
