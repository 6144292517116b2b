"""Coordinates in which the posterior of an affine short rate, `α + 1'x`, is one smooth hill.

The papers' parameters run off along ridges: `α` as the slowest root nears zero, and `Σ` as two roots meet. What the
data fix is the law of a few portfolios of yields (Joslin, Singleton and Zhu, 2011). So the coordinates are the shocks
of those portfolios, their physical drift around the sample's mean, and what `α` adds to the pricing drift.
"""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.numerics.linalg import dot, log_det_triangular, matmul, orthogonal_and_lower, solve_lower
from jaxts.specifications.coordinates.base import Coordinates
from jaxts.specifications.roots import SLOW, Roots
from jaxts.specifications.starts import fit_var, principal_weights
from jaxts.specifications.table import Table, Vector
from jaxts.units import periods_per_year, pricing_steps_per_year, whole_periods

_ALPHA_UNIT = 0.01  # a year: one percentage point, so that the coordinate is of order one


class Anchored(Coordinates):
    """`weights` make portfolios whose observed shocks have a unit covariance, and `mean` is their sample mean.

    Any parameter but a cell of `sigma` may be fixed. A fixed risk price belongs to the papers' factors, and so the
    drift is then theirs and not the portfolios'.
    """

    weights: Float[Any, "factors maturities"]
    mean: Float[Any, " factors"]
    periods: tuple[int, ...] = eqx.field(static=True)
    steps: int = eqx.field(static=True)
    form: str = eqx.field(static=True, default="distinct")

    @classmethod
    def of(cls, table: Table, panel: Panel, form: str = "distinct") -> "Anchored":
        """From the panel's principal components, in decimals per period."""
        steps, weights = (
            pricing_steps_per_year(panel.frequency),
            principal_weights(panel, math.isqrt(len(table.rows("f1")))),
        )
        mean, _, shocks = fit_var(panel.filled() @ weights / (100 * steps), periods_per_year(panel.frequency) / steps)
        whitener = np.linalg.inv(np.linalg.cholesky(shocks))
        periods = whole_periods(panel.maturities, panel.frequency)
        return cls(table, whitener @ weights.T, whitener @ mean, periods, steps, form)

    @property
    def _roots(self) -> Roots:
        return Roots(self.form, len(self.mean))

    @property
    def _turned(self) -> bool:
        """Whether the drift's coordinates are those of the portfolios."""
        return not any(name.startswith(("f0", "f1")) for name in self.table.fixed_names)

    def features(self, position: Vector, parameters: Vector) -> Vector:
        """Prices are smooth in the sum and the squared gap of the last two roots, even where those meet."""
        plain = [block.name in ("phi", "lower_bound", "bound_spread") for block, _ in self.table.entries]
        position = super().features(position, parameters)
        cells, pair = list(jnp.where(np.array(plain), parameters, position)), self.table.rows("phi")[1:][-2:]
        if len(pair) == 2 and self.table.free[pair].all():
            slower, faster = (parameters[row] for row in pair)
            cells[pair[0]], cells[pair[1]] = slower + faster, (faster - slower) ** 2
        return jnp.stack(cells)

    def _exposures(self, roots: Any) -> tuple[Any, Any]:
        """The portfolios' loadings on the factors, and the unit of α's coordinate. It takes NumPy or JAX."""
        arrays, shape = roots.__array_namespace__(), self._roots
        loadings = arrays.sum(self.weights[:, :, None] * shape.loadings(roots, np.array(self.periods))[None], axis=1)
        if shape.has_level:
            return loadings, 1.0
        return loadings, _ALPHA_UNIT / self.steps * arrays.prod(
            1 + SLOW / self.steps / roots[np.flatnonzero(shape.free)]
        )

    def parameters(self, position: Vector) -> tuple[Vector, Float[Array, ""]]:
        """The ranges of `alpha` and `sigma` are left to be walls.

        Given the roots, the Jacobian is block triangular. `alpha` is scaled by `unit`. The portfolios' shocks `S` have
        logs on their diagonal, and `S S' = B Σ Σ' B'` for the loadings `B`. A Cholesky factor's map to its matrix has
        the determinant `2ⁿ Π S_ii^(n - i)`, with `i` counted from zero, and the congruence has `|B|^(n + 1)`. Last,
        each row of the drift's slope is multiplied by `Σ⁻¹`. Rotations and shifts add nothing.
        """
        table = self.table
        vector, log_jacobian = table.constrain(position, skipped=("alpha", "sigma"))
        own, size = table.unpack(vector), len(self.mean)
        loadings, unit = self._exposures(jnp.diag(own["phi"]))
        shocks = jnp.tril(own["sigma"], -1) + jnp.diag(jnp.exp(jnp.diag(own["sigma"])))
        # The whitened portfolios are `turn Σ⁻¹ x`, for an orthogonal matrix `turn`.
        turn, inverse = orthogonal_and_lower(solve_lower(shocks, loadings))
        sigma, alpha = solve_lower(inverse, jnp.eye(size)), unit * own.get("alpha", 0)
        if "alpha" in table.fixed_names:
            alpha, unit = table.lower[table.rows("alpha")[0]], 1.0
        offset = solve_lower(shocks, alpha * self.weights.sum(axis=1) - self.mean)
        intercept, slope = own.get("f0", jnp.zeros(size)), own["f1"]
        if self._turned:
            intercept, slope = matmul(turn.T, intercept), matmul(turn.T, matmul(slope, turn))
        f0 = intercept + matmul(slope, matmul(turn.T, offset))
        f1 = matmul(slope, inverse) + matmul(inverse, self._roots.matrix(own["phi"]))
        powers, logs, inverse_logs = size - jnp.arange(size), jnp.diag(own["sigma"]), jnp.log(jnp.diag(inverse))
        log_loadings = logs.sum() + inverse_logs.sum()
        log_jacobian += jnp.log(unit) + logs.sum() + dot(powers, logs + inverse_logs) - (size + 1) * log_loadings
        log_jacobian += size * log_det_triangular(inverse)
        return table.replace(vector, {"alpha": alpha, "sigma": sigma, "f0": f0, "f1": f1}), log_jacobian

    def position(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        table = self.table
        blocks, position = table.unpack_host(parameters), table.unconstrain(parameters, margin)
        loadings, unit = self._exposures(np.diag(blocks["phi"]))
        turn, upper = np.linalg.qr((loadings @ blocks["sigma"]).T)
        turn, shocks = (turn * np.sign(np.diag(upper))).T, upper.T * np.sign(np.diag(upper))
        alpha, phi = blocks.get("alpha", 0), self._roots.matrix(blocks["phi"])
        offset = np.linalg.solve(shocks, alpha * self.weights.sum(axis=1) - self.mean)
        slope = (blocks["f1"] - np.linalg.solve(blocks["sigma"], phi)) @ blocks["sigma"]
        intercept = blocks.get("f0", 0) - slope @ turn.T @ offset
        if self._turned:
            intercept, slope = turn @ intercept, turn @ slope @ turn.T
        own = {"alpha": alpha / unit, "f0": intercept, "f1": slope}
        own["sigma"] = np.tril(shocks, -1) + np.diag(np.log(np.diag(shocks)))
        rows = np.concatenate([table.rows(name) for name in own])
        position[rows] = table.pack(blocks | own)[rows]
        return position
