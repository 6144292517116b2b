"""A model's likelihood and posterior, as functions of its coordinates."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.data.panel import Panel
from jaxts.estimators.engine import Engine, log_densities
from jaxts.filters import CentralDifferenceKalman, Filter, Kalman, StateSpace, Twisted, named_filter
from jaxts.filters.gaussian import GaussianFilter
from jaxts.filters.observability import Observable
from jaxts.filters.state_space import Observations
from jaxts.numerics.devices import Layout
from jaxts.numerics.padding import padded
from jaxts.samplers.kernel import Position, Target, Trials
from jaxts.samplers.monitor import Arrays
from jaxts.specifications.base import Parameterization
from jaxts.specifications.floored import without_dates
from jaxts.specifications.table import Vector


def _finite_or_nan(value: Array) -> Array:
    return jnp.where(jnp.isfinite(value), value, jnp.nan)


class Posterior(Target):
    """The flat prior times a filter's likelihood. The prior's constant is left out.

    With `rough`, a Gaussian filter runs on the state space's cheaper stand-in, if it has one, and in
    `log_densities` so does any filter if the stand-in is close.
    """

    parameterization: Parameterization
    observations: Observations
    filter: Filter
    rough: bool = eqx.field(static=True, default=False)

    @property
    def gaussian_filter(self) -> GaussianFilter:
        """The filter if it is Gaussian, and otherwise the one from which a guide starts."""
        if isinstance(self.filter, GaussianFilter):
            return self.filter
        return Kalman() if is_linear(self.parameterization, quasi=True) else CentralDifferenceKalman()

    @property
    def lanes(self) -> int:
        return self.parameterization.lanes

    def log_densities(self, trials: Trials) -> Float[Array, " width"]:
        return log_densities(self, trials)

    def estimates(self, positions: np.ndarray, keys: np.ndarray, layout: Layout) -> np.ndarray:
        return Engine(self, layout).estimates(positions, keys)

    def describe_all(self, positions: np.ndarray, log_densities: np.ndarray, layout: Layout) -> Arrays:
        prior = Engine(self, layout).priors(positions)
        return {"parameters": prior.parameters, "loglik": log_densities - prior.log_jacobian}

    def padded(self) -> "Posterior":
        """The same density with empty dates added, so that code compiled for it serves next month's sample too."""
        observations = padded(self.observations, np.nan)
        return Posterior(without_dates(self.parameterization), observations, self.filter, self.rough)

    def space(self, parameters: Vector) -> StateSpace:
        """The state space at these parameters."""
        space = self.parameterization.model(parameters).state_space(self.parameterization.maturities)
        return (self.rough and space.rough()) or space

    def log_likelihood(self, parameters: Vector, key: PRNGKeyArray | None = None) -> Float[Array, ""]:
        """The filter's log-likelihood, or NaN."""
        return _finite_or_nan(self.filter.log_likelihood(self.space(parameters), self.observations, key))

    def _with_prior(self, position: Position, log_likelihood: Callable[[Vector], Array]) -> Float[Array, ""]:
        parameters, log_jacobian = self.parameterization.parameters(position)
        return jax.lax.cond(
            self.parameterization.admits(jax.lax.stop_gradient(parameters)),
            lambda: log_likelihood(parameters) + log_jacobian,
            lambda: jnp.array(-jnp.inf, jnp.float64),
        )

    def log_density(self, position: Position, key: PRNGKeyArray) -> Float[Array, ""]:
        return self._with_prior(position, lambda parameters: self.log_likelihood(parameters, key))

    def log_weight(self, position: Position, shocks: Array) -> Float[Array, ""]:
        """The same with the likelihood from the one importance path that this noise makes."""
        chosen = self.filter
        if not isinstance(chosen, Twisted):
            return self._with_prior(position, self.log_likelihood)
        return self._with_prior(
            position, lambda x: _finite_or_nan(chosen.path_log_weight(self.space(x), self.observations, shocks))
        )

    def describe(self, position: Position, log_density: Float[Array, ""]) -> dict[str, Array]:
        parameters, log_jacobian = self.parameterization.parameters(position)
        return {"parameters": parameters, "loglik": log_density - log_jacobian}


@functools.lru_cache(64)
def _linearity(structure: Any, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> tuple[bool, bool]:
    found = []

    def look(parameterization: Parameterization) -> None:
        space = parameterization.model(parameterization.table.lower).state_space(parameterization.maturities)
        found.append((space.linear, space.quasi().linear))

    jax.eval_shape(look, structure.unflatten(shapes))
    return found[0]


def is_linear(parameterization: Parameterization, quasi: bool = False) -> bool:
    """Whether the Kalman filter is exact for this kind of model, or if `quasi`, whether it applies at all."""
    leaves, structure = jax.tree.flatten(without_dates(parameterization))
    shapes = tuple(jax.ShapeDtypeStruct(np.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)
    return _linearity(structure, shapes)[quasi]


def check_filter(parameterization: Parameterization, panel: Panel, name: str | None) -> None:
    """Let a filter that does not suit every model refuse this one, without running it."""
    if name in ("kalman", "grid"):
        posterior = Posterior(parameterization, panel.yields, named_filter(name))
        jax.eval_shape(lambda vector: posterior.log_likelihood(vector), parameterization.table.lower)


def posterior_for(
    parameterization: Parameterization, panel: Panel, nonlinear: Filter, rough: bool = False
) -> Posterior:
    """The posterior by the Kalman filter where the filter given could do no better."""
    exact = is_linear(parameterization, isinstance(nonlinear, GaussianFilter)) and not isinstance(nonlinear, Observable)
    return Posterior(parameterization, panel.yields, Kalman() if exact else nonlinear, rough)


def exact_posterior(parameterization: Parameterization, panel: Panel, teaching: bool = False) -> Posterior:
    """The posterior by the default filter, with the particles for judging or for `teaching` an emulator."""
    particles = parameterization.teaching_particles if teaching else parameterization.judging_particles
    return posterior_for(parameterization, panel, Twisted(particles, **parameterization.guide_options()))
