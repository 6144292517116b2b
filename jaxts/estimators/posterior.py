"""A model's likelihood and posterior, as functions of its coordinates."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.data.panel import Panel
from jaxts.filters import Filter, Kalman, StateSpace, named_filter
from jaxts.samplers.kernel import Position, Target
from jaxts.specifications.base import Parameterization
from jaxts.specifications.table import Vector


class Posterior(Target):
    """The flat prior times a filter's likelihood. The prior's constant is left out."""

    parameterization: Parameterization
    observations: Any
    filter: Filter

    def space(self, parameters: Vector) -> StateSpace:
        """The state space at these parameters."""
        return self.parameterization.model(parameters).state_space(self.parameterization.maturities)

    def log_likelihood(self, parameters: Vector, key: PRNGKeyArray | None = None) -> Float[Array, ""]:
        """The filter's log-likelihood, or NaN."""
        value = self.filter.log_likelihood(self.space(parameters), self.observations, key)
        return jnp.where(jnp.isfinite(value), value, jnp.nan)

    def log_density(self, position: Position, key: PRNGKeyArray) -> Float[Array, ""]:
        parameters, log_jacobian = self.parameterization.parameters(position)
        return jax.lax.cond(
            self.parameterization.admits(parameters),
            lambda: self.log_likelihood(parameters, key) + log_jacobian,
            lambda: jnp.array(-jnp.inf, jnp.float64),
        )

    def describe(self, position: Position, log_density: Float[Array, ""]) -> dict[str, Array]:
        parameters, log_jacobian = self.parameterization.parameters(position)
        return {"parameters": parameters, "loglik": log_density - log_jacobian}


def is_linear(parameterization: Parameterization) -> bool:
    """Whether the Kalman filter is exact for this kind of model."""
    found = []

    def look(vector: Vector) -> None:
        found.append(parameterization.model(vector).state_space(parameterization.maturities).linear)

    jax.eval_shape(look, parameterization.table.lower)
    return found[0]


def check_filter(parameterization: Parameterization, panel: Panel, name: str | None) -> None:
    """Let a filter that does not suit every model refuse this one, without running it."""
    if name in ("kalman", "grid"):
        posterior = Posterior(parameterization, panel.yields, named_filter(name))
        jax.eval_shape(lambda vector: posterior.log_likelihood(vector), parameterization.table.lower)


def posterior_for(parameterization: Parameterization, panel: Panel, nonlinear: Filter) -> Posterior:
    """The posterior by the Kalman filter where that is exact, and otherwise by the filter given."""
    return Posterior(parameterization, panel.yields, Kalman() if is_linear(parameterization) else nonlinear)
