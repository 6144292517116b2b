"""The portfolio form of Joslin, Singleton and Zhu (2011), whose roots may be real, repeated or complex.

Roots come in pairs `a ± √d`, after a single slow one if their number is odd. The model is smooth in `d` as it
passes through zero, where two real roots meet and turn complex. The quadratic model is `r = bound + s²`, as in
Goliński and Spencer (2024).
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxts.estimators.cross_section.portfolio import PortfolioForm

ROOTS = ("any", "real", "repeated", "complex")


class RootedForm(PortfolioForm):
    """`roots` can make all pairs `real`, or the fastest pair `repeated` or `complex`."""

    roots: str = eqx.field(static=True, default="any")

    def sizes(self) -> dict[str, int]:
        pairs, shared = self.factors // 2, super().sizes()
        own = {"single": self.factors % 2, "centres": pairs, "spreads": pairs - (self.roots == "repeated")}
        return own | {"level": 1, "constant": 0, "bound": shared["bound"], "shocks": shared["shocks"]}

    def _spreads(self, free: Any) -> Any:
        """`d` of each pair, from an array of NumPy or JAX."""
        arrays = free.__array_namespace__()
        if self.roots == "real":
            return free**2
        if self.roots == "complex":
            return arrays.append(free[:-1], -(free[-1] ** 2))
        return arrays.append(free, 0.0) if self.roots == "repeated" else free

    def moved(self, coordinates: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """The coordinates plus each row of small moves. Roots that are clearly apart move in a straight line."""
        apart = (self.labels() == "spreads") & (self.roots == "any") & (moves.std(axis=0) < 2 * coordinates)
        return coordinates + moves + np.divide(moves**2, 4 * coordinates, out=np.zeros_like(moves), where=apart)

    def roots_and_drift(self, coordinates: np.ndarray) -> tuple[np.ndarray, float]:
        """The roots per period in descending order, and `μ∞`: the long-run mean of `s` times one less the first."""
        blocks = {name: coordinates[self.labels() == name] for name in self.sizes()}
        spreads = np.sqrt(self._spreads(blocks["spreads"]).astype(complex))
        pairs = np.column_stack([blocks["centres"] - spreads, blocks["centres"] + spreads])
        speeds = np.concatenate([0.1 * blocks["single"], pairs.ravel()])
        mean = blocks["level"][0] / np.prod(speeds[: 2 - self.factors % 2]).real
        return np.sort_complex(1 - speeds / self.steps)[::-1], mean * speeds.real.min() / self.steps

    def _drift(self, blocks: dict[str, Array]) -> tuple[Array, Array]:
        size, single = self.factors, self.factors % 2
        speeds = jnp.concatenate([0.1 * blocks["single"], jnp.repeat(blocks["centres"], 2)])
        below = jnp.zeros(size - 1).at[single::2].set(self._spreads(blocks["spreads"]))
        drift = jnp.diag(below, k=-1) - jnp.diag(speeds) + np.eye(size, k=1)
        return drift / self.steps, blocks["level"] * np.eye(size)[1 - single] / self.steps

    def _root_blocks(self, speeds: np.ndarray, mean: float) -> dict[str, Any]:
        pairs = speeds[self.factors % 2 :].reshape(-1, 2)
        halves = (pairs[:, 1] - pairs[:, 0]) / 2
        spreads = halves if self.roots == "real" else halves**2
        if self.roots == "repeated":
            spreads = spreads[:-1]
        elif self.roots == "complex":
            spreads = np.append(spreads[:-1], halves[-1] / 2)
        level = mean * np.prod(speeds[: 2 - self.factors % 2])
        return {"single": 10 * speeds[0], "centres": pairs.mean(axis=1), "spreads": spreads, "level": level}
