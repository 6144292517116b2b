"""Finding the dated series in a sheet, be it wide, long or transposed."""

import dataclasses
import itertools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxts.data.dates import date_parts, read_dates
from jaxts.data.labels import maturity_in
from jaxts.data.numbers import MISSING, is_number, read_number
from jaxts.data.sheets import Sheet
from jaxts.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """One series as it stands in a file. `headings` pairs each heading with the name of its row."""

    source: str
    headings: list[tuple[str, str]]
    dates: pd.DatetimeIndex
    cells: np.ndarray
    numbers: np.ndarray
    axes: tuple[str, str] = ("row", "column")

    @property
    def label(self) -> str:
        """The heading by which messages name it."""
        texts = [text for _, text in self.headings if text] or [""]
        named = [text for text in texts if maturity_in(text)]
        return min(named, key=len) if named else texts[0] if len(texts) > 2 else texts[-1]

    @property
    def name(self) -> str:
        """Its name, if it holds no yields: the heading in the row that heads the dates too, and not a unit below."""
        beside_dates = [text for row, text in self.headings if text and row.lower() in ("date", "dates", "month")]
        return beside_dates[-1] if beside_dates else self.label

    @property
    def text(self) -> str:
        """All its headings."""
        return " ".join(text for _, text in self.headings)

    def place(self, index: int) -> str:
        """Where a cell is."""
        across, down = self.axes
        return f"{self.source}, {across} {self.numbers[index]} ({self.dates[index]:%Y-%m-%d}), {down} {self.label!r}"

    def values(self) -> np.ndarray:
        """The numbers, with NaN where missing. Other text is refused."""
        codes, texts = pd.factorize(self.cells)
        numbers = [read_number(text) for text in texts]
        if None in numbers:
            index = int(np.argmax(codes == numbers.index(None)))
            raise InputError(
                f"In {self.place(index)}: {self.cells[index]!r} is not a number. Correct or empty the cell."
            )
        return np.array(numbers, float)[codes]


class Table(NamedTuple):
    """A sheet's series, the text around them, and what the reader has to say."""

    columns: list[Column]
    title: str
    notes: list[str]
    warnings: list[str]


def _date_score(cells: list[str]) -> float:
    """How many cells are dates. Serial numbers count for less, as they might be anything."""
    return sum(0 if parts is None else 0.6 if "serial" in parts else 1 for parts in map(date_parts, cells))


def _joined_dates(rows: list[list[str]]) -> list[list[str]]:
    """Put separate columns of year, month or quarter, and day together."""
    for at, row in enumerate(rows[:30]):
        names = [cell.lower() for cell in row]
        if "year" in names and {"month", "quarter"} & set(names) and "date" not in names:
            parts = [
                names.index(name)
                for name in ("year", "month" if "month" in names else "quarter", "day")
                if name in names
            ]
            mark = "-" if "month" in names else "Q"

            def join(cells: list[str], parts: list[int] = parts, mark: str = mark) -> list[str]:
                date = mark.join(cells[i].removesuffix(".0").lstrip("Qq") for i in parts if i < len(cells))
                return [date, *(cell for i, cell in enumerate(cells) if i not in parts)]

            return rows[:at] + [join(cells) for cells in rows[at:]]
    return rows


def _orient(sheet: Sheet) -> tuple[Sheet, int, tuple[str, str]] | None:
    """The sheet with its dates running down, their column, and the names of the axes."""
    rows = _joined_dates(sheet.rows)
    sample = rows[:60] + rows[60 :: max(1, len(rows) // 100)]
    down = [_date_score(list(cells)) for cells in itertools.islice(itertools.zip_longest(*sample, fillvalue=""), 400)]
    across = [_date_score(row[:200]) for row in rows[:40]]
    if not rows or max(down) == 0:
        return None
    if max(across) > max(*down, 1):
        first = across.index(max(across))
        titles = [cell for row in rows[:first] for cell in row if cell]
        body = [row for row in rows[first:] if sum(map(bool, row)) > 1 or maturity_in(row[0])]
        turned = [list(cells) for cells in itertools.zip_longest(*body, fillvalue="")]
        return (
            Sheet(sheet.source, turned, list(range(1, len(turned) + 1)), " ".join([sheet.title, *titles])),
            0,
            ("column", "row"),
        )
    return (
        sheet._replace(rows=rows),
        next(i for i, score in enumerate(down) if score >= 0.9 * max(down)),
        ("row", "column"),
    )


def _holds_numbers(row: list[str], at: int) -> bool:
    return any(is_number(cell) for index, cell in enumerate(row) if index != at)


def _body(sheet: Sheet, at: int, axis: str) -> tuple[list[int], list[str]]:
    """Which rows are data. Notes above and below are not; a row of numbers without a date is refused."""
    cells = [row[at] if at < len(row) else "" for row in sheet.rows]
    known = {cell: date_parts(cell) is not None for cell in set(cells)}
    dated = [index for index, cell in enumerate(cells) if known[cell]]
    start = next((index for index in dated if _holds_numbers(sheet.rows[index], at)), dated[0])
    while start and known[cells[start - 1]]:
        start -= 1
    notes, headers = [], sheet.rows[:start]
    for index in range(max(start - 1, 0), len(cells)):
        row, cell = sheet.rows[index], cells[index]
        if known[cell] or (index >= start and row in headers):
            continue
        place = f"{sheet.source}, {axis} {sheet.numbers[index]}"
        inside = start < index < dated[-1]
        if inside and any(maturity_in(text) for text in row[1:]):
            raise InputError(f"In {place}, new headings start. Put each table in a file of its own, and give them all.")
        if _holds_numbers(row, at) and (inside or cell[:1].isdigit() or (index > start and not cell)):
            raise InputError(f"In {place}: {cell!r} is not a date. Correct it, or remove that {axis}.")
        if index > start and _holds_numbers(row, at):
            notes.append(f"Left out {place} ({cell!r}), which has no date.")
    return [index for index in dated if index >= start], notes


def _can_be_key(column: Column) -> bool:
    """Numbers that vary, one to a date, are a series, though its name be `term spread` or `average maturity`."""
    repeats = len(np.unique(column.dates)) < len(column.dates)
    return repeats or len({cell for cell in column.cells if is_number(cell)}) < 2


def _long(columns: list[Column]) -> list[Column]:
    """Turn columns of maturity and value into a column for each maturity; leave a wide table alone."""
    if any(maturity_in(text) for column in columns for _, text in column.headings):
        return columns

    def named(pattern: str) -> list[Column]:
        return [column for column in columns if re.search(pattern, column.text.lower())]

    labelled = [column for column in columns if all(maturity_in(cell) for cell in column.cells[:50])]
    keys = labelled or list(
        filter(_can_be_key, named(r"maturit|tenor|laufzeit|^(term|months|years|series|variable|name)\b"))
    )
    if not keys:
        return columns
    numeric = [column for column in columns if column not in keys and any(map(is_number, column.cells[:500]))]
    values = numeric if len(numeric) == 1 else [c for c in named(r"value|yield|rate|wert") if c in numeric]
    if len(values) != 1:
        names = ", ".join(repr(column.label) for column in numeric) or "none"
        raise InputError(f"{keys[0].source} is a long table, which needs one column of values. It has: {names}.")
    key, value = keys[0], values[0]
    return [
        Column(
            value.source,
            [("", value.text), (key.text, str(label))],
            value.dates[rows],
            value.cells[rows],
            value.numbers[rows],
        )
        for label, rows in pd.Series(key.cells).groupby(key.cells, sort=False).indices.items()
    ]


def find_table(sheet: Sheet, date_order: str | None) -> Table | None:
    """The sheet's dated series, or None if it has no dates."""
    if (oriented := _orient(sheet)) is None:
        return None
    sheet, at, axes = oriented
    kept, notes = _body(sheet, at, axes[0])
    rows = [sheet.rows[i] for i in kept]
    numbers = np.array(sheet.numbers)[kept]
    above = sheet.rows[: kept[0]]
    width, warnings = max(map(len, rows + above[-1:])), []
    if above and at == 0 and len(above[-1]) == width - 1 and maturity_in(above[-1][0]):
        above = [*above[:-1], ["", *above[-1]]]  # R writes no heading over its row names
    short = [number for number, row in zip(numbers, rows, strict=True) if sheet.delimited and 1 < len(row) < width]
    if short and len(above) and any(above[-1][min(map(len, rows)) :]):
        warnings.append(
            f"In {sheet.source}, {len(short)} rows, from row {short[0]}, have fewer cells than there are headings. "
            "Their last maturities count as missing; if others are the missing ones, the columns are misread."
        )
    grid = np.array([row + [""] * (width - len(row)) for row in rows], object)
    dates, said = read_dates(list(grid[:, at]), sheet.source, lambda i: f"{axes[0]} {numbers[i]}", date_order)
    used = [j for j in range(width) if j != at and _date_score(list(grid[:3, j])) != len(grid[:3])]
    used = [
        j
        for j in used
        if any(cell.lower() not in MISSING for cell in grid[:, j]) or (above and any(above[-1][j : j + 1]))
    ]
    above = [row + [""] * (width - len(row)) for row in above]
    full = [
        row for row in above if row is above[-1] or 2 * sum(bool(row[j]) for j in used) > len(used) - (len(used) == 2)
    ]
    titles = [cell for row in above for j, cell in enumerate(row) if cell and (row not in full or j == at)]
    columns = [
        Column(sheet.source, [(row[at], row[j]) for row in full], dates, grid[:, j], numbers, axes) for j in used
    ]
    for j, column in zip(used, columns, strict=True):
        if (
            not column.text.strip()
            and j > at
            and (filled := [i for i, cell in enumerate(column.cells) if is_number(cell)])
        ):
            raise InputError(
                f"In {sheet.source}, {axes[0]} {numbers[filled[0]]} has a number in {axes[1]} {j + 1}, which has no "
                "heading. Head each one with its maturity, such as 3m or 10y, and check for stray commas."
            )
    return Table(_long(columns), " ".join([sheet.title, *titles]), notes + said, warnings)
