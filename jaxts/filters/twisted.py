"""Particle filters whose proposal has seen the whole sample."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.errors import require_count, require_kind, require_number
from jaxts.filters.approximation import Approximation, Effort
from jaxts.filters.base import Likelihood, checked_observations
from jaxts.filters.particle import ParticleFilter, ParticleState, Request, unless_rounded_away
from jaxts.filters.proposal import Proposal, cast, held
from jaxts.filters.safeguard import LOCAL, LOCAL_PROPOSAL, PILOT_PARTICLES, Candidates, Variational
from jaxts.filters.state_space import Observations, Observed, StateSpace, observed_length
from jaxts.filters.twist import Path
from jaxts.limits import MOST_STEPS
from jaxts.numerics.lanes import in_turn
from jaxts.numerics.normal import Moments
from jaxts.numerics.schedule import scheduled

_SCOUTS, _SCOUTED_PATHS = 128, 4  # the particles of a restart, and the paths that it averages


class Twisted(ParticleFilter):
    """The ψ-auxiliary particle filter of Vihola, Helske and Franks (2020).

    It proposes from a Gaussian approximation of the states given all observations. The estimate is unbiased however
    good that is, and exact for a linear Gaussian model. The terms by date add up to the log-likelihood, but are not
    one-step predictive densities.

    Args:
        particles, resampling, threshold: As for any `ParticleFilter`.
        passes: The iterations that find the approximation.
        look_ahead: Whether the proposal uses later dates' observations too.
        caution: Widens the proposal in the directions that the observations say little of. Try 1 to 6.
        restarts: How often a small filter looks for a better path, from which the passes then begin again.
        safeguard: Whether to allow for what one Gaussian path misses. Under `Variational`, pilot runs may then choose
            a wider proposal, or one that follows several modes. Under `Laplace` it follows a fold, if there is one.
        approximation: `Variational()` or `Laplace()`. By default it is the one that the space names, or else the first.

    Example:
        >>> jaxts.filters.Twisted(64).log_likelihood(space, observations, jax.random.key(1))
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
    safeguard: bool = eqx.field(static=True, default=True, kw_only=True)
    approximation: Approximation | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        require_count("passes", self.passes, most=MOST_STEPS)
        require_count("restarts", self.restarts, least=0, most=MOST_STEPS)
        require_number("The proposal's caution", self.caution, 0)
        require_kind("approximation", self.approximation, Approximation | None, "Laplace() or Variational()")

    def approximation_for(self, space: StateSpace) -> Approximation:
        """The filter's own if it has one, then the space's, and otherwise the one that suits any space."""
        return self.approximation or space.approximation() or Variational()

    def _effort(self, space: StateSpace, observations: Observations) -> Effort:
        def scout(proposal: Proposal, turn: Array) -> Path:
            run, key = Twisted(_SCOUTS).likelihood_and_paths, jax.random.key(turn)
            proposal = cast(proposal, self.dtype(space))
            return in_turn(lambda: run(held(space), observations, key, _SCOUTED_PATHS, proposal)[1]).mean(axis=0)

        # A safeguard has kinks in the parameters, which a filter that never resamples must not have.
        safeguard = bool(self.safeguard and self.threshold)
        return Effort(self.passes, self.look_ahead, self.caution, self.restarts, safeguard, self.mirrored, scout)

    def choice(self, candidates: Candidates, space: StateSpace, observations: Observations) -> Array:
        """Which of the safeguard's proposals this filter uses."""
        pilot, request = (
            Twisted(PILOT_PARTICLES, threshold=1.0),
            Request(jax.random.key(0), observed_length(observations)),
        )

        def run(proposal: Proposal) -> Likelihood:
            return pilot._loop(cast(proposal, self.dtype(space)), held(space), observations, request)[0]

        return candidates.choose(run, self.particles)

    def _chosen(self, candidates: Candidates, choice: Array, space: StateSpace, run: Callable[..., Any]) -> Any:
        """`run` of the filter and the proposal that the pilots chose."""
        return jax.lax.cond(
            choice == LOCAL,
            lambda: run(dataclasses.replace(self, threshold=1.0), LOCAL_PROPOSAL),
            lambda: run(self, cast(candidates.path(choice), self.dtype(space))),
        )

    def _loop(
        self, proposal: Proposal, space: StateSpace, observations: Observations, request: Request
    ) -> tuple[Likelihood, Any]:
        if not isinstance(proposal, Candidates):
            return super()._loop(proposal, space, observations, request)
        choice = self.choice(proposal, space, observations)
        return self._chosen(proposal, choice, space, lambda own, each: own._loop(each, space, observations, request))

    def init(self, space: StateSpace, observations: Observations) -> ParticleState:
        state = super().init(space, observations)
        if not isinstance(state.proposal, Candidates):
            return state
        return state._replace(memory=self.choice(state.proposal, space, checked_observations(space, observations)))

    def step(
        self, space: StateSpace, state: ParticleState, observed: Observed, key: PRNGKeyArray | None = None
    ) -> tuple[ParticleState, Float[Array, ""]]:
        if not isinstance(state.proposal, Candidates):
            return super().step(space, state, observed, key)

        def run(own: Twisted, proposal: Proposal) -> tuple[ParticleState, Array]:
            later, term = own.step(space, state._replace(proposal=proposal, memory=None), observed, key)
            return state._replace(swarm=later.swarm, date=later.date), term

        return self._chosen(state.proposal, state.memory, space, run)

    @scheduled
    def path_log_weight(self, space: StateSpace, observations: Observations, shocks: Path) -> Float[Array, ""]:
        """The log importance weight of the one path that the proposal makes from standard normal noise."""
        # Restarts and pilot runs would make it jump with the parameters.
        smooth = self._effort(space, observations)._replace(restarts=0, safeguard=False)
        terms = self.approximation_for(space).path_log_weights(space, observations, smooth, shocks)
        return unless_rounded_away(terms, shocks.dtype).sum()

    def proposal(self, space: StateSpace, observations: Observations, start: Moments | None = None) -> Proposal:
        observations = checked_observations(space, observations)
        found = self.approximation_for(space).proposal(space, observations, self._effort(space, observations), start)
        return cast(found, self.dtype(space))

    def filtered(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Moments:
        # Particles that have seen later dates sit in the wrong place for this purpose.
        kept: dict[str, Any] = {name: getattr(self, name) for name in ("passes", "safeguard", "approximation")}
        myopic = Twisted(self.particles, self.resampling, look_ahead=False, **kept)
        return ParticleFilter.filtered(myopic, space, observations, key)


class Importance(Twisted):
    """Antithetic whole paths from the same proposal, never resampled.

    At a fixed key the estimate is smooth in the parameters, as gradients and optimisers want. A `corrected`
    log-likelihood has half its estimated variance added, which removes the logarithm's bias to first order
    (Durbin and Koopman, 1997). Its exponential is then no longer unbiased, so samplers must not use it.

    Args:
        particles: The paths.
        resampling: It has no effect while `threshold` is zero.
        threshold: Zero, so that it never resamples.
        passes: As for `Twisted`.
        look_ahead: As for `Twisted`.
        corrected: Whether to remove the logarithm's bias.
        caution: As for `Twisted`.
        restarts: As for `Twisted`.
        safeguard: It has no effect while `threshold` is zero.
        approximation: As for `Twisted`.

    Example:
        >>> chosen = jaxts.filters.Importance(500, corrected=True)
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
