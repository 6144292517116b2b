"""New states for a space whose laws have a long lower tail, in which a grid can reach all of that tail."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts.filters.state_space import Cloud, Date, Observed, PerParticle, State, StateSpace
from jaxts.numerics.linalg import total, trailing
from jaxts.numerics.normal import Normal

_FROM, _RATE = 3.0, 0.2  # the tail begins so many units under zero, and is then drawn in by a cubic with this weight


class LongTailed(StateSpace):
    """`space`, whose state is this one's above zero, and falls with its cube far under zero.

    `units` are each state's scale there. A state whose unit is zero stays as it is.
    """

    space: StateSpace
    units: Float[Array, " factors"]

    @property
    def well_behaved(self) -> bool:
        return self.space.well_behaved

    def _stretched(self, states: Array) -> tuple[Array, Array]:
        """The space's own states, and the log Jacobian."""
        units = trailing(self.units, states)
        depth = -states / jnp.where(units > 0, units, 1) - _FROM
        soft = jnp.where(units > 0, jax.nn.softplus(depth), 0)
        return states - _RATE * units * soft**3, total(jnp.log1p(3 * _RATE * soft**2 * jax.nn.sigmoid(depth)))

    def to_factors(self, states: Array) -> Array:
        return self.space.to_factors(self._stretched(states)[0])

    def initial(self) -> Normal:
        return self.space.initial()

    def transition(self, previous: State, date: Date) -> Normal:
        return self.space.transition(self._stretched(previous)[0], date)

    def observation(self, state: State, date: Date) -> tuple[Observed, Observed]:
        return self.space.observation(self._stretched(state)[0], date)

    def observation_log_density(self, states: Cloud, observed: Observed, date: Date) -> PerParticle:
        return self.space.observation_log_density(self._stretched(states)[0], observed, date)

    def state_log_density(self, states: Cloud, previous: Cloud, date: Date) -> PerParticle:
        now, log_jacobian = self._stretched(states)
        return self.space.state_log_density(now, self._stretched(previous)[0], date) + log_jacobian
