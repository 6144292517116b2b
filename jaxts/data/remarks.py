"""What the reader has to say of its input."""

import dataclasses
from typing import NamedTuple

from jaxts.data.columns import Column


class Reading(NamedTuple):
    """What one column of a file was taken for."""

    source: str
    heading: str
    taken_for: str


@dataclasses.dataclass
class Remarks:
    """`flat_dates` become a warning if they lie inside the sample."""

    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    flat_dates: list[object] = dataclasses.field(default_factory=list)  # whose par yields could not be bootstrapped
    taken_for: dict[Column, str] = dataclasses.field(default_factory=dict)

    def leave_out(self, columns: list[Column], reason: str) -> None:
        """Record why these columns are not used."""
        self.taken_for |= dict.fromkeys(columns, f"left out: {reason}")

    @property
    def readings(self) -> tuple[Reading, ...]:
        """A line for each column."""
        return tuple(Reading(column.source, column.label, text) for column, text in self.taken_for.items())
