"""From a clean table of yields to a `Panel`."""

import os

import pandas as pd

from jaxts.data.calendar import date_range, infer_frequency, to_calendar
from jaxts.data.panel import Panel
from jaxts.units import Maturities, parse_maturities, parse_maturity


def read_yields(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    frequency: str | None = None,
    maturities: Maturities | None = None,
    start: object = None,
    end: object = None,
) -> Panel:
    """Read `date,3m,1y,...` in annual percent."""
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, index_col=0, parse_dates=True)
    frame = frame.rename(columns=parse_maturity).sort_index().sort_index(axis=1)
    frame = frame[sorted(parse_maturities(maturities))] if maturities else frame
    frequency = frequency or infer_frequency(pd.DatetimeIndex(frame.index)) or "monthly"
    first, last = date_range(start, end)
    frame = to_calendar(frame.loc[first:last], frequency)
    return Panel(pd.DatetimeIndex(frame.index), tuple(frame.columns), frame.to_numpy(), frequency)
