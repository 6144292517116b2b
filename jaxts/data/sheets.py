"""From text or a frame to rows of text."""

import codecs
import csv
import datetime
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pandas as pd
from charset_normalizer import from_bytes

from jaxts.data.dates import date_parts
from jaxts.errors import InputError

# A century of daily data at 360 maturities has 13 million cells, and as a long table 400 MB.
MAX_FILE_BYTES = 2**30
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_ROWS = 40_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 150_000_000
# A table of numbers has few letters to judge by, and with more candidates than these the wrong one often wins.
_USUAL_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp932"]


class Sheet(NamedTuple):
    """The rows that are not empty, and the number that each has in its file.

    `name` is the sheet's in its workbook, or the file's in its archive. A text file's `short_rows` may lack cells.
    """

    source: str
    rows: list[list[str]]
    numbers: list[int]
    title: str = ""
    short_rows: bool = False
    name: str = ""


def within(source: str, what: str, size: int, limit: int) -> None:
    """Refuse a file that is over a limit."""
    if size > limit:
        raise InputError(f"{source} has more than {limit:,} {what}, which is the limit. Split it, or cut it down.")


def sheet_of(source: str, rows: Iterable[tuple[int, list[str]]], title: str = "", short_rows: bool = False) -> Sheet:
    """From numbered rows, as long as they stay within the limits."""
    sheet, widest = Sheet(source, [], [], title, short_rows), 0
    for number, row in rows:
        if any(row):
            widest = max(widest, len(row))
            sheet.rows.append(row)
            sheet.numbers.append(number)
            within(source, "columns", widest, MAX_COLUMNS)
            within(source, "cells", widest * len(sheet.rows), MAX_CELLS)
        within(source, "rows", number, MAX_ROWS)
    return sheet


def normalised(text: str) -> str:
    """Text in plain characters. Unicode's own rule would make 11/2 of 1½, and 102 of 10 with a footnote's ²."""
    if text.isascii():
        return text
    text = re.sub("[\ufeff\u200b¹²³⁰⁴-⁹]", "", re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", "-", text))
    return unicodedata.normalize("NFKC", text)


def _split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, [cell.strip() for cell in row]


def _delimiter(text: str) -> str:
    """The one that sets the most dates apart from their neighbours."""
    sample = text[:100_000].split("\n")[:400]

    def dates_found(delimiter: str) -> tuple[float, int]:
        rows = [row for _, row in _split(sample, delimiter) if len(row) > 1]
        found = sum(date_parts(cell) is not None for row in rows for cell in row[:60])
        return (found / 2, 0) if delimiter == " " else (found, len(rows))

    return max("\t;,| ", key=dates_found)


def checked_encoding(encoding: str | None) -> str | None:
    """Python's name for the encoding that a user gave, if they gave one."""
    try:
        return None if encoding is None else codecs.lookup(encoding).name
    except (LookupError, TypeError, ValueError):
        raise InputError(f"Unknown encoding {encoding!r}. Give a name such as gbk, big5, cp949 or cp1250.") from None


def _decoded(source: str, content: bytes, encoding: str | None) -> str:
    matches = from_bytes(content, cp_isolation=[encoding] if encoding else _USUAL_ENCODINGS, threshold=1)
    # Letters that are valid UTF-8 are so by design, though a few of them may score better as Western text.
    best = min(matches, key=lambda each: each.encoding != "utf_8" or "\0" in str(each), default=None)
    if best is None:
        raise InputError(
            f"{source} is not text in {encoding or 'a usual encoding'}. Save it as UTF-8, or name its encoding, as in "
            "--encoding gbk."
        )
    return str(best)


def text_sheet(source: str, content: bytes, encoding: str | None) -> Sheet:
    """The one table of a text file, in this encoding or in one of the usual ones."""
    text = normalised(_decoded(source, content, encoding)).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise InputError(f"{source} is a web page and not a table. Download the data again, as CSV or xlsx.")
    if "\x00" in text:
        raise InputError(f"{source} is not a text file. Save it as CSV or xlsx.")
    within(source, "rows", text.count("\n"), MAX_ROWS)
    try:
        return sheet_of(source, _split(io.StringIO(text), _delimiter(text)), short_rows=True)
    except csv.Error as error:
        raise InputError(f"{source} is not readable as CSV: {error}. Look for a quote that is never closed.") from None


def cell_text(value: Any) -> str:
    """A workbook's or a frame's cell as it would stand in a text file."""
    if isinstance(value, float):
        # With three decimals it could pass for a number of thousands, beside text that has decimal commas.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(float(value)))
    if value is None or value is pd.NaT:
        return ""
    if isinstance(value, pd.Period):
        value = value.end_time
    if isinstance(value, datetime.date):
        return f"{value.year:04d}-{value.month:02d}-{value.day:02d}"
    return normalised(" ".join(map(str, value)) if isinstance(value, tuple) else str(value)).strip()


def frame_sheet(frame: pd.DataFrame | pd.Series, source: str = "the frame") -> Sheet:
    """A frame, with its index as columns unless that only counts rows."""
    frame = pd.DataFrame(frame)
    index = frame.index.to_frame()
    if frame.index.names == [None] and all(date_parts(cell_text(x)) is None for x in frame.index[:3]):
        index = index.iloc[:, :0] if pd.api.types.is_integer_dtype(frame.index) and not frame.index[0] else index
    header: list[Any] = [*frame.index.names[: index.shape[1]], *frame.columns]
    header[0] = frame.columns.name if header[0] is None else header[0]
    # As doubles, single-precision numbers would gain digits that they never had.
    frame = frame.astype({name: str for name, kind in frame.dtypes.items() if kind == "float32"})
    body = zip(index.to_numpy(object), frame.to_numpy(object), strict=True)
    rows = itertools.chain([header], ([*labels, *values] for labels, values in body))
    return sheet_of(source, enumerate(list(map(cell_text, row)) for row in rows))
