"""Gathering the tables of several sources, and merging their series by date."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxts.data.dates import DATE_ORDERS
from jaxts.data.layout import Column, Table, find_table
from jaxts.data.sheets import file_sheets, frame_sheet
from jaxts.errors import InputError, require_choice

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Sources: TypeAlias = Source | Sequence[Source]
_ROUNDING = 1e-5


class Series(NamedTuple):
    """A column and its numbers."""

    column: Column
    values: np.ndarray


def read_tables(sources: Sources, date_order: str | None) -> list[Table]:
    """Every dated table. Each source must hold one."""
    require_choice("date order", date_order or DATE_ORDERS[0], DATE_ORDERS)
    tables = []
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if isinstance(source, pd.DataFrame | pd.Series):
            name, sheets = "The frame", [frame_sheet(source)] if len(source) else []
        elif isinstance(source, str | os.PathLike):
            name, sheets = str(source), file_sheets(Path(source))
        else:
            raise InputError(f"Give a file's name or a pandas frame, and not a {type(source).__name__}.")
        found = [table for sheet in sheets if (table := find_table(sheet, date_order)) and table.columns]
        if not found:
            raise InputError(
                f"{name} has no table of dates and numbers. Give a row for each date, such as 1990-01-31, under "
                "headings such as date,3m,10y."
            )
        tables += found
    if not tables:
        raise InputError("No file was given.")
    return tables


def merge(parts: list[Series], what: str) -> pd.Series:
    """One value for each date. Two different values for one date are refused, naming both."""
    dates = np.concatenate([part.column.dates for part in parts])
    values = np.concatenate([part.values for part in parts])
    known = np.flatnonzero(~np.isnan(values))
    known = known[np.argsort(dates[known], kind="stable")]
    repeated = dates[known][1:] == dates[known][:-1]
    clashes = np.flatnonzero(repeated & (np.abs(np.diff(values[known])) > _ROUNDING))
    if len(clashes):
        cells = [(part.column, index) for part in parts for index in range(len(part.values))]
        one, other = (f"{c.cells[i]} in {c.place(i)}" for c, i in (cells[k] for k in known[clashes[0] :][:2]))
        raise InputError(f"There are two values for {what} on one date: {one}, and {other}. Remove one of them.")
    known = known[np.append(True, ~repeated)[: len(known)]]
    return pd.Series(values[known], index=pd.DatetimeIndex(dates[known]))
