"""Filters that see one date ahead: the guided filter, the auxiliary filter, and sequential quasi-Monte Carlo."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, PRNGKeyArray

from jaxts.filters.defensive import blind_log_density, blind_shocks, mixed
from jaxts.filters.particle import ParticleFilter
from jaxts.filters.proposal import Proposal, cast
from jaxts.filters.state_space import (
    Cloud,
    Date,
    Observations,
    Observed,
    PerParticle,
    State,
    StateSpace,
    seen_log_density,
)
from jaxts.filters.tilting import Information, Tilt
from jaxts.numerics import noise
from jaxts.numerics.fusion import once


def _local(space: StateSpace, previous: State, observed: Observed, date: Date) -> tuple[State, Tilt, Information]:
    """One particle's predicted state, and its shocks given the observation, which is linearised there."""
    law = space.state_law(previous, date)
    seen = cast(Information(*space.observation_information(law.mean, observed, date)), previous.dtype)
    if not space.well_behaved:
        seen = jax.tree.map(lambda part: jnp.where(jnp.isfinite(part), part, 0), seen)
    return law.mean, Tilt.of(law.cholesky, seen), seen


class Local(Proposal):
    """Each particle's transition, updated on the date's observation. A share of them stay `blind` to it."""

    blind: float = eqx.field(static=True, default=0.0)

    def prepare(self, like: Cloud, date: Date, keys: PRNGKeyArray) -> Cloud:
        """A mixture's noise has a last row of chances, which choose its part.

        What is left of that chance serves as the first shock's too: quasi-random noise gains more in fewer dimensions.
        """
        if not 0 < self.blind < 1:
            return super().prepare(like, date, keys)
        points = noise.even_uniform(keys[0], like.shape[0], like.shape[1], like.dtype)
        chances, tiny = points[:1], jnp.finfo(like.dtype).epsneg
        rest = jnp.where(chances < self.blind, chances / self.blind, (1 - chances) / (1 - self.blind))
        return once(jnp.concatenate([ndtri(jnp.concatenate([jnp.minimum(rest, 1 - tiny), points[1:]])), chances]))

    def propose(
        self, space: StateSpace, previous: Cloud, observed: Observed, date: Date, shocks: Cloud
    ) -> tuple[Cloud, PerParticle]:
        if self.blind == 1:
            shocks = blind_shocks(space, shocks)
            return self.from_shocks(space, previous, date, shocks, blind_log_density(space, shocks))

        def draw(before: State, own: State) -> tuple[Array, Array]:
            tilt, gap = _local(space, before, observed, date)[1], jnp.zeros_like(before)[:, None]
            normal = own[: len(before), None]
            if not self.blind:
                return tilt.draw(gap, normal)[:, 0], tilt.noise_log_density(normal)[0]
            fitted = tilt.draw(gap, normal)
            found = mixed(space, fitted, lambda x: tilt.log_density(gap, x), normal, own[-1:], self.blind)
            return found[0][:, 0], found[1][0]

        return self.from_shocks(space, previous, date, *jax.vmap(draw, 1, (1, 0))(previous, shocks))


class OrderedLocal(Local):
    """The same for particles that are kept in order."""

    ordered: ClassVar[bool] = True


class _Foreseeing(Local):
    space: StateSpace = eqx.field(kw_only=True)
    observations: Observations = eqx.field(kw_only=True)

    def log_look_ahead(self, states: Cloud, date: Date) -> PerParticle:
        observed = self.observations[jnp.minimum(date + 1, len(self.observations) - 1)]

        def foreseen(state: State) -> Array:
            mean, tilt, seen = _local(self.space, state, observed, date + 1)
            at_mean = seen_log_density(self.space, mean[:, None], observed, date + 1)[0]
            return at_mean if self.blind == 1 else at_mean + tilt.log_mass(jnp.zeros_like(mean), seen)

        favour = jax.vmap(foreseen, 1)(states.astype(jnp.float64))
        # A particle with no favour at all could never be drawn, though its successors may count.
        return jax.lax.stop_gradient(jnp.where(jnp.isfinite(favour), favour, 0)).astype(states.dtype)


class Guided(ParticleFilter):
    """The locally optimal filter (Doucet, Godsill and Andrieu, 2000).

    Each particle is drawn from its transition given the date's observation. That is exact where the observation is
    linear with normal errors. Otherwise it is linearised at the particle's predicted state.

    Args:
        particles: Their number.
        resampling: `systematic`, `stratified`, `residual` or `multinomial`.
        threshold: The share of the particles to which their effective number falls before they are resampled.

    Example:
        >>> jaxts.filters.Guided(256).log_likelihood(space, observations, jax.random.key(1))
    """

    name: ClassVar[str] = "guided"

    def proposal(self, space: StateSpace, observations: Observations) -> Proposal:
        return Local()


class Auxiliary(ParticleFilter):
    """The auxiliary filter of Pitt and Shephard (1999), which resamples by how well particles foresee the next date.

    Its terms by date add up to the log-likelihood, but are not one-step predictive densities.

    Args:
        particles, resampling, threshold: As for `Guided`.
        guided: Whether it draws as `Guided` does, and looks ahead by the same linearisation. For a linear Gaussian
            model it is then fully adapted. If not, it draws from the transition, and looks at each predicted state.

    Example:
        >>> jaxts.filters.Auxiliary(256).log_likelihood(space, observations, jax.random.key(1))
    """

    name: ClassVar[str] = "auxiliary"
    predictive: ClassVar[bool] = False
    guided: bool = eqx.field(static=True, default=True, kw_only=True)

    def proposal(self, space: StateSpace, observations: Observations) -> Proposal:
        return _Foreseeing(0.0 if self.guided else 1.0, space=space, observations=observations)


class SQMC(ParticleFilter):
    """Sequential quasi-Monte Carlo (Gerber and Chopin, 2015).

    Particles are put in order along a Hilbert curve before they are resampled, and their shocks come from a randomly
    shifted low-discrepancy sequence. With few factors its variance falls faster than one over their number.

    Args:
        particles, resampling, threshold: As for `Guided`. The gain needs the default scheme and threshold.
        guided: Whether it draws as `Guided` does, and not from the transition.

    Example:
        >>> jaxts.filters.SQMC(256).log_likelihood(space, observations, jax.random.key(1))
    """

    name: ClassVar[str] = "sqmc"
    guided: bool = eqx.field(static=True, default=False, kw_only=True)

    def proposal(self, space: StateSpace, observations: Observations) -> Proposal:
        return OrderedLocal(0.0 if self.guided else 1.0)
