"""A briefing as an Excel workbook, with its charts."""

import io
import math
import textwrap
from typing import Any

import numpy as np

from jaxts.analysis.briefing import Briefing
from jaxts.report.brief_tables import DRIVERS, Cell, headline, tables
from jaxts.report.style import BLUE, GREY, ORANGE, SKY


def _chart(kind: Any, sheet: Any, title: str, units: str, rows: int, colours: list[str]) -> Any:
    """Of the sheet's first series, one for each colour, against the dates in its first column."""
    from openpyxl.chart import BarChart, Reference

    chart = kind()
    chart.add_data(Reference(sheet, 2, 1, 1 + len(colours), rows + 1), titles_from_data=True)
    chart.set_categories(Reference(sheet, 1, 2, 1, rows + 1))
    chart.title, chart.y_axis.title, chart.width, chart.height = title, units, 24, 9
    chart.title.overlay = chart.y_axis.title.overlay = chart.x_axis.delete = chart.y_axis.delete = False
    chart.legend.position, chart.x_axis.tickLblPos, chart.x_axis.number_format = "b", "low", "mmm yyyy"
    for series, colour in zip(chart.series, colours, strict=True):
        if isinstance(chart, BarChart):
            series.graphicalProperties.solidFill, series.invertIfNegative = colour[1:], False
            chart.grouping, chart.overlap = "stacked", 100
        else:
            series.graphicalProperties.line.solidFill, series.graphicalProperties.line.width = colour[1:], 15_000
            series.smooth = False
    return chart


def _append(sheet: Any, values: list[Any], bold: bool = False) -> None:
    """Text stays text, even if it starts like a formula. Numbers keep all their digits, and show those of the page."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
    from openpyxl.styles import Font

    cells = []
    for value in values:
        if isinstance(value, Cell):
            cell = WriteOnlyCell(sheet, float(value.value) if math.isfinite(value.value) else None)
            cell.number_format = {".2f": "0.00", ".0%": "0%", "+.0f": "+0;-0;0"}.get(value.form, "0")
        else:
            cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value) if isinstance(value, str) else value)
            cell.data_type = "s" if isinstance(value, str) else cell.data_type
        cell.font = Font(bold=bold)
        cells.append(cell)
    sheet.append(cells)


def workbook(briefing: Briefing) -> bytes:
    """A summary with charts, a sheet for each table, and the charts' data. A band's ends have their own columns."""
    from openpyxl import Workbook
    from openpyxl.chart import BarChart, LineChart

    book = Workbook(write_only=True)

    def new_sheet(name: str, place: int | None = None) -> Any:
        sheet = book.create_sheet(name, place)
        for letter in "ABCDEFGHIJKLM":
            sheet.column_dimensions[letter].width = 26 if letter == "A" else 17
        return sheet

    for grid in tables(briefing):
        sheet = new_sheet(grid.name)
        banded = [any(isinstance(x, Cell) and x.band for x in column) for column in zip(*grid.rows, strict=True)]
        headings = [
            [name, f"{name}, 5%", f"{name}, 95%"] if wide else [name]
            for name, wide in zip(grid.headings, banded, strict=True)
        ]
        _append(sheet, [grid.title], bold=True)
        _append(sheet, [name for names in headings for name in names], bold=True)
        for row in grid.rows:
            spread = [
                [x, *(Cell(end, x.form) for end in x.band)] if wide else [x]
                for x, wide in zip(row, banded, strict=True)
            ]
            _append(sheet, [cell for cells in spread for cell in cells])
        _append(sheet, [grid.note])
    history, label = new_sheet("History"), briefing.label
    labels = sorted(briefing.labels, key=lambda each: each != label)
    _append(history, ["date", *(f"{each} premium{end}" for each in labels for end in ("", ", 5%", ", 95%"))], bold=True)
    series = [briefing.premium_history(each) for each in labels]
    for date, row in zip(series[0].index, np.hstack(series), strict=True):
        _append(history, [date.date(), *map(Cell, row)])
    drivers, moves = new_sheet("Drivers"), 100 * briefing.drivers
    _append(drivers, ["date", *DRIVERS.values(), f"change in the {label} yield, in basis points"], bold=True)
    for date, row in zip(moves.index, moves.to_numpy(), strict=True):
        _append(drivers, [date.date(), *(Cell(value, "+.0f") for value in row)])
    about = new_sheet("Summary", 0)
    _append(about, [briefing.title], bold=True)
    runs = (f"{name}: {x.fit.title}" for name, x in briefing.all_entries.items())
    lines = [part for line in (headline(briefing), *runs, *briefing.cautions) for part in textwrap.wrap(line, 140)]
    for line in lines:
        _append(about, [line])
    bars = _chart(BarChart, drivers, f"What drove the {label} yield", "basis points", len(moves), [ORANGE, BLUE, GREY])
    title = f"The {label} term premium, with its 90% band"
    about.add_chart(bars, f"A{len(lines) + 3}")
    about.add_chart(
        _chart(LineChart, history, title, "percentage points", len(series[0]), [BLUE, SKY, SKY]), f"A{len(lines) + 23}"
    )
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()
