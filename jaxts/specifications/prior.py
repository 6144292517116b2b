"""The prior: ranges, laws, restrictions and fixed cells.

Its density is flat inside the ranges and the restrictions, times the law of each parameter that has one. A law of a
*derived* quantity, such as the long-run rate, multiplies that too. So a new law reweights the flat prior's posterior
by exactly its density.
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.errors import InputError
from jaxts.specifications.laws import VALID, Law
from jaxts.specifications.table import Table, Vector, blocks_first

DERIVED = ("long_run_rate", "half_life")  # each is a method of a model
_LEAST_MASS = 1e-4  # a range that lies further than this into one tail of its law is a mistake, usually of units
_NOTED_CUT = 0.1  # the share of a law that a range may cut off unremarked


class Restriction(eqx.Module):
    """A condition on the whole model."""

    def slack(self, model: Any) -> dict[str, Array]:
        """How far the model is inside each part of the condition; negative if outside."""
        raise NotImplementedError


class Coupling(eqx.Module):
    """A factor of the density that ties several parameters together."""

    def weigh(self, blocks: dict[str, Array], model: Any) -> tuple[Float[Array, ""], Float[Array, " pulls"]]:
        """The factor's log, and any values that it makes independent standard normals."""
        raise NotImplementedError

    def from_shares(self, blocks: dict[str, Array], shares: dict[str, Array]) -> tuple[dict[str, Array], Array]:
        """For the prior's integral: any blocks that this factor confines to a tiny part of their ranges, laid over that
        part by their cells' `shares` from zero to one. Then the log of that map's determinant.
        """
        return {}, jnp.zeros(())


class Placed(eqx.Module):
    """One law, which each of some rows of the table follows independently."""

    rows: tuple[int, ...] = eqx.field(static=True)
    law: Law


class Weighed(NamedTuple):
    """What a prior says of one model.

    `log_density` leaves out the normalising constant, and is finite outside the prior too. `joint` is its part that
    is not a law of one parameter. `pulls` are the standardised values of all that has a law. `excess` is the distance
    outside the ranges and the derived laws' supports, and `slack` that inside each restriction.
    """

    log_density: Float[Array, ""]
    joint: Float[Array, ""]
    pulls: Float[Array, " laws"]
    excess: Float[Array, ""]
    slack: dict[str, Array]


class Prior(eqx.Module):
    """The `table` has the ranges and the fixed cells. `chosen` is whether the user gave any of the laws."""

    table: Table
    laws: tuple[Placed, ...] = ()
    derived: dict[str, Law] = eqx.field(default_factory=dict)
    restriction: Restriction | None = None
    coupling: Coupling | None = None
    chosen: bool = eqx.field(static=True, default=False)

    @classmethod
    def of(
        cls, table: Table, laws: Mapping[str, Law], fixed: Mapping[str, Any], derivable: Sequence[str] = DERIVED
    ) -> "Prior":
        """Apply a user's laws and fixed values, each named by a block or a cell, to a table's default ranges."""
        if not (laws or fixed):
            return cls(table)
        values, lower, upper = _fixed_values(table, fixed, derivable), np.array(table.lower), np.array(table.upper)
        lower[list(values)] = upper[list(values)] = list(values.values())
        owners: dict[int, str] = {}
        for name, _ in blocks_first({name: law for name, law in laws.items() if name not in derivable}):
            if not (rows := [row for row in table.find(name, "A prior", derivable) if row not in values]):
                raise InputError(f"{name} is both fixed and given a prior. Leave out one of the two.")
            owners |= dict.fromkeys(rows, name)
        for row, name in owners.items():
            lower[row], upper[row] = _range_under(laws[name], table.names[row], lower[row], upper[row])
        groups = {name: tuple(row for row in sorted(owners) if owners[row] == name) for name in laws}
        placed = tuple(Placed(rows, laws[name]) for name, rows in groups.items() if rows)
        derived = {name: law for name, law in laws.items() if name in derivable}
        return cls(table.narrowed(lower, upper, values), placed, derived, chosen=bool(laws))

    def weigh(self, parameters: Vector, model: Any) -> Weighed:
        """The prior at a vector of all the parameters, and the model that they make."""
        values = [(placed.law, parameters[np.array(placed.rows)]) for placed in self.laws]
        own = sum((law.log_density(each).sum() for law, each in values), jnp.zeros(()))
        joint, coupled = jnp.zeros(()), jnp.zeros(0)
        if self.coupling:
            joint, coupled = self.coupling.weigh(self.table.unpack(parameters), model)
        excess, slack = self.table.excess(parameters), self.restriction.slack(model) if self.restriction else {}
        for name, law in self.derived.items():
            value = getattr(model, name)()
            slack[name] = jnp.minimum(value - law.support[0], law.support[1] - value)
            joint, excess = joint + law.log_density(value), excess + jnp.maximum(-slack[name], 0)
            values.append((law, value[None]))
        pulls = jnp.concatenate([coupled, *(law.standardised(each) for law, each in values)])
        return Weighed(own + joint, joint, pulls, excess, slack)

    def by_row(self) -> dict[int, Law]:
        """The law of each parameter that has one."""
        return dict(sorted((row, placed.law) for placed in self.laws for row in placed.rows))

    def quantiles(self, shares: Float[np.ndarray, "*count parameters"]) -> Float[np.ndarray, "*count parameters"]:
        """Each parameter's quantile under its own law and range. Uniform shares give draws, before any restriction."""
        lower, upper = self.table.lower, self.table.upper
        with np.errstate(invalid="ignore"):
            found = lower + shares * (upper - lower)
        for row, law in self.by_row().items():
            found[..., row] = law.quantiles(shares[..., row], lower[row], upper[row])
        return found

    def log_mass(self) -> float:
        """The log integral of the parameters' own laws over the ranges. A flat parameter gives its range's width."""
        laws, ranges = self.by_row(), enumerate(zip(self.table.lower, self.table.upper, strict=True))
        free = [(row, ends) for row, ends in ranges if row not in self.table.fixed]
        return sum(math.log(laws[row].mass(*ends) if row in laws else ends[1] - ends[0]) for row, ends in free)

    def record(self) -> dict[str, Any]:
        """Each law with its arguments and its range, by parameter, for a fit's `priors`."""
        table = self.table
        ranges = {table.names[row]: (law, (table.lower[row], table.upper[row])) for row, law in self.by_row().items()}
        ranges |= {name: (law, law.support) for name, law in self.derived.items()}
        return {
            name: {"law": law.family, "arguments": law.numbers, "range": ends} for name, (law, ends) in ranges.items()
        }

    def cuts(self) -> list[str]:
        """A warning for each law of which a range cuts off much, other than by keeping a parameter positive."""
        notes = []
        for row, law in self.by_row().items():
            lower, upper = self.table.lower[row], self.table.upper[row]
            lost = (law.share_below(lower) if lower else 0) + 1 - law.share_below(upper)
            if lost > _NOTED_CUT:
                notes.append(
                    f"{self.table.names[row]} can only lie from {lower:g} to {upper:g}, which cuts off {lost:.0%} of "
                    f"its prior, {law}. Check the prior's units, or change the range with --bound."
                )
        return notes


def _range_under(law: Law, name: str, lower: float, upper: float) -> tuple[float, float]:
    """The part of a range that a law allows."""
    if min(law.share_below(upper), 1 - law.share_below(lower)) < _LEAST_MASS:
        raise InputError(
            f"The prior {law} has next to no mass where {name} can lie, from {lower:g} to {upper:g}. Give it in the "
            "units of the table of estimates, or change the range with --bound."
        )
    return max(lower, law.support[0]), min(upper, law.support[1])


def _fixed_values(table: Table, fixed: Mapping[str, Any], derivable: Sequence[str]) -> dict[int, float]:
    """The value of each fixed row."""
    values: dict[int, float] = {}
    for name, value in blocks_first(fixed):
        if name in derivable:
            raise InputError(f"{name} is derived from the parameters, and cannot be fixed. Give it a narrow prior.")
        rows, given = table.find(name, "A fixed value"), np.asarray(value, float)
        if given.ndim > 1 and given.shape == table.entries[rows[0]].block.shape:
            given = np.array([given[table.entries[row].cell] for row in rows])
        if given.shape not in ((), (1,), (len(rows),)):
            cells = ", ".join(table.names[row] for row in rows)
            raise InputError(f"To fix {name}, give one number, or one for each of {cells}.")
        values |= dict(zip(rows, np.broadcast_to(given, len(rows)).tolist(), strict=True))
    for row, value in values.items():
        if not table.lower[row] <= value <= table.upper[row]:
            raise InputError(
                f"{table.names[row]} cannot be fixed at {value:g}: its range is from {table.lower[row]:g} to "
                f"{table.upper[row]:g}. Use the units of the table of estimates, or change the range with --bound."
            )
    if len(values) == len(table.entries):
        raise InputError("Every parameter is fixed, so there is nothing to estimate. Leave at least one free.")
    return values


def checked_laws(priors: Any) -> dict[str, Law]:
    """The laws of a user's mapping from names to their written forms."""
    if not isinstance(priors, Mapping):
        raise InputError(f'priors must map names to laws, as in {{"error_sd": "gamma(2,10)"}}. The laws are {VALID}.')
    return {str(name).replace(" ", ""): Law.parse(text, name) for name, text in priors.items()}


def checked_fixed(fixed: Any) -> dict[str, Any]:
    """A user's fixed values, as numbers or lists of numbers."""
    if not isinstance(fixed, Mapping):
        raise InputError('fixed must map names to numbers, as in {"f1[1,2]": 0}.')
    checked = {}
    for name, value in fixed.items():
        try:
            numbers = np.asarray(value if isinstance(value, Real) or np.ndim(value) else math.nan, float)
        except (TypeError, ValueError):
            numbers = np.array(math.nan)
        if not np.isfinite(numbers).all():
            raise InputError(
                f"{name} must be fixed at a finite number, or at one for each of its cells, not {value!r}."
            )
        checked[str(name).replace(" ", "")] = numbers.tolist()
    return checked
