"""Reading the dates of events, such as policy announcements, and their kinds."""

import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from jaxts.data.containers import file_sheets
from jaxts.data.dates import as_dates, date_parts, read_dates
from jaxts.data.numbers import is_missing, read_number
from jaxts.data.sheets import Sheet, checked_encoding, frame_sheet
from jaxts.errors import InputError

ANY_KIND = "event"
_KIND = re.compile(r"kind|type|description|event", re.IGNORECASE)


def _events(sheet: Sheet, date_order: str | None) -> pd.Series | None:
    """The first column of dates, with the column of kinds: that which is so headed, or else the first with text."""
    width = max(map(len, sheet.rows), default=0)
    rows = [[*row, *[""] * (width - len(row))] for row in sheet.rows]
    dated = [[bool(date_parts(cell)) for cell in row] for row in rows]
    if (top := next((place for place, row in enumerate(dated) if any(row)), None)) is None:
        return None
    column, headings, cells = (
        dated[top].index(True),
        rows[top - 1] if top else [""] * width,
        list(zip(*rows[top:], strict=True)),
    )
    dates = read_dates(cells[column], sheet.source, lambda row: f"row {sheet.numbers[top + row]}", date_order)[0]
    worded = [
        k for k in range(width) if k != column and any(read_number(x) is None and not is_missing(x) for x in cells[k])
    ]
    chosen = [k for k in range(width) if k != column and _KIND.fullmatch(headings[k])] or worded
    return pd.Series([kind or ANY_KIND for kind in cells[chosen[0]]] if chosen else ANY_KIND, dates.normalize())


def read_events(source: Any, date_order: str | None = None, encoding: str | None = None) -> pd.Series:
    """Each event's kind by its day, from a file, a frame, a series of kinds by date, or a list of dates.

    A day counts once. If it has several kinds, they are joined by a plus sign.
    """
    if isinstance(source, str | os.PathLike | pd.DataFrame):
        sheets = (
            [frame_sheet(source)]
            if isinstance(source, pd.DataFrame)
            else file_sheets(Path(source), checked_encoding(encoding))
        )
        found = [each for sheet in sheets if (each := _events(sheet, date_order)) is not None]
        if not found:
            raise InputError("The events have no column of dates. Give a table such as date,kind and 2008-12-16,cut.")
        kinds = pd.concat(found)
    else:
        days = source.index if isinstance(source, pd.Series) else source
        kinds = pd.Series(
            source.astype(str).to_numpy() if isinstance(source, pd.Series) else ANY_KIND,
            as_dates(days, "the events").normalize(),
        )
    return kinds.groupby(level=0).agg(lambda each: " + ".join(sorted(set(each)))).rename_axis("date")
