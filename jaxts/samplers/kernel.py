"""The shape of every target and every MCMC kernel."""

import abc
import functools
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.numerics.devices import Each, Layout, Stage, as_key, in_blocks, spread
from jaxts.samplers.monitor import Arrays

# States and kernels hold NumPy arrays on the host and JAX arrays once compiled, hence `Any`.
Position = Float[Any, " size"]
Densities = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Density(eqx.Module):
    """A log density, or the log of an unbiased estimate of a density, as the host asks for it: at many positions.

    It is minus infinity outside the prior, and NaN where the computation failed.
    """

    @property
    def lanes(self) -> int:
        """How many positions one core computes side by side, in little more time than it takes for one."""
        return 8

    @abc.abstractmethod
    def batched(self, layout: Layout) -> Densities:
        """The function from rows of positions, and the data of random keys, to a log density for each key.

        Each position has one key. For repeated runs of a posterior, each may have the same number of keys in a row.
        """

    @abc.abstractmethod
    def describe_all(self, positions: np.ndarray, log_densities: np.ndarray, layout: Layout) -> Arrays:
        """What to record of these draws. Convergence is judged on `parameters`."""


class Target(Density):
    """A density that is a pure JAX function, and so can also be part of a compiled kernel."""

    @abc.abstractmethod
    def log_density(self, position: Position, key: PRNGKeyArray) -> Float[Array, ""]:
        """Its log at one position."""

    def describe(self, position: Position, log_density: Float[Array, ""]) -> dict[str, Array]:
        """What to record of one draw."""
        return {"parameters": position}

    @property
    def cheap(self) -> bool:
        """Whether it takes so little time that chains on a CPU should have it in their own compiled loop."""
        return True

    def log_densities(self, block: tuple[Float[Array, "width size"], Any]) -> Float[Array, " width"]:
        """`log_density` for a block of positions, each with the data of its key, in compiled code."""
        return Each(_log_density, lanes=self.lanes > 1)(self, block)

    def padded(self) -> Self:
        """The same target in the shapes for which to compile it."""
        return self

    def batched(self, layout: Layout) -> Densities:
        width = layout.block_size(self.lanes)

        def densities(positions: np.ndarray, keys: np.ndarray) -> np.ndarray:
            rows = np.repeat(positions, len(keys) // len(positions), axis=0)
            return in_blocks(stage(rows.shape[1]), (rows, keys), width, layout)

        @functools.cache
        def stage(size: int) -> Stage:
            block = (np.zeros((width, size)), np.zeros((width, 2), np.uint32))
            return Stage(Target.log_densities, self.padded(), block, layout)

        return densities

    def describe_all(self, positions: np.ndarray, log_densities: np.ndarray, layout: Layout) -> Arrays:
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
