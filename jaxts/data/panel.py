"""Yields by date and maturity."""

import dataclasses
import hashlib
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxts.errors import InputError
from jaxts.units import maturity_label, periods_per_year


def dated_csv(table: pd.DataFrame) -> str:
    """A table by date, in the form of every CSV that jaxts writes."""
    return table.to_csv(date_format="%Y-%m-%d", lineterminator="\n")


@dataclasses.dataclass(frozen=True, eq=False)
class Panel:
    """Continuously compounded zero yields in annual percent, with NaN where missing.

    Rows are consecutive periods, and `maturities` are ascending years. `notes` say what a reader
    took its input to be, and `warnings` what it doubted.
    """

    dates: pd.DatetimeIndex
    maturities: tuple[float, ...]
    yields: Float[np.ndarray, "dates maturities"]
    frequency: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        periods_per_year(self.frequency)
        object.__setattr__(self, "dates", pd.DatetimeIndex(self.dates, name="date", freq=None).as_unit("us"))
        object.__setattr__(self, "maturities", tuple(float(years) for years in self.maturities))
        object.__setattr__(self, "yields", np.array(self.yields, float, order="C"))
        if self.yields.shape != (len(self.dates), len(self.maturities)):
            raise InputError("The yields must have a row for each date and a column for each maturity.")
        if not (self.dates.is_monotonic_increasing and self.dates.is_unique and np.all(np.diff(self.maturities) > 0)):
            raise InputError("Dates and maturities must ascend. Panel.from_frame sorts them.")
        if np.isinf(self.yields).any() or np.isnan(self.yields).all():
            raise InputError("The yields must be finite or NaN, and not all NaN.")

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **options: Any) -> "Panel":
        """Read a pandas frame, with the options of `read_yields`."""
        from jaxts.data.read import read_yields

        return read_yields(frame, **options)

    @property
    def labels(self) -> list[str]:
        """The maturities as `3m`, `10y`."""
        return [maturity_label(years) for years in self.maturities]

    @property
    def iso_dates(self) -> tuple[str, ...]:
        """The dates as `1990-01-31`."""
        return tuple(self.dates.strftime("%Y-%m-%d"))

    def labelled(self, values: Any) -> pd.DataFrame:
        """An array of this panel's shape, with its dates and maturities."""
        return pd.DataFrame(np.array(values), index=self.dates, columns=self.labels)

    def to_frame(self) -> pd.DataFrame:
        """The yields, by date and maturity."""
        return self.labelled(self.yields)

    def to_csv(self) -> str:
        """Clean CSV, which reads back to the same numbers."""
        return dated_csv(self.to_frame())

    def fingerprint(self) -> str:
        """A digest that two panels share only if they hold the same data."""
        return hashlib.sha256((self.frequency + self.to_csv()).encode()).hexdigest()

    def filled(self) -> Float[np.ndarray, "dates maturities"]:
        """The yields with gaps interpolated across maturities and then dates, for starting values."""
        frame = pd.DataFrame(self.yields, columns=self.maturities)
        across = frame.interpolate(method="index", axis=1, limit_direction="both")
        # The interpolation's usual error, carried through each gap, keeps the curve's shape at its ends.
        for years in self.maturities:
            if frame[years].isna().any() and frame[years].notna().any():
                others = frame.drop(columns=years).reindex(columns=frame.columns)
                guess = others.interpolate(method="index", axis=1, limit_direction="both")[years]
                offset = (frame[years] - guess).interpolate(limit_direction="both")
                across[years] = frame[years].fillna(guess + offset).fillna(across[years])
        return across.interpolate(limit_direction="both").to_numpy()

    def __repr__(self) -> str:
        missing, labels = int(np.isnan(self.yields).sum()), self.labels
        maturities = (
            ", ".join(labels) if len(labels) <= 30 else f"{len(labels)} maturities from {labels[0]} to {labels[-1]}"
        )
        return (
            f"{len(self.dates)} {self.frequency} dates from {self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}, "
            f"at {maturities}, with {missing or 'no'} missing {'cell' if missing == 1 else 'cells'}"
        )
