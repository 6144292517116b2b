"""The suite's cases: a model, a seeded sample from it, and the way to its exact likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxts.errors import require_choice, require_count, require_kind
from jaxts.filters import SQMC, Filter, StateSpace
from jaxts.filters.reference import Reference, find_reference
from jaxts.filters.state_space import date_indices
from jaxts.limits import MOST_DATES, require_seed
from jaxts.models import CIRModel, Dynamics, QuadraticModel, ShadowModel, ShortRate
from jaxts.models.simulation import simulate_states
from jaxts.suite.models import Bearings, Counts, Growth, LinearGaussian, StudentErrors, Volatility

_MATURITIES = "3m,1y,3y,5y,10y"


def _cir() -> StateSpace:
    """Weekly yields with one factor whose `2κθ/σ²` is 0.42, so that its density has a pole at zero."""
    kappa, theta, sigma, risk_price = jnp.array([[0.3], [0.01], [0.12], [-0.1]])
    return CIRModel("weekly", jnp.array(0.5), kappa, theta, sigma, risk_price).state_space(_MATURITIES)


def _quadratic() -> StateSpace:
    """Two factors, whose short rate averages 2% and spends years near its floor."""
    speeds, means = np.array([0.02, 0.2]), np.array([0.1, 0.01])
    return QuadraticModel(
        frequency="quarterly",
        error_sd=jnp.array(0.1),
        short_rate=ShortRate(jnp.array(0.0), jnp.zeros(2), jnp.array([[1, 0.9], [0.9, 1]])),
        risk_neutral=Dynamics(jnp.array(speeds * means), jnp.diag(1 - speeds)),
        physical=Dynamics(jnp.array([0.0025, 0]), jnp.diag(jnp.array([0.95, 0.9]))),
        shock_cholesky=0.011 * jnp.eye(2),
    ).state_space(_MATURITIES)


def _shadow() -> StateSpace:
    """Two factors, whose shadow rate averages 1% and spends years under its bound of zero."""
    return ShadowModel(
        "quarterly",
        jnp.array(0.1),
        ShortRate(jnp.array(0.012), jnp.ones(2), jnp.zeros((2, 2)), jnp.array(0.0)),
        Dynamics(jnp.zeros(2), jnp.diag(jnp.array([0.98, 0.8]))),
        Dynamics(jnp.array([-0.000475, 0]), jnp.diag(jnp.array([0.95, 0.85]))),
        jnp.array([[0.0012, 0], [-0.0004, 0.0012]]),
        pricing="wu-xia",
    ).state_space(_MATURITIES)


class _Design(NamedTuple):
    build: Callable[[], StateSpace]
    dates: int
    yardstick: Filter | None = None  # where neither the Kalman filter nor quadrature applies


_DESIGNS = {
    "volatility": _Design(Volatility, 750),
    "growth": _Design(Growth, 100),
    "counts": _Design(Counts, 200),
    "student": _Design(StudentErrors, 200),
    "linear-5": _Design(lambda: LinearGaussian(5), 100),
    "linear-20": _Design(lambda: LinearGaussian(20), 100),
    "bearings": _Design(Bearings, 50, SQMC(2**18)),
    "cir": _Design(_cir, 520),
    "quadratic": _Design(_quadratic, 120),
    "shadow": _Design(_shadow, 120),
}
CASES = tuple(_DESIGNS)


class Case(NamedTuple):
    """One of the suite's models, with a simulated sample and the states that made it.

    Args:
        name: One of `CASES`.
        space: The model.
        observations: By date and series.
        states: By date and factor.

    Example:
        >>> jaxts.suite.case("linear-5", dates=20).reference()
    """

    name: str
    space: StateSpace
    observations: Float[np.ndarray, "dates series"]
    states: Float[np.ndarray, "dates factors"]

    def reference(self) -> Reference:
        """The log-likelihood and its error, by the Kalman filter, by two grids that agree, or by a very long run."""
        return find_reference(self.space, self.observations, _DESIGNS[self.name].yardstick)


@eqx.filter_jit
def _simulated(space: StateSpace, key: jax.Array, dates: int) -> tuple[jax.Array, jax.Array]:
    first, later, errors = jax.random.split(key, 3)
    origin = space.sample_initial(first, 1).astype(float)
    states = jnp.concatenate([origin[None], simulate_states(space, origin, later, dates - 1)])[:, :, 0]
    seen = jax.vmap(space.sample_observation)(jax.random.split(errors, dates), states, date_indices(states))
    return seen, space.to_factors(states.T).T


def simulate(space: StateSpace, dates: int, seed: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Draw a sample from any state space.

    Args:
        space: The model. If its errors are not normal, it needs a method `sample_observation`.
        dates: The sample's length.
        seed: For the random numbers.

    Returns:
        The observations by date and series, and the states by date and factor.

    Example:
        >>> observations, states = jaxts.suite.simulate(jaxts.suite.Growth(), 100)
    """
    require_kind("simulate", space, StateSpace, "a StateSpace")
    require_count("The number of dates", dates, most=MOST_DATES)
    require_seed(seed)
    observations, states = _simulated(space, jax.random.key(seed), int(dates))
    return np.asarray(observations), np.asarray(states)


def case(name: str, dates: int | None = None, seed: int = 1) -> Case:
    """One of the suite's models, with a sample from it.

    Args:
        name: One of `CASES`.
        dates: The sample's length, if not the usual one for this model.
        seed: For the sample.

    Returns:
        A `Case`, with `space`, `observations`, `states` and `reference()`.

    Example:
        >>> growth = jaxts.suite.case("growth")
        >>> growth.observations.shape, growth.reference()
    """
    require_choice("model of the suite", name, CASES)
    space = _DESIGNS[name].build()
    return Case(name, space, *simulate(space, _DESIGNS[name].dates if dates is None else dates, seed))
