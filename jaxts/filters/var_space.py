"""A state space whose state follows a Gaussian VAR, with the fast forms of its densities."""

import abc

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.filters.state_space import (
    Cloud,
    Date,
    Observed,
    PerParticle,
    State,
    StateSpace,
    error_log_density,
    error_weights,
    filled,
)
from jaxts.numerics import noise
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import affine, matmul
from jaxts.numerics.normal import Normal, centred_log_density


class VarStateSpace(StateSpace):
    """`x⁺ = intercept + slope x + shock_cholesky ε`, seen through `fitted` with normal errors."""

    start: Normal
    intercept: Float[Array, " factors"]
    slope: Float[Array, "factors factors"]
    shock_cholesky: Float[Array, "factors factors"]
    error_sd: Float[Array, " series"]

    @abc.abstractmethod
    def fitted(self, states: Float[Array, "factors *batch"], date: Date) -> Float[Array, "series *batch"]:
        """The observations' mean at each state."""

    @property
    def well_behaved(self) -> bool:
        return True

    @property
    def normal_moves(self) -> bool:
        return True

    def initial(self) -> Normal:
        return self.start

    def transition(self, previous: State, date: Date) -> Normal:
        return Normal(affine(self.intercept, self.slope, previous), self.shock_cholesky)

    def observation(self, state: State, date: Date) -> tuple[Observed, Observed]:
        return self.fitted(state, date), self.error_sd

    def transition_log_density(self, states: Cloud, previous: Cloud, date: Date) -> PerParticle:
        return centred_log_density(self.shock_cholesky, states - affine(self.intercept, self.slope, previous))

    def observation_log_density(self, states: Cloud, observed: Observed, date: Date) -> PerParticle:
        return error_log_density(observed, self.fitted(states, date), self.error_sd)

    def sample_transition(self, key: PRNGKeyArray, previous: Cloud, date: Date) -> Cloud:
        shocks = noise.normal(key, previous.shape[0], previous.shape[1], previous.dtype)
        return affine(self.intercept, self.slope, previous) + matmul(self.shock_cholesky, shocks)

    def _step(self, date: Date) -> tuple[Array, Array, Array]:
        """The first date as one more step of a VAR, so that no loop needs a branch for it."""
        first = date == 0
        intercept = jnp.where(first, self.start.mean, self.intercept)
        cholesky = jnp.where(first, self.start.cholesky, self.shock_cholesky)
        return once((intercept, jnp.where(first, 0, self.slope), cholesky))

    def state_log_density(self, states: Cloud, previous: Cloud, date: Date) -> PerParticle:
        intercept, slope, cholesky = self._step(date)
        return centred_log_density(cholesky, states - affine(intercept, slope, previous))

    def linear_transition(self, previous: State, date: Date) -> tuple[Normal, Array]:
        intercept, slope, cholesky = self._step(date)
        return Normal(affine(intercept, slope, previous), cholesky), slope

    def observation_information(self, state: State, observed: Observed, date: Date) -> tuple[State, Array]:
        mean, sd, slope = self.linear_observation(state, date)
        columns = jnp.column_stack([slope, filled(observed) - mean]) * error_weights(observed, sd)[:, None]
        products = matmul(columns[:, :-1].T, columns)
        return products[:, -1], products[:, :-1]
