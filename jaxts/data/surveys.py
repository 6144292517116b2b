"""Reading surveys: a table `date,variable,from,to,value`, or the Survey of Professional Forecasters."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxts.data import spf
from jaxts.data.containers import file_sheets
from jaxts.data.dates import read_dates
from jaxts.data.numbers import is_missing, read_number
from jaxts.data.sheets import Sheet, checked_encoding, frame_sheet
from jaxts.data.tables import Sources, as_list
from jaxts.errors import InputError, listed
from jaxts.units import maturity_label, parse_maturity

COLUMNS = ["date", "variable", "from", "to", "value", "series"]
INFLATION = "inflation"
KEY = COLUMNS[:4]
_LONGEST = 50  # years ahead
_HEADER_ROWS = 20  # that are searched for the headings
_FORM = "A survey file has the columns date,variable,from,to,value, as in 2025-02-15,3m,2026Q1,2026Q1,3.6."


def horizon_months(text: str) -> int | None:
    """The whole months in a horizon such as `6m`, or None for a calendar period."""
    if re.fullmatch(r"0+(?:\.0*)?[ymqwd]?", text):
        return 0
    return round(12 * parse_maturity(text)) if re.fullmatch(r"[\d.]+ ?[ymqwd]", text) else None


def moment(text: str, end: bool, now: pd.Timestamp) -> pd.Timestamp:
    """The day at whose close a window starts or ends, where horizons count from `now`."""
    if (months := horizon_months(text)) is not None:
        return now + pd.DateOffset(months=months)
    period = pd.Period(text)
    return period.end_time.normalize() if end else period.start_time - pd.Timedelta(days=1)


def _edge(text: str) -> str:
    """One end of a window, in the one spelling that is kept."""
    text = re.sub(r"^(\d{4})\.0+$", r"\1", text.lower())
    if (months := horizon_months(text)) is not None:
        return f"{months}m"
    try:
        if re.fullmatch(r"\d{4}(?:[-: ]?q[1-4]|-\d\d(?:-\d\d)?)?", text):
            return str(pd.Period(re.sub("[-: ]q", "q", text)))
    except ValueError:
        pass
    raise InputError(f"{text!r} is neither a horizon, such as 6m, nor a calendar period, such as 2027Q1 or 2027.")


def _variable(text: str) -> str:
    try:
        return INFLATION if text.lower() == INFLATION else maturity_label(parse_maturity(text))
    except InputError:
        raise InputError(f"the variable {text!r} is neither a maturity, such as 3m, nor inflation.") from None


def _number(text: str) -> float:
    if (value := read_number(text)) is None or not np.isfinite(value):
        raise InputError(f"{text!r} is not a number.")
    return value


def _table_row(date: pd.Timestamp, cells: dict[str, str]) -> Iterator[tuple[Any, ...]]:
    if is_missing(cells["value"]):
        return
    first, last = _edge(cells["from"] or cells["to"]), _edge(cells["to"] or cells["from"])
    start, end = moment(first, False, date), moment(last, True, date)
    if end < date:
        raise InputError(f"the survey of {date:%Y-%m-%d} is dated after its target, which ends in {last}.")
    if end < start or (end == start and horizon_months(first) is None):
        raise InputError(f"the target starts at {first}, which is after its end at {last}.")
    if end.year > date.year + _LONGEST:
        raise InputError(f"the target ends at {last}, which is more than {_LONGEST} years ahead.")
    yield date, _variable(cells["variable"]), first, last, _number(cells["value"]), cells.get("series", "")


def _spf_row(date: pd.Timestamp, cells: dict[str, str]) -> Iterator[tuple[Any, ...]]:
    for name, text in cells.items():
        if name.upper() in spf.FORECASTS and not is_missing(text):
            yield (*spf.forecast(name.upper(), date.to_period("Q"), _number(text)), name.upper())


def _rows(sheet: Sheet, date_order: str | None) -> Iterator[tuple[Any, ...]]:
    """A sheet's forecasts. It has none if its headings are neither a table's nor the SPF's."""
    for top, row in enumerate(sheet.rows[:_HEADER_ROWS]):  # noqa: B007
        names = [cell.lower() for cell in row]
        is_table, quarters = set(COLUMNS[:5]) <= set(names), {"year", "quarter"} <= set(names)
        if is_table or any(name.upper() in spf.FORECASTS for name in names):
            break
    else:
        return
    records = [dict(zip(names, [*row, *[""] * len(names)], strict=False)) for row in sheet.rows[top + 1 :]]
    numbers = sheet.numbers[top + 1 :]
    if not records:
        return
    texts = [each.get("date", each[names[0]]) for each in records]
    if quarters and not is_table:
        texts = [re.sub(r"\.0+\b", "", f"{each['year']} q{each['quarter']}") for each in records]
    dates = read_dates(texts, sheet.source, lambda row: f"row {numbers[row]}", date_order)[0]
    for number, date, text, cells in zip(numbers, dates, texts, records, strict=True):
        try:
            # A quarter's survey is taken in its middle.
            day = spf.taken_on(date.to_period("Q")) if "q" in text.lower() else date
            yield from (_table_row if is_table else _spf_row)(day, cells)
        except InputError as error:
            raise InputError(f"In {sheet.source}, row {number}: {error}") from None


def _source_rows(source: Any, date_order: str | None, encoding: str | None) -> list[tuple[Any, ...]]:
    if isinstance(source, pd.DataFrame):
        name, sheets = "The frame of surveys", [frame_sheet(source)] if len(source) else []
    elif isinstance(source, str | os.PathLike):
        name, sheets = str(source), file_sheets(Path(source), checked_encoding(encoding))
    else:
        raise InputError(f"Give the surveys as a file's name or a pandas frame, and not a {type(source).__name__}.")
    if not (rows := [row for sheet in sheets for row in _rows(sheet, date_order)]):
        raise InputError(
            f"{name} holds no forecasts of yields or inflation. {_FORM} The Survey of Professional Forecasters reads "
            "as it is handed out."
        )
    return rows


def chosen_series(columns: Any) -> list[str]:
    """The SPF's columns that a user named, as a list or with commas."""
    several = columns.split(",") if isinstance(columns, str) else columns if isinstance(columns, list | tuple) else []
    names = [str(name).strip().upper() for name in several]
    if not names or not set(names) <= set(spf.FORECASTS):
        raise InputError(f"--survey-columns takes some of {listed(list(spf.FORECASTS), 40)}, and not {columns!r}.")
    return names


def read_surveys(
    sources: Sources, *, columns: Any = None, date_order: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Read forecasts of yields or of inflation.

    Args:
        sources: A file or a frame, or a list of them.
        columns: Which columns of the Survey of Professional Forecasters to keep, as `"TBILL4,BILL10"`. By default all.
        date_order, encoding: As for `read_yields`.

    Returns:
        A row for each forecast: its `date`, its `variable`, its window `from` and `to`, its `value` in annual percent,
        continuously compounded, and the SPF's name for it as `series`.

    Example:
        >>> jaxts.data.read_surveys("spf.xlsx")  # doctest: +SKIP
    """
    rows = [row for each in as_list(sources) for row in _source_rows(each, date_order, encoding)]
    table = pd.DataFrame(rows, columns=COLUMNS)
    if columns is not None:
        found, table = table["series"].unique(), table[table["series"].isin(["", *chosen_series(columns)])]
        if table.empty:
            raise InputError(f"The surveys have none of the columns {columns}. They have {listed(list(found), 12)}.")
    if table.empty:
        raise InputError(f"No survey was given. {_FORM}")
    table = table.drop_duplicates([*KEY, "value", "series"]).sort_values(KEY, kind="stable")
    if (twice := table.duplicated([*KEY, "series"])).any():
        date, variable, first, last = table[twice].iloc[0][KEY]
        raise InputError(
            f"The surveys have two values for {variable} from {first} to {last}, dated {date:%Y-%m-%d}. Give either "
            "means or medians, and not both, nor each forecaster's answers."
        )
    return table.astype({"date": "datetime64[us]"}).reset_index(drop=True)
