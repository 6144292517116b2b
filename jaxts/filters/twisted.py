"""Particle filters whose proposal has seen the whole sample."""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.errors import require_count, require_number
from jaxts.filters.base import Likelihood, checked_observations
from jaxts.filters.laplace import Guide, Path, approximate, backward_pass, deviations, starting_filter
from jaxts.filters.particle import ParticleFilter, Request, unless_rounded_away
from jaxts.filters.proposal import Move, Proposal, Swarm, balanced_noise, cast
from jaxts.filters.ridge import Shear, along_ridges
from jaxts.filters.safeguard import (
    LOCAL,
    LOCAL_PROPOSAL,
    PILOT_PARTICLES,
    TEMPERING,
    Candidates,
    Doubts,
    Twisting,
    held,
    unresampled,
)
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
from jaxts.filters.tilting import Information
from jaxts.filters.variational import Sites, fit_sites, mode_filter, twist_from
from jaxts.limits import MOST_STEPS
from jaxts.numerics.fusion import once
from jaxts.numerics.lanes import in_turn
from jaxts.numerics.linalg import affine, matmul
from jaxts.numerics.normal import Moments, draw_log_density
from jaxts.numerics.schedule import scheduled

_SCOUTS, _SCOUTED_PATHS = 128, 4  # the particles of a restart, and the paths that it averages


class _Guided(Proposal):
    applies_look_ahead: ClassVar[bool] = True
    guide: Guide
    mirrored: bool = eqx.field(static=True)
    shear: Shear | None = None

    def _on(self, date: Date) -> Guide:
        return once(jax.tree.map(lambda values: values[date], self.guide))

    def typical(self, space: StateSpace) -> State:
        return self.guide.centre[0]

    def log_look_ahead(self, states: Cloud, date: Date) -> PerParticle:
        today = self._on(date)
        return today.log_look_ahead(states - today.centre[:, None])

    def prepare(self, like: Cloud, date: Date, keys: PRNGKeyArray) -> tuple[Guide, Guide, Cloud, Shear | None]:
        shocks = balanced_noise(keys[0], like, self.mirrored)
        return (
            self._on(date),
            self._on(jnp.maximum(date - 1, 0)),
            shocks,
            once(jax.tree.map(lambda x: x[date], self.shear)),
        )

    def move(self, space: StateSpace, memory: None, swarm: Swarm, observed: Observed, date: Date, keys: Any) -> Move:
        previous, (today, yesterday, shocks, shear) = swarm.states, keys
        before = previous - yesterday.centre[:, None]
        deviation = affine(today.shift, today.gain, before) + matmul(today.cholesky, shocks)
        deviation = deviation if shear is None else once(shear(once(deviation)))
        states = once(today.centre[:, None] + deviation)
        twist = today.log_look_ahead(deviation) - jnp.where(date == 0, 0, yesterday.log_look_ahead(before))
        log_ratio = space.state_log_density(states, previous, date) - draw_log_density(today.cholesky, shocks)
        return Move(states, log_ratio + twist)


class Twisted(ParticleFilter):
    """The ψ-auxiliary particle filter of Vihola, Helske and Franks (2020).

    It proposes from a Gaussian approximation of the states given all observations. The estimate is unbiased however
    good that is, and exact for a linear Gaussian model. The terms by date add up to the log-likelihood, but are not
    one-step predictive densities. Square-root factors get a proposal with their own shape at zero.

    Args:
        particles, resampling, threshold: As for any `ParticleFilter`.
        passes: The iterations that find the approximation.
        look_ahead: Whether the proposal uses later dates' observations too.
        caution: Widens the proposal in the directions that the observations say little of. Try 1 to 6.
        restarts: How often a small filter looks for a better path, from which the passes then begin again.
        safeguard: Whether to allow for what one Gaussian path misses. On your own model, pilot runs may then choose
            a wider proposal, or one that follows several modes. On a quadratic model it follows the fold at the floor.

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

    def __check_init__(self) -> None:
        require_count("passes", self.passes, most=MOST_STEPS)
        require_count("restarts", self.restarts, least=0, most=MOST_STEPS)
        require_number("The proposal's caution", self.caution, 0)

    def _scouted(
        self, space: StateSpace, observations: Observations, start: Moments, proposal: Any, turn: Any
    ) -> Moments:
        """A start at the mean of a small filter's paths. Its key is fixed, so the guide stays deterministic."""
        proposal, key = cast(proposal, self.dtype(space)), jax.random.key(turn)
        scout = Twisted(_SCOUTS).likelihood_and_paths
        paths = in_turn(lambda: scout(space, observations, key, _SCOUTED_PATHS, proposal)[1])
        mean = jax.lax.stop_gradient(paths.mean(axis=0).astype(start.mean.dtype))
        return start._replace(mean=jnp.where(jnp.isfinite(mean).all(), mean, start.mean))

    def _restarted(self, space: StateSpace, observations: Observations, start: Moments | None) -> Guide:
        if not self.restarts or space.linear:
            return approximate(space, observations, self.passes, start, self.caution)
        start = start or starting_filter(space).filtered(space.rough() or space, observations)

        def scouted(guide: Guide, turn: Array) -> Moments:
            return self._scouted(space, observations, start, _Guided(guide, False), turn)

        def again(guide: Guide, turn: Array) -> tuple[Guide, None]:
            begin = jax.lax.cond(turn == 0, lambda *_: start, scouted, jax.lax.stop_gradient(guide), turn)
            return approximate(space, observations, self.passes, begin, self.caution), None

        return jax.lax.scan(again, Guide.blank(start), jnp.arange(self.restarts + 1))[0]

    def _sites(self, space: StateSpace, observations: Observations) -> Sites:
        """The same for a user's model."""
        if not self.restarts or space.linear:
            return fit_sites(space, observations, self.passes)
        start = mode_filter(space, observations)

        def again(sites: Sites, turn: Array) -> tuple[Sites, None]:
            proposal = Twisting(twist_from(space, sites, caution=self.caution))
            begin = self._scouted(held(space), observations, start, held(proposal), turn)
            return fit_sites(space, observations, self.passes, begin), None

        return jax.lax.scan(again, fit_sites(space, observations, self.passes, start), jnp.arange(self.restarts))[0]

    def _safeguarded(self, space: StateSpace, observations: Observations) -> Proposal:
        sites = self._sites(space, observations)

        def twist(power: Any) -> Any:
            seen = Information(*(power * part for part in sites.seen))
            return twist_from(space, sites._replace(seen=seen), self.look_ahead, self.caution)

        if space.linear or not self.safeguard or not self.threshold:
            return Twisting(twist(1.0), mirrored=self.mirrored)
        twists = jax.lax.map(twist, jnp.array([1.0, TEMPERING]))
        return Candidates(twists, Doubts.about(jax.tree.map(lambda both: both[0], twists), space, observations))

    def choice(self, candidates: Candidates, space: StateSpace, observations: Observations) -> Array:
        """Which of the safeguard's proposals this filter uses."""
        pilot, request = (
            Twisted(PILOT_PARTICLES, threshold=1.0),
            Request(jax.random.key(0), observed_length(observations)),
        )

        def run(proposal: Proposal) -> Likelihood:
            return pilot._loop(cast(proposal, self.dtype(space)), held(space), observations, request)[0]

        return candidates.choose(run, self.particles)

    def _loop(
        self, proposal: Proposal, space: StateSpace, observations: Observations, request: Request
    ) -> tuple[Likelihood, Any]:
        if not isinstance(proposal, Candidates):
            return super()._loop(proposal, space, observations, request)
        choice = self.choice(proposal, space, observations)
        return jax.lax.cond(
            choice == LOCAL,
            lambda: dataclasses.replace(self, threshold=1.0)._loop(LOCAL_PROPOSAL, space, observations, request),
            lambda: self._loop(cast(proposal.path(choice), self.dtype(space)), space, observations, request),
        )

    def guide(self, space: StateSpace, observations: Observations, start: Moments | None = None) -> Guide:
        """The Gaussian approximation, which depends on the model and the data alone. `start` is as in `approximate`."""
        guide = self._restarted(space, observations, start)
        return guide if self.look_ahead else backward_pass(space, observations, guide.centre, look_ahead=False)

    @scheduled
    def path_log_weight(self, space: StateSpace, observations: Observations, shocks: Path) -> Float[Array, ""]:
        """The log importance weight of the one path that the guide makes from standard normal noise."""
        # Restarts and pilot runs would make it jump with the parameters.
        smooth = dataclasses.replace(self, restarts=0, safeguard=False)
        own = space.own_proposal(observations, None) if space.well_behaved else smooth._safeguarded(space, observations)
        if own is not None:
            return unless_rounded_away(unresampled(own, space, observations, shocks[..., None]), shocks.dtype).sum()
        guide = smooth.guide(space, observations)
        path = guide.centre + deviations(guide, shocks)
        drawn = jax.vmap(draw_log_density)(guide.cholesky, shocks)
        drawn = jnp.where(date_indices(observations) < observed_length(observations), drawn, 0).sum()
        return path_log_density(space, observations, path[..., None])[0] - drawn

    def proposal(self, space: StateSpace, observations: Observations, start: Moments | None = None) -> Proposal:
        if not space.well_behaved:
            return cast(self._safeguarded(space, checked_observations(space, observations)), self.dtype(space))
        if self.look_ahead and (own := space.own_proposal(observations, start)) is not None:
            return dataclasses.replace(own, mirrored=self.mirrored)
        guide, shear = self.guide(space, observations, start), None
        # The widening has kinks in the parameters, which a filter that never resamples must not have.
        if space.folds and self.safeguard and self.threshold and self.look_ahead and not self.caution:
            guide, shear = along_ridges(space, observations, guide)
        return cast(_Guided(guide, self.mirrored, shear), self.dtype(space))

    def filtered(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Moments:
        # Particles that have seen later dates sit in the wrong place for this purpose.
        myopic = Twisted(
            self.particles, self.resampling, passes=self.passes, look_ahead=False, safeguard=self.safeguard
        )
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
