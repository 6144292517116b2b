"""The field's standard state-space models. Each is a `StateSpace` that can also draw its observations."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.filters.state_space import Cloud, Date, Observed, State, StateSpace
from jaxts.numerics.linalg import matmul
from jaxts.numerics.normal import Normal


class Autoregression(StateSpace):
    """A stationary state, `x⁺ = mean + persistence (x - mean) + shock_sd ε`."""

    mean: float
    persistence: float
    shock_sd: float

    def initial(self) -> Normal:
        return Normal(jnp.full(1, self.mean, float), self.shock_sd / jnp.sqrt(1 - self.persistence**2) * jnp.eye(1))

    def transition(self, previous: State, date: Date) -> Normal:
        return Normal(self.mean + self.persistence * (previous - self.mean), self.shock_sd * jnp.eye(1))


class Volatility(Autoregression):
    """Stochastic volatility: the state is the log variance of a normal return.

    Args:
        mean, persistence, shock_sd: Of the state's autoregression. The defaults are Pitt and Shephard's (1999).

    Example:
        >>> model = jaxts.suite.Volatility(persistence=0.9)
    """

    mean: float = -1.02
    persistence: float = 0.9702
    shock_sd: float = 0.178

    def observation(self, state: State, date: Date) -> tuple[Observed, Observed]:
        return jnp.zeros(1), jnp.exp(state / 2)

    def series_log_densities(self, states: Cloud, observed: Observed, date: Date) -> Float[Array, "series particles"]:
        return -0.5 * (states + observed[:, None] ** 2 * jnp.exp(-states) + np.log(2 * np.pi))


class Counts(Autoregression):
    """Poisson counts: the state is the log of their mean.

    Args:
        mean, persistence, shock_sd: Of the state's autoregression.

    Example:
        >>> model = jaxts.suite.Counts(mean=2.0)
    """

    mean: float = 1.0
    persistence: float = 0.9
    shock_sd: float = 0.3

    def observation(self, state: State, date: Date) -> tuple[Observed, Observed]:
        return jnp.exp(state), jnp.exp(state / 2)

    def series_log_densities(self, states: Cloud, observed: Observed, date: Date) -> Float[Array, "series particles"]:
        return observed[:, None] * states - jnp.exp(states) - gammaln(observed + 1)[:, None]

    def sample_observation(self, key: PRNGKeyArray, state: State, date: Date) -> Observed:
        return jax.random.poisson(key, jnp.exp(state)).astype(float)


class StudentErrors(Autoregression):
    """The state plus an error that has Student's law, and so outliers.

    Args:
        mean, persistence, shock_sd: Of the state's autoregression.
        scale, freedom: Of the error. It needs over two degrees of freedom.

    Example:
        >>> model = jaxts.suite.StudentErrors(freedom=5.0)
    """

    mean: float = 0.0
    persistence: float = 0.9
    shock_sd: float = 0.5
    scale: float = 0.5
    freedom: float = 3.0

    def observation(self, state: State, date: Date) -> tuple[Observed, Observed]:
        return state, jnp.full(1, self.scale * jnp.sqrt(self.freedom / (self.freedom - 2)))

    def series_log_densities(self, states: Cloud, observed: Observed, date: Date) -> Float[Array, "series particles"]:
        return jax.scipy.stats.t.logpdf(observed[:, None], self.freedom, states, self.scale)

    def sample_observation(self, key: PRNGKeyArray, state: State, date: Date) -> Observed:
        return state + self.scale * jax.random.t(key, self.freedom, (1,))


class Growth(StateSpace):
    """The growth model of Kitagawa (1987) and of Gordon, Salmond and Smith (1993). Its state's sign is hard to tell.

    The state moves to `x / 2 + 25 x / (1 + x²) + 8 cos(1.2 (date - 1))` plus a shock, and `x² / 20` is observed.

    Args:
        shock_sd, error_sd: The standard deviations of the shock and of the observation's error.

    Example:
        >>> model = jaxts.suite.Growth(shock_sd=1.0)
    """

    shock_sd: float = 10**0.5
    error_sd: float = 1.0

    def initial(self) -> Normal:
        return Normal(jnp.zeros(1), 2 * jnp.eye(1))

    def transition(self, previous: State, date: Date) -> Normal:
        mean = previous / 2 + 25 * previous / (1 + previous**2) + 8 * jnp.cos(1.2 * (date - 1.0))
        return Normal(mean, self.shock_sd * jnp.eye(1))

    def observation(self, state: State, date: Date) -> tuple[Observed, Observed]:
        return state**2 / 20, jnp.full(1, self.error_sd)


class LinearGaussian(StateSpace):
    """The model of Guarniero, Johansen and Lee (2017): a VAR with unit shocks, whose factors are seen with error.

    Args:
        factors: The state's dimension.
        coupling: Factor `j` moves factor `i` by `coupling ** (1 + |i - j|)`.
        error_sd: The standard deviation of each error.

    Example:
        >>> model = jaxts.suite.LinearGaussian(10)
    """

    factors: int = eqx.field(static=True, default=5)
    coupling: float = 0.42
    error_sd: float = 1.0

    @property
    def linear(self) -> bool:
        return True

    def initial(self) -> Normal:
        return Normal(jnp.zeros(self.factors), jnp.eye(self.factors))

    def transition(self, previous: State, date: Date) -> Normal:
        places = np.arange(self.factors)
        slope = self.coupling ** jnp.asarray(1.0 + np.abs(places[:, None] - places))
        return Normal(matmul(slope, previous), jnp.eye(self.factors))

    def observation(self, state: State, date: Date) -> tuple[Observed, Observed]:
        return state, jnp.full(self.factors, self.error_sd)


class Bearings(StateSpace):
    """Bearings-only tracking. The state is a ship's two speeds and two coordinates, and only its angle is seen.

    Shocks move the speeds alone, and so are singular. The defaults are those of Chopin and Papaspiliopoulos (2020).

    Args:
        shock_sd, error_sd: The standard deviations of a change in speed, and of the angle's error in radians.

    Example:
        >>> model = jaxts.suite.Bearings(error_sd=0.005)
    """

    shock_sd: float = 2e-4
    error_sd: float = 1e-3

    def initial(self) -> Normal:
        return Normal(jnp.array([3e-3, -3e-3, 1, 1]), self.shock_sd * jnp.diag(jnp.array([1.0, 1, 0, 0])))

    def transition(self, previous: State, date: Date) -> Normal:
        return Normal(jnp.concatenate([previous[:2], previous[:2] + previous[2:]]), self.initial().cholesky)

    def observation(self, state: State, date: Date) -> tuple[Observed, Observed]:
        return jnp.arctan2(state[3:], state[2:3]), jnp.full(1, self.error_sd)
