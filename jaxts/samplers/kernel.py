"""The shape of every target and every MCMC kernel."""

import abc
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.samplers.monitor import Arrays

# States and kernels hold NumPy arrays on the host and JAX arrays once compiled, hence `Any`.
Position = Float[Any, " size"]


class Target(eqx.Module):
    """A log density, or the log of an unbiased estimate of a density."""

    @abc.abstractmethod
    def log_density(self, position: Position, key: PRNGKeyArray) -> Float[Array, ""]:
        """Minus infinity outside the prior, and NaN where the computation failed."""

    def describe(self, position: Position, log_density: Float[Array, ""]) -> dict[str, Array]:
        """What to record of a draw. Convergence is judged on `parameters`."""
        return {"parameters": position}


class Kernel(eqx.Module):
    """One chain's transition. Its fields are its tuning, which all chains share."""

    @abc.abstractmethod
    def step(self, target: Any, state: Any, key: PRNGKeyArray) -> tuple[Any, dict[str, Array]]:
        """The next state, which has a `position` and a `log_density`, and this step's statistics."""

    def tune(self, latest: Arrays) -> Self:
        """Adjust step sizes to the latest chunk's statistics. It runs on the host."""
        return self

    def reshape(self, positions: Float[Any, "chains draws size"]) -> Self:
        """Adjust the proposal's shape to pooled draws. It runs on the host."""
        return self


def screened(log_density: Float[Array, ""]) -> tuple[Float[Array, ""], dict[str, Array]]:
    """A log density in which a failure is a rejection, and the counts of failures and walls."""
    outside = jnp.isneginf(log_density)
    failed = ~jnp.isfinite(log_density) & ~outside
    counts = {"failures": failed.astype(jnp.int16), "walls": outside.astype(jnp.int16)}
    return jnp.where(failed, -jnp.inf, log_density), counts
