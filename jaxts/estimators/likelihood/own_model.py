"""The posterior of a user's own state space."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxts.errors import InputError
from jaxts.estimators.likelihood.posterior import Posterior
from jaxts.filters import Kalman, StateSpace, Twisted
from jaxts.filters.base import checked_observations, require_cells_skipped
from jaxts.filters.safeguard import needs_safeguard
from jaxts.models.measurement import Measurement, Series
from jaxts.specifications.base import Builder
from jaxts.specifications.coordinates.holding import Holding
from jaxts.specifications.coordinates.supports import Supports
from jaxts.specifications.laws import VALID
from jaxts.specifications.prior import Prior, checked_fixed, checked_laws
from jaxts.specifications.table import Block, Table, Vector

Build = Callable[[dict[str, Any]], StateSpace]
_PROBES = 8  # draws from the prior at which the model is examined


class _Named(dict):
    """Parameters by name, which say what is wrong when a user's function asks for one that has no prior."""

    def __missing__(self, name: str) -> Any:
        raise InputError(f"build asks for {name!r}, which has no prior or fixed value. There are: {', '.join(self)}.")


class OwnBuilder(Builder):
    """Calls a user's function with the parameters by name."""

    build: Callable[[dict[str, Any]], Any] = eqx.field(static=True)

    def model(self, parameters: Vector) -> StateSpace:
        space = self.build(_Named(zip(self.table.names, parameters, strict=True)))
        if not isinstance(space, StateSpace):
            raise InputError(f"build must return a StateSpace, and it returned a {type(space).__name__}.")
        return space


def _checked_data(observations: Any) -> np.ndarray:
    try:
        data = np.array(observations, float)
    except (TypeError, ValueError):
        data = np.zeros(())
    if data.ndim not in (1, 2) or np.isinf(data).any() or not np.isfinite(data).any():
        raise InputError(
            "The observations must be numbers, with a row for each date and a column for each series, and with NaN "
            "where one is missing."
        )
    return data.reshape(len(data), -1)


def own_posterior(build: Build, observations: Any, priors: Mapping[str, str], fixed: Mapping[str, float]) -> Posterior:
    """The posterior by the default filter: Kalman's if the space says that it is linear, and otherwise `twisted`."""
    if not callable(build):
        raise InputError('build must be a function from the parameters, as {"rho": value}, to a StateSpace.')
    laws, values = checked_laws(priors), checked_fixed(fixed)
    if not laws:
        raise InputError(f'Give each parameter a prior, as in {{"rho": "beta(4,2)"}}. The laws are {VALID}.')
    if changed := [name for name in (*priors, *fixed) if name not in laws | values]:
        raise InputError(f"A parameter's name must be text without spaces, and {changed[0]!r} is not.")
    table = Table.of([Block.scalar(name, -math.inf, math.inf) for name in laws | values])
    prior = Prior.of(table, laws, values, derivable=())
    supports = Supports.of(prior.table)
    # A new function for each run, so that code compiled for an earlier one never serves after its globals have changed.
    builder = OwnBuilder(prior.table, lambda parameters: build(parameters))
    coordinates = Holding(prior.table, supports) if values else supports
    found = Posterior(builder, prior, coordinates, Measurement((Series(_checked_data(observations)),)), Kalman())
    try:
        found.look(lambda space: checked_observations(space, found.observations))
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "build and the state space must be pure JAX, since they get traced parameters: use jax.numpy and "
            f"jnp.where, and not NumPy, math, float or if. JAX said: {str(error).splitlines()[0]}"
        ) from error
    rows = prior.quantiles(np.random.default_rng(0).uniform(0.1, 0.9, (_PROBES, len(table.names))))[:, prior.table.free]
    missing = np.isnan(found.observations)
    if (missing.any(axis=1) & ~missing.all(axis=1)).any():
        require_cells_skipped(found.space(jnp.asarray(rows[0])), found.observations)
    if found.kind.linear:
        return found
    # The safeguard's pilot runs would take longer to compile than a simple model takes to estimate.
    doubted = jax.jit(lambda: jax.lax.map(lambda row: needs_safeguard(found.space(row), found.observations), rows))()
    return found.with_filter(Twisted(builder.particles, safeguard=bool(doubted.any())))


def fingerprint(posterior: Posterior) -> np.ndarray:
    """The model's three densities at one point, by date.

    A checkpoint cannot hold the function, but these tell it from others.
    """

    @jax.jit
    def densities(position: Vector) -> Any:
        space = posterior.space(posterior.parameters(position))
        first = space.initial().transform(jnp.full((posterior.kind.factors, 1), 0.3))

        def on(date: Any) -> Any:
            later = space.transition(first[:, 0], date).transform(jnp.full_like(first, 0.7))
            seen = space.observation_log_density(later, jnp.nanmax(posterior.observations, axis=0), date)
            moved = space.transition_log_density(later, first, date)
            return jnp.concatenate([space.initial_log_density(first), moved, seen, later[:, 0]])

        return jax.lax.map(on, jnp.arange(max(len(posterior.observations), 2), dtype=jnp.int32))

    return np.asarray(densities(np.linspace(0.1, 0.6, len(posterior.names))))
