"""The shape of every target and every MCMC kernel."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.numerics.devices import Each, Layout, as_key, spread
from jaxts.numerics.schedule import is_wide
from jaxts.samplers.monitor import Arrays

# States and kernels hold NumPy arrays on the host and JAX arrays once compiled, hence `Any`.
Position = Float[Any, " size"]


class Trials(NamedTuple):
    """A block of positions whose densities are wanted, each with the data of its random key.

    The rest allows a saving, which may be ignored. Trials with the same `chain` are adjacent. Once one has a log
    density above its `bar`, the chain has no use for the later ones. Chain -1 only fills up the block.
    """

    positions: Float[Any, "width size"]
    keys: Any
    bars: Float[Any, " width"]
    chains: Any

    @classmethod
    def of(cls, positions: np.ndarray, keys: np.ndarray) -> "Trials":
        """Trials that are all wanted."""
        return cls(positions, keys, np.full(len(keys), np.inf), np.zeros(len(keys), np.int32))


def wanted_densities(log_density: Callable[..., Array], items: Any, admitted: Any, trials: Trials) -> Any:
    """`log_density(*item)` for each trial. A CPU skips those that are not admitted, or that no chain will need."""

    def step(served: Any, trial: tuple[Any, ...]) -> tuple[Any, Any]:
        item, inside, bar, chain = trial
        wanted = inside & (chain >= 0) & (chain != served)
        value = jax.lax.cond(wanted, lambda: log_density(*item), lambda: jnp.array(-jnp.inf, float))
        return jnp.where(value > bar, chain, served), value

    if is_wide():
        return jnp.where(admitted, jax.vmap(log_density)(*items), -jnp.inf)
    return jax.lax.scan(step, jnp.int32(-1), (items, admitted, trials.bars, trials.chains))[1]


class Target(eqx.Module):
    """A log density, or the log of an unbiased estimate of a density."""

    @abc.abstractmethod
    def log_density(self, position: Position, key: PRNGKeyArray) -> Float[Array, ""]:
        """Minus infinity outside the prior, and NaN where the computation failed."""

    def describe(self, position: Position, log_density: Float[Array, ""]) -> dict[str, Array]:
        """What to record of a draw. Convergence is judged on `parameters`."""
        return {"parameters": position}

    @property
    def lanes(self) -> int:
        """How many positions a CPU should take at a time."""
        return 8

    def padded(self) -> Self:
        """The same target in the shapes for which to compile it."""
        return self

    def log_densities(self, trials: Trials) -> Float[Array, " width"]:
        """`log_density` for a block of trials."""
        return Each(_log_density)(self, (trials.positions, trials.keys))

    def estimates(self, positions: np.ndarray, keys: np.ndarray, layout: Layout) -> np.ndarray:
        """`log_density` for any number of positions, each with the data of its key, from the host."""
        return spread(_log_density, self.padded(), (positions, keys), layout, layout.block_size(64))

    def describe_all(self, positions: np.ndarray, log_densities: np.ndarray, layout: Layout) -> Arrays:
        """`describe` for any number of draws, from the host."""
        return spread(_describe, self.padded(), (positions, log_densities), layout, layout.block_size(64), brief=True)


def _log_density(target: Target, item: tuple[Position, Any]) -> Array:
    return target.log_density(item[0], as_key(item[1]))


def _describe(target: Target, item: tuple[Position, Array]) -> dict[str, Array]:
    return target.describe(*item)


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
