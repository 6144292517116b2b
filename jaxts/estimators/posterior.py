"""A model's likelihood and posterior, as functions of its coordinates."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.data.panel import Panel
from jaxts.filters import Filter, Kalman, StateSpace, Twisted, named_filter
from jaxts.filters.gaussian import GaussianFilter
from jaxts.filters.observability import Observable
from jaxts.filters.state_space import Observations
from jaxts.samplers.kernel import Position, Target
from jaxts.specifications.base import Parameterization
from jaxts.specifications.table import Vector


def _finite_or_nan(value: Array) -> Array:
    return jnp.where(jnp.isfinite(value), value, jnp.nan)


class Posterior(Target):
    """The flat prior times a filter's likelihood. The prior's constant is left out."""

    parameterization: Parameterization
    observations: Observations
    filter: Filter

    def space(self, parameters: Vector) -> StateSpace:
        """The state space at these parameters."""
        return self.parameterization.model(parameters).state_space(self.parameterization.maturities)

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


def is_linear(parameterization: Parameterization, quasi: bool = False) -> bool:
    """Whether the Kalman filter is exact for this kind of model, or if `quasi`, whether it applies at all."""
    found = []

    def look(vector: Vector) -> None:
        space = parameterization.model(vector).state_space(parameterization.maturities)
        found.append((space.quasi() if quasi else space).linear)

    jax.eval_shape(look, parameterization.table.lower)
    return found[0]


def check_filter(parameterization: Parameterization, panel: Panel, name: str | None) -> None:
    """Let a filter that does not suit every model refuse this one, without running it."""
    if name in ("kalman", "grid"):
        posterior = Posterior(parameterization, panel.yields, named_filter(name))
        jax.eval_shape(lambda vector: posterior.log_likelihood(vector), parameterization.table.lower)


def posterior_for(parameterization: Parameterization, panel: Panel, nonlinear: Filter) -> Posterior:
    """The posterior by the Kalman filter where the filter given could do no better."""
    exact = is_linear(parameterization, isinstance(nonlinear, GaussianFilter)) and not isinstance(nonlinear, Observable)
    return Posterior(parameterization, panel.yields, Kalman() if exact else nonlinear)


def exact_posterior(parameterization: Parameterization, panel: Panel) -> Posterior:
    """The posterior by the default filter."""
    return posterior_for(parameterization, panel, Twisted(4 * parameterization.particles))
