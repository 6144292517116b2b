"""A briefing as text, LaTeX, a workbook or JSON."""

import json
import textwrap
from pathlib import Path
from typing import Any

from jaxts.analysis.briefing import Briefing
from jaxts.errors import InputError, require_kind
from jaxts.files import PathLike, as_path, write_together
from jaxts.report.brief_page import briefing_page
from jaxts.report.brief_tables import Cell, Grid, headline, tables
from jaxts.report.brief_workbook import workbook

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
    parts = [
        briefing.title,
        textwrap.fill(headline(briefing), _WIDTH),
        *map(grid_text, tables(briefing)),
        "\n".join(cautions),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _escaped(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _latex_cell(cell: Any) -> str:
    return _escaped(_plain(cell)).replace("-", "$-$") if isinstance(cell, Cell) else _escaped(cell)


def _latex(briefing: Briefing) -> str:
    """Tables to `\\input`, which need no package."""
    parts = [rf"\textbf{{{_escaped(briefing.title)}}}", _escaped(headline(briefing))]
    parts += [*(rf"\emph{{Caution.}} {_escaped(line)}" for line in briefing.cautions)]
    for grid in tables(briefing):
        sides = "".join(
            "r" if any(isinstance(x, Cell) for x in column) else "l" for column in zip(*grid.rows, strict=True)
        )
        head, *body = (" & ".join(map(_latex_cell, row)) + r" \\" for row in (grid.headings, *grid.rows))
        lines = [r"\begin{table}[htbp]", r"\centering\small", rf"\caption{{{_escaped(grid.title)}}}"]
        lines += [rf"\begin{{tabular}}{{{sides}}}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
        parts.append("\n".join([*lines, rf"\par\smallskip\footnotesize {_escaped(grid.note)}", r"\end{table}"]))
    return "\n\n".join(parts) + "\n"


def briefing_json(briefing: Briefing) -> str:
    """All of it as JSON."""
    return json.dumps(briefing.to_dict(), indent=2, ensure_ascii=False) + "\n"


_WRITERS: dict[str, Any] = {
    ".html": briefing_page,
    ".xlsx": workbook,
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
