"""The names and ranges of a model's free parameters."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.errors import InputError

Vector = Float[Any, " parameters"]
Bounds = Mapping[str, tuple[float, float]]


class Block(NamedTuple):
    """The free cells of one scalar, vector or matrix, and their default range.

    `increasing` cells each exceed the one before. A block that is not `mapped` keeps its range as
    a wall, and has coordinates that are not logits. Starts may leave out an
    `optional` block, whose cells then begin at `start`. Draws at the ends of a `natural` range do no harm.
    """

    name: str
    shape: tuple[int, ...]
    cells: tuple[tuple[int, ...], ...]
    lower: float
    upper: float
    increasing: bool = False
    mapped: bool = True
    optional: bool = False
    start: float = 0.0
    natural: bool = False

    @classmethod
    def scalar(cls, name: str, lower: float, upper: float, **options: Any) -> "Block":
        """One number."""
        return cls(name, (), ((),), lower, upper, **options)

    @classmethod
    def vector(cls, name: str, size: int, lower: float, upper: float, **options: Any) -> "Block":
        """Every cell of a vector."""
        return cls(name, (size,), tuple((i,) for i in range(size)), lower, upper, **options)

    @classmethod
    def matrix(cls, name: str, size: int, part: str, lower: float, upper: float, **options: Any) -> "Block":
        """The `diagonal` of a square matrix, the cells `below` it, or `all`."""
        chosen = {"diagonal": np.eye(size), "below": np.tri(size, k=-1), "all": np.ones((size, size))}[part]
        return cls.where(name, chosen, lower, upper, **options)

    @classmethod
    def where(cls, name: str, chosen: np.ndarray, lower: float, upper: float, **options: Any) -> "Block":
        """The cells of an array that are chosen."""
        return cls(name, chosen.shape, tuple(map(tuple, np.argwhere(chosen).tolist())), lower, upper, **options)


def _cell_name(name: str, cell: tuple[int, ...]) -> str:
    return name + (f"[{','.join(str(i + 1) for i in cell)}]" if cell else "")


def named_cells(name: str, values: np.ndarray, chosen: Any = True) -> dict[str, float]:
    """An array's chosen cells, under their parameters' names."""
    places = map(tuple, np.argwhere(np.broadcast_to(chosen, values.shape)))
    return {_cell_name(name, place): values[place] for place in places}


def blocks_first(settings: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """A user's settings by name, with those of whole blocks first, so that one cell's setting overrides its block's."""
    return sorted(settings.items(), key=lambda item: "[" in str(item[0]))


class _Entry(NamedTuple):
    block: Block
    cell: tuple[int, ...]

    @property
    def name(self) -> str:
        return _cell_name(self.block.name, self.cell)


class Table(eqx.Module):
    """Lays blocks out in one vector, and maps their ranges to the real line by logits.

    The `fixed` rows are not estimated. Both ends of such a row's range are its value.
    """

    entries: tuple[_Entry, ...] = eqx.field(static=True)
    lower: Vector
    upper: Vector
    fixed: tuple[int, ...] = eqx.field(static=True, default=())

    @classmethod
    def of(cls, blocks: Sequence[Block], bounds: Iterable[Bounds] = ()) -> "Table":
        """Apply bounds in turn, each keyed by a block (`mu`) or by one parameter (`mu[2]`)."""
        order = [block.name for block in blocks]
        entries = [_Entry(block, cell) for block in blocks for cell in block.cells]
        entries.sort(key=lambda entry: (order.index(entry.block.name), entry.cell))
        ranges = np.array([(entry.block.lower, entry.block.upper) for entry in entries], float)
        table = cls(tuple(entries), ranges[:, 0], ranges[:, 1])
        for layer in bounds:
            for name, pair in blocks_first(layer):
                rows = table.find(name, "A bound")
                if len(pair) != 2 or not (all(map(math.isfinite, pair)) and pair[0] < pair[1]):
                    raise InputError(f"The bounds of {name} must be two finite numbers, the lower one first.")
                ranges[rows] = pair
        return cls(tuple(entries), ranges[:, 0], ranges[:, 1])

    def find(self, name: str, what: str, others: Sequence[str] = ()) -> list[int]:
        """The rows of a block or a cell that a user named. The message for an unknown name lists the `others` too."""
        wanted = str(name).replace(" ", "")
        if rows := [row for row, entry in enumerate(self.entries) if wanted in (entry.name, entry.block.name)]:
            return rows
        known = ", ".join(self.names) + (f"; and {' and '.join(others)} are derived from them" if others else "")
        raise InputError(f"{what} names {name!r}, which this model lacks. Its parameters are {known}.")

    def narrowed(self, lower: np.ndarray, upper: np.ndarray, fixed: Iterable[int] = ()) -> "Table":
        """The table with these ranges and fixed rows. An increasing cell cannot pass the range of the next one."""
        lower, upper, fixed = np.array(lower), np.array(upper), tuple(sorted(fixed))
        for before, row in reversed(self._predecessors()):
            if lower[before] >= upper[row] or (before in fixed and upper[before] > upper[row]):
                raise InputError(
                    f"{self.names[before]} must be less than {self.names[row]}, and their priors, bounds or fixed "
                    "values do not allow that."
                )
            upper[before] = min(upper[before], upper[row])
        return dataclasses.replace(self, lower=lower, upper=upper, fixed=fixed)

    @property
    def free(self) -> np.ndarray:
        """Which parameters are estimated."""
        return ~np.isin(np.arange(len(self.entries)), self.fixed)

    @property
    def free_names(self) -> list[str]:
        """The names of the parameters that are estimated."""
        return [name for name, free in zip(self.names, self.free, strict=True) if free]

    @property
    def fixed_names(self) -> list[str]:
        """The names of the others."""
        return [self.names[row] for row in self.fixed]

    def only_free(self, vector: Vector) -> Vector:
        """A vector without its fixed rows."""
        return vector[..., np.flatnonzero(self.free)] if self.fixed else vector

    def with_fixed(self, free: Vector) -> Vector:
        """The reverse: every parameter, from the free ones. It takes NumPy or JAX, and rows of vectors too."""
        if not self.fixed:
            return free
        arrays = np if isinstance(free, np.ndarray) and isinstance(self.lower, np.ndarray) else jnp
        return arrays.where(self.free, free[..., np.maximum(np.cumsum(self.free) - 1, 0)], self.lower)

    @property
    def names(self) -> list[str]:
        """Each parameter's name, as in the papers."""
        return [entry.name for entry in self.entries]

    def rows(self, name: str) -> np.ndarray:
        """Where a block's cells lie in the vector."""
        return np.array([i for i, entry in enumerate(self.entries) if entry.block.name == name], int)

    def _blocks(self) -> Iterable[Block]:
        return {block.name: block for block, _ in self.entries}.values()

    def _places(self) -> dict[str, np.ndarray]:
        """Each cell's row in the vector; one past the end for a cell that is not free."""
        places = {block.name: np.full(block.shape, len(self.entries)) for block in self._blocks()}
        for row, (block, cell) in enumerate(self.entries):
            places[block.name][cell] = row
        return places

    def unpack(self, vector: Vector) -> dict[str, Array]:
        """Each block as an array, with zeros in the cells that are not free."""
        padded = jnp.append(vector, 0.0)
        return {name: padded[index] for name, index in self._places().items()}

    def unpack_host(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """The same in NumPy."""
        padded = np.append(vector, 0.0)
        return {name: padded[index] for name, index in self._places().items()}

    def pack(self, blocks: Mapping[str, Any]) -> np.ndarray:
        """The reverse of `unpack`, on the host. One number fills a whole block."""
        given = {block.name: block.start for block in self._blocks() if block.optional} | dict(blocks)
        whole = {block.name: np.full(block.shape, given[block.name], float) for block in self._blocks()}
        return np.array([whole[block.name][cell] for block, cell in self.entries])

    def taken_from(self, values: Any) -> np.ndarray | None:
        """The vector of an earlier estimate's values by name, or None if that lacks any which is not optional."""
        if not all(entry.name in values or entry.block.optional for entry in self.entries):
            return None
        return np.array([values.get(entry.name, entry.block.start) for entry in self.entries])

    def replace(self, vector: Vector, blocks: Mapping[str, Array]) -> Vector:
        """The vector with some blocks taken from these arrays."""
        cells = [
            blocks[block.name][cell] if block.name in blocks else vector[i]
            for i, (block, cell) in enumerate(self.entries)
        ]
        return jnp.stack(cells)

    @property
    def mapped(self) -> np.ndarray:
        """Which parameters have logit coordinates."""
        return np.array([entry.block.mapped for entry in self.entries])

    def _predecessors(self) -> list[tuple[int, int]]:
        """Pairs of rows of which the second must exceed the first."""
        pairs: list[tuple[int, int]] = []
        last: dict[Block, int] = {}
        for row, (block, _) in enumerate(self.entries):
            if block.increasing:
                pairs += [(last[block], row)] if block in last else []
                last[block] = row
        return pairs

    def constrain(self, coordinates: Vector, skipped: tuple[str, ...] = ()) -> tuple[Vector, Float[Array, ""]]:
        """The parameters and the log Jacobian. Cells that are not mapped pass through, and so do `skipped` blocks.

        A cell is `lower + width s(z)` for the logistic function `s`, whose slope is `s(z) s(-z)`. The range of an
        increasing cell starts at the cell before, so the Jacobian is triangular, and its determinant is still the
        product of those slopes. A fixed cell has no width: it takes its value, and adds nothing.
        """
        mapped = self.mapped & np.array([entry.block.name not in skipped for entry in self.entries])
        shares, lower = jax.nn.sigmoid(coordinates), jnp.asarray(self.lower)
        for before, row in self._predecessors():
            reached = lower[before] + (self.upper[before] - lower[before]) * shares[before]
            lower = jnp.where(np.arange(len(lower)) == row, jnp.maximum(lower, reached), lower)
        width = self.upper - lower
        slopes = jnp.log(jnp.where(self.free, width, 1)) + jax.nn.log_sigmoid(coordinates)
        slopes = slopes + jax.nn.log_sigmoid(-coordinates)
        return jnp.where(mapped, lower + width * shares, coordinates), jnp.sum(jnp.where(mapped & self.free, slopes, 0))

    def unconstrain(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        """The reverse of `constrain`, on the host. A value within `margin` of a bound, or past it, moves in."""
        lower = np.array(self.lower)
        for before, row in self._predecessors():
            lower[row] = max(lower[row], lower[before], min(parameters[before], self.upper[before] * (1 - margin)))
        shares = (parameters - lower) / np.where(self.free, self.upper - lower, 1)
        shares = np.where(shares <= 0, margin, np.where(shares >= 1, 1 - margin, shares))
        return np.where(self.mapped, np.log(shares / (1 - shares)), parameters)

    def excess(self, parameters: Vector, units: Any = 1.0) -> Float[Array, ""]:
        """How far the parameters are outside their ranges, in all."""
        return jnp.sum((jnp.maximum(self.lower - parameters, 0) + jnp.maximum(parameters - self.upper, 0)) / units)

    def ordered(self, parameters: Vector) -> Array:
        """Whether the increasing cells increase."""
        return jnp.all(jnp.array([parameters[before] < parameters[row] for before, row in self._predecessors()], bool))
