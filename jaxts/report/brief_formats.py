"""A briefing as text, LaTeX, a workbook or JSON."""

import io
import json
import math
import textwrap
from pathlib import Path
from typing import Any

from jaxts.analysis.briefing import Briefing
from jaxts.errors import InputError, require_kind
from jaxts.files import PathLike, as_path, write_together
from jaxts.report.brief_page import briefing_page
from jaxts.report.brief_tables import Cell, Grid, headline, tables

_WIDTH = 100
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}"}
_LATEX |= {">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
_LATEX |= {mark: f"\\{mark}" for mark in "&%$#_{}"}


def _plain(cell: Any) -> str:
    if not isinstance(cell, Cell):
        return cell
    return f"{cell.text} ({cell.band_text})" if cell.band_text else cell.text


def grid_text(grid: Grid) -> str:
    """One table for a terminal."""
    rows = [grid.headings, *(list(map(_plain, row)) for row in grid.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    numeric = [any(isinstance(cell, Cell) for cell in column) for column in zip(*grid.rows, strict=True)]
    lines = [
        "  ".join(
            x.rjust(w) if right else x.ljust(w) for x, w, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in rows
    ]
    return "\n".join(
        [
            grid.title,
            *(f"  {line}" for line in lines),
            *textwrap.wrap(grid.note, _WIDTH, initial_indent="  ", subsequent_indent="  "),
        ]
    )


def briefing_text(briefing: Briefing) -> str:
    """All of it for a terminal."""
    cautions = [textwrap.fill(f"Caution: {line}", _WIDTH, subsequent_indent="  ") for line in briefing.cautions]
    parts = [textwrap.fill(headline(briefing), _WIDTH), *map(grid_text, tables(briefing)), "\n".join(cautions)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _escaped(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _latex_cell(cell: Any) -> str:
    return _escaped(_plain(cell)).replace("-", "$-$") if isinstance(cell, Cell) else _escaped(cell)


def _latex(briefing: Briefing) -> str:
    """Tables to `\\input`, which need no package."""
    parts = [_escaped(headline(briefing)), *(rf"\emph{{Caution.}} {_escaped(line)}" for line in briefing.cautions)]
    for grid in tables(briefing):
        sides = "".join(
            "r" if any(isinstance(x, Cell) for x in column) else "l" for column in zip(*grid.rows, strict=True)
        )
        head, *body = (" & ".join(map(_latex_cell, row)) + r" \\" for row in (grid.headings, *grid.rows))
        lines = [r"\begin{table}[htbp]", r"\centering\small", rf"\caption{{{_escaped(grid.title)}}}"]
        lines += [rf"\begin{{tabular}}{{{sides}}}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
        parts.append("\n".join([*lines, rf"\par\smallskip\footnotesize {_escaped(grid.note)}", r"\end{table}"]))
    return "\n\n".join(parts) + "\n"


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


def _workbook(briefing: Briefing) -> bytes:
    """A sheet for each table, with a band's ends in columns of their own, and one for the history."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)

    def new_sheet(name: str) -> Any:
        sheet = book.create_sheet(name)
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
    history = new_sheet("History")
    names = [f"{label} premium{end}" for label in briefing.labels for end in ("", ", 5%", ", 95%")]
    _append(history, ["date", *names], bold=True)
    series = [briefing.history(label) for label in briefing.labels]
    for place, date in enumerate(series[0].index):
        _append(history, [date.date(), *(Cell(value) for each in series for value in each.iloc[place])])
    about = new_sheet("Summary")
    for line in (
        headline(briefing),
        *briefing.cautions,
        *(f"{name}: {x.fit.title}" for name, x in briefing.entries.items()),
    ):
        _append(about, [line])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def briefing_json(briefing: Briefing) -> str:
    """All of it as JSON."""
    return json.dumps(briefing.to_dict(), indent=2, ensure_ascii=False) + "\n"


_WRITERS: dict[str, Any] = {
    ".html": briefing_page,
    ".xlsx": _workbook,
    ".tex": _latex,
    ".json": briefing_json,
    ".txt": briefing_text,
}


def require_format(path: Path) -> None:
    """Refuse a name that does not say which form is wanted."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"The ending of {path} must say which form you want: {', '.join(_WRITERS)}.")


def write_briefing(briefing: Briefing, path: PathLike) -> None:
    """Save a briefing.

    Args:
        briefing: From `jaxts.brief`.
        path: Its ending picks the form: `.html` for one page that works offline and prints well, `.xlsx`, `.tex`,
            `.json` or `.txt`.

    Example:
        >>> jaxts.report.write_briefing(jaxts.brief(fit), "briefing.txt")
    """
    require_kind("write_briefing", briefing, Briefing, "the result of jaxts.brief")
    require_format(path := as_path(path, "The briefing's file"))
    write_together({path: _WRITERS[path.suffix.lower()](briefing)})
