"""From a file or a frame to rows of text."""

import codecs
import csv
import datetime
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxts.data.dates import date_parts
from jaxts.data.labels import is_other_quantity
from jaxts.errors import InputError

# A century of daily data at 360 maturities has 13 million cells, and as a long table 400 MB.
MAX_FILE_BYTES = 2**30
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_ROWS = 40_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 150_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Sheet(NamedTuple):
    """The rows that are not empty, and the number that each has in its file."""

    source: str
    rows: list[list[str]]
    numbers: list[int]
    title: str = ""
    delimited: bool = False


def _within(source: str, what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{source} has more than {limit:,} {what}, which is the limit. Split it, or cut it down.")


def _sheet(source: str, rows: Iterable[tuple[int, list[str]]], title: str = "", delimited: bool = False) -> Sheet:
    sheet, widest = Sheet(source, [], [], title, delimited), 0
    for number, row in rows:
        if any(row):
            widest = max(widest, len(row))
            sheet.rows.append(row)
            sheet.numbers.append(number)
            _within(source, "columns", widest, MAX_COLUMNS)
            _within(source, "cells", widest * len(sheet.rows), MAX_CELLS)
        _within(source, "rows", number, MAX_ROWS)
    return sheet


def _decode(content: bytes) -> str:
    """Only digits and a few words matter, so a legacy code page is Japanese if it reads so, and else Western."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    start = content[:2000]
    if start.count(0) > len(start) // 4:
        return content.decode("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", "replace")
    for encoding in ("utf-8", "cp932", "euc_jp"):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "utf-8" or re.search("[年月日]", text[:5000]):
            return text
    return content.decode("cp1252", "replace")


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


def _text_sheet(source: str, content: bytes) -> Sheet:
    text = _decode(content)
    text = text if text.isascii() else unicodedata.normalize("NFKC", re.sub("[\ufeff\u200b]", "", text))
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise InputError(f"{source} is a web page and not a table. Download the data again, as CSV or xlsx.")
    if "\x00" in text:
        raise InputError(f"{source} is not a text file. Save it as CSV or xlsx.")
    _within(source, "rows", text.count("\n"), MAX_ROWS)
    try:
        return _sheet(source, _split(io.StringIO(text), _delimiter(text)), delimited=True)
    except csv.Error as error:
        raise InputError(f"{source} is not readable as CSV: {error}. Look for a quote that is never closed.") from None


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return repr(float(value))
    if value is None or value is pd.NaT:
        return ""
    if isinstance(value, pd.Period):
        value = value.end_time
    if isinstance(value, datetime.date):
        return f"{value.year:04d}-{value.month:02d}-{value.day:02d}"
    return unicodedata.normalize("NFKC", " ".join(map(str, value)) if isinstance(value, tuple) else str(value)).strip()


def _workbook_text(cell: Any) -> str:
    if isinstance(cell.value, int | float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{100 * cell.value:.15g}%"
    return _cell_text(cell.value)


def _workbook_sheets(source: str, content: bytes) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _within(
                source, "bytes when unpacked", sum(part.file_size for part in archive.infolist()), MAX_UNPACKED_BYTES
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which carry no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = []
            wanted = [page for page in book.worksheets if not is_other_quantity(page.title)] or book.worksheets
            for page in wanted:
                page.reset_dimensions()  # some writers state a wrong size
                rows = (list(map(_workbook_text, row)) for row in page.iter_rows())
                name = f"{source}, sheet {page.title!r}" if len(book.worksheets) > 1 else source
                sheets.append(_sheet(name, enumerate(rows, 1), page.title))
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl lets many kinds through from a damaged file
        raise InputError(f"{source} is not a readable xlsx workbook ({error}). Save it again, or as CSV.") from None


def file_sheets(path: Path) -> list[Sheet]:
    """The one table of a text file, or each sheet of a workbook. The contents decide which it is."""
    source = str(path)
    try:
        _within(source, "bytes", path.stat().st_size, MAX_FILE_BYTES)
        with path.open("rb") as file:
            # A pipe has no size, so read in blocks up to the limit.
            content = b"".join(itertools.islice(iter(lambda: file.read(2**20), b""), MAX_FILE_BYTES // 2**20 + 1))
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}.") from None
    _within(source, "bytes", len(content), MAX_FILE_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    return _workbook_sheets(source, content) if content.startswith(b"PK\x03\x04") else [_text_sheet(source, content)]


def frame_sheet(frame: pd.DataFrame | pd.Series) -> Sheet:
    """A frame, with its index as columns unless that only counts rows."""
    frame = pd.DataFrame(frame)
    index = frame.index.to_frame()
    if frame.index.names == [None] and all(date_parts(_cell_text(x)) is None for x in frame.index[:3]):
        index = index.iloc[:, :0] if pd.api.types.is_integer_dtype(frame.index) and not frame.index[0] else index
    header: list[Any] = [*frame.index.names[: index.shape[1]], *frame.columns]
    header[0] = frame.columns.name if header[0] is None else header[0]
    body = zip(index.to_numpy(object), frame.to_numpy(object), strict=True)
    rows = itertools.chain([header], ([*labels, *values] for labels, values in body))
    return _sheet("the frame", enumerate(list(map(_cell_text, row)) for row in rows))
