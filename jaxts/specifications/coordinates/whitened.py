"""Coordinates for chains on a quadratic model with several factors, in the triangular normalisation.

There the flat prior has most of its volume where the first shock hardly moves the short rate: `sigma[1,1]` shrinks
until `phi[i,1]` or `f1[i,1]` meets its range. With a diagonal `Φ` those models form a thin, curved shell, along which
chains barely move. These coordinates stay triangular, and measure each factor in units of its own shock: `e = Σ⁻¹x`.

Write the short rate as `α + |Ux|²`, with `Ψ = U'U` and `U` lower triangular. Under the pricing law the factors soon
reach a line, along which they drift slowly to `μ`. The *anchor* is the point of that line with a typical short rate.
The data fix the line and the drifts at the anchor, whereas `μ` and `f0` describe points far from any date's factors.
"""

import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.numerics.linalg import dot, log_det_triangular, matmul, solve_lower
from jaxts.specifications.coordinates.base import Coordinates, Images, Rows
from jaxts.specifications.coordinates.correlation import from_partials, partial_root, to_partials, unit_diagonal
from jaxts.specifications.coordinates.unfolded import flipped, from_cube_roots, to_cube_roots
from jaxts.specifications.starts import Sketch
from jaxts.specifications.table import Table, Vector
from jaxts.units import pricing_steps_per_year

_STILL = 5e-4  # a year: under this speed the slowest root has no hold on yields, and so neither has μ
_FLOOR_UNIT = 1e-4  # percent a year: the floor is this times its coordinate's cube, which is 10 at ten basis points


class _Line(NamedTuple):
    """`step` moves `e` along the line by one unit of `Ux`. `frame` is orthogonal, and its last column is that move."""

    step: Any
    frame: Any


def _line(speeds: Any, loadings: Any) -> _Line:
    """From the pricing law's `Σ⁻¹ΦΣ`, and `UΣ`. It takes NumPy or JAX."""
    arrays, size = speeds.__array_namespace__(), len(speeds)
    slow = [arrays.ones(())]
    for row in range(1, size):
        slow.append(sum(speeds[row, k] * slow[k] for k in range(row)) / (speeds[0, 0] - speeds[row, row]))
    columns = [*np.eye(size)[:-1], sum(loadings[:, k] * slow[k] for k in range(size))]
    length = arrays.sqrt(arrays.sum(columns[-1] ** 2))
    for k in reversed(range(size)):
        columns[k] = columns[k] / arrays.sqrt(arrays.sum(columns[k] ** 2))
        columns[:k] = [column - arrays.sum(column * columns[k]) * columns[k] for column in columns[:k]]
    return _Line(arrays.stack(slow) / length, arrays.stack(columns, axis=1))


class Whitened(Coordinates):
    """`built_in` is the parameters' table, with only the ranges that the coordinates build in.

    In the places of the parameters, the coordinates are:

    - `phi` below the diagonal: that of `Σ⁻¹ΦΣ`;
    - `psi`: its partial correlations, from the last factor to the first;
    - `mu`: the line's offsets from the origin, and last the pricing drift along it at the anchor;
    - `alpha`: the least short rate along the line's first offset, which with the first of `mu` makes polar coordinates;
    - `f0`, `f1`: the physical drift of `e` at the anchor, and its slope.

    `typical` is `|Ux|` along the line at the anchor, and `year` is one a year in the model's units.
    Of the parameters in that list, only `alpha`, `f0` and `f1` may be fixed. With `alpha` fixed, the first of `mu` is
    an offset like the others.
    """

    built_in: Table
    typical: Float[Any, ""]
    year: Float[Any, ""]

    @classmethod
    def of(cls, table: Table, panel: Panel) -> "Whitened":
        """Anchored at the panel's mean yield."""
        year = 1 / pricing_steps_per_year(panel.frequency)
        walled = [
            block.name in ("mu", "alpha") or (block.name == "phi" and len(set(cell)) == 2)
            for block, cell in table.entries
        ]
        entries = tuple(
            entry._replace(block=entry.block._replace(mapped=False)) if wall else entry
            for entry, wall in zip(table.entries, walled, strict=True)
        )
        psi = np.isin(np.arange(len(entries)), table.rows("psi"))
        built_in = Table(entries, np.where(psi, -1, table.lower), np.where(psi, 1, table.upper), table.fixed)
        above = np.nanmean(panel.yields) / 100 - min(np.nanmin(panel.yields) / 100, 0)
        return cls(table, built_in, np.sqrt(above * year), np.float64(year))

    @property
    def _rooted(self) -> np.ndarray:
        return np.isin(self.table.names, ["phi[1,1]"]) & self.table.free

    @property
    def factors(self) -> int:
        """The size of the state."""
        return len(self.table.rows("mu"))

    @property
    def _polar(self) -> bool:
        return "alpha" not in self.table.fixed_names

    def _units(self, slowest: Any) -> tuple[Any, Any, Any]:
        """Of the offsets, of the drift, and of the floor."""
        offset = 0.01 * self.year**0.5
        return offset, offset * 0.01 * self.year / (slowest + _STILL * self.year), _FLOOR_UNIT / 100 * self.year

    def parameters(self, position: Vector) -> tuple[Vector, Float[Array, ""]]:
        logits, log_jacobian = from_cube_roots(position, self._rooted)
        vector, more = self.built_in.constrain(logits)
        own, size = self.built_in.unpack(vector), self.factors
        speeds, scales = own["phi"], jnp.diag(own["sigma"])
        partials = own["psi"][::-1, ::-1].T
        psi, psi_jacobian = from_partials(partials)
        root = partial_root(partials)[::-1, ::-1].T
        line = _line(speeds, root * scales[None])
        offset_unit, drift_unit, floor_unit = self._units(speeds[0, 0])
        floor, share = floor_unit * own["alpha"] ** 3, jnp.tanh(own["mu"][0])
        beyond = drift_unit * own["mu"][-1]
        first = jnp.sqrt(floor) * share if self._polar else offset_unit * own["mu"][0]
        place = jnp.stack([first, *(offset_unit * own["mu"][1:-1]), self.typical + beyond])
        mu = solve_lower(root, matmul(line.frame, place))
        anchor = mu / scales - beyond * line.step
        blocks = {
            "phi": speeds * scales[:, None] / scales[None],
            "mu": mu,
            "f0": own["f0"] - matmul(speeds, mu / scales) - matmul(own["f1"], anchor),
            "f1": (own["f1"] + speeds) / scales[None],
            "psi": psi[::-1, ::-1],
        }
        blocks = flipped(blocks, jnp.where(mu < 0, -1.0, 1.0))
        blocks["alpha"] = self.table.lower[self.table.rows("alpha")[0]] + floor * (1 - share**2)
        # The map is triangular. Ψ's and μ's terms come first. Then `phi[i,j]` scales by σ_i / σ_j and each column of
        # `f1` by 1 / σ_j. The frame is orthogonal, and the polar pair's determinant is √floor (1 - share²) d floor.
        log_jacobian += more + psi_jacobian - log_det_triangular(root)
        log_jacobian += dot(2 * np.arange(size) + 1.0 - 2 * size, jnp.log(scales))
        log_jacobian += (size - 2) * jnp.log(offset_unit) + jnp.log(drift_unit)
        if self._polar:
            log_jacobian += jnp.log(3 * floor**1.5 / own["alpha"]) + jnp.log1p(-(share**2))
        else:
            log_jacobian += jnp.log(offset_unit)
        return self.table.replace(vector, blocks), log_jacobian

    def features(self, position: Vector, parameters: Vector) -> Vector:
        """The first column of `UΣ` replaces its length and direction, which count for little when it is short."""
        row = self.table.names.index
        columns, rest = list(position), parameters[row("sigma[1,1]")]
        for i in range(self.factors, 1, -1):
            angle = columns[row(f"psi[{i},1]")] / 2
            columns[row(f"psi[{i},1]")], rest = rest * jnp.tanh(angle), rest / jnp.cosh(angle)
        columns[row("sigma[1,1]")] = rest
        columns[row("mu[1]")] = rest * (jnp.tanh(columns[row("mu[1]")]) if self._polar else columns[row("mu[1]")])
        columns[row("alpha")] = columns[row("alpha")] ** 3
        for index in map(row, (f"phi[{i},{i}]" for i in range(1, self.factors + 1))):
            columns[index] = parameters[index]
        return jnp.stack(columns)

    def _signed(self, blocks: dict[str, np.ndarray], margin: float) -> np.ndarray:
        """The coordinates of the model with these signs of its factors."""
        scales = np.diag(blocks["sigma"])
        partials = to_partials(unit_diagonal(blocks)[::-1, ::-1])
        root = np.asarray(partial_root(partials, np))[::-1, ::-1].T
        speeds = blocks["phi"] * scales[None] / scales[:, None]
        line = _line(speeds, root * scales[None])
        offset_unit, drift_unit, floor_unit = self._units(max(speeds[0, 0], 0))
        place = line.frame.T @ root @ blocks["mu"]
        excess = max(blocks["alpha"] - self.table.lower[self.table.rows("alpha")[0]], margin * floor_unit)
        floor, beyond = excess + place[0] ** 2, place[-1] - self.typical
        slope, rest = blocks["f1"] * scales[None] - speeds, blocks["mu"] / scales
        first = np.arcsinh(place[0] / excess**0.5) if self._polar else place[0] / offset_unit
        own = blocks | {
            "phi": speeds,
            "mu": np.array([first, *place[1:-1] / offset_unit, beyond / drift_unit]),
            "alpha": np.cbrt(floor / floor_unit),
            "f0": blocks["f0"] + speeds @ rest + slope @ (rest - beyond * line.step),
            "f1": slope,
            "psi": partials[::-1, ::-1].T,
        }
        return to_cube_roots(self.built_in.unconstrain(self.built_in.pack(own), margin), self._rooted)

    def position(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        """Of the copies, the one whose factors each raise the short rate, where it usually is."""
        blocks = self.table.unpack_host(parameters)
        roots, vectors = np.linalg.eig(blocks["phi"])
        vectors = np.real(vectors[:, np.argsort(np.real(roots))])
        pulls = vectors.T @ unit_diagonal(blocks)
        signs = np.sign(np.diag(vectors)) * np.where(pulls @ vectors[:, 0] < 0, -1, 1)
        side = 1 if pulls[0] @ Sketch.from_blocks(blocks).physical_mean >= 0 else -1
        return self._signed(flipped(blocks, side * np.where(signs < 0, -1.0, 1.0)), margin)

    def _negated(self, point: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The copy with every factor negated, whose anchor lies on the other side of the floor."""
        own, blocks = self.table.unpack_host(point), self.table.unpack_host(parameters)
        speeds = np.tril(own["phi"], -1) + np.diag(np.diag(blocks["phi"]))
        root = partial_root(np.tanh(own["psi"] / 2)[::-1, ::-1].T, np)[::-1, ::-1].T
        step, across = _line(speeds, root @ blocks["sigma"]).step, 2 * self.typical
        own["mu"][-1] += across / self._units(speeds[0, 0])[1]
        return self.table.pack(own | {"mu": -own["mu"], "f0": across * own["f1"] @ step - own["f0"]})

    def images(self, positions: Rows, parameters: Rows) -> Images:
        with np.errstate(all="ignore"):
            negated = np.array([*map(self._negated, positions, parameters)])
        negated = np.where(np.isnan(negated), positions, negated)
        ones, copies = self.table.unpack_host(np.ones(positions.shape[1])), []
        for later in itertools.product((1.0, -1.0), repeat=self.factors - 1):
            signs = flipped(ones, np.array([1.0, *later]))
            signs["mu"][-1] = 1  # the line's direction turns with the factors
            copies += [self.table.pack(signs) * each for each in (positions, negated)]
        return np.array(copies)
