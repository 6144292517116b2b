"""From a file to its sheets: text, workbooks, archives, and the formats that pandas reads. Contents decide which."""

import bz2
import contextlib
import gzip
import io
import itertools
import lzma
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import pandas as pd

from jaxts.data import sheets
from jaxts.data.sheets import Sheet, cell_text, frame_sheet, sheet_of, text_sheet, within
from jaxts.errors import InputError

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ\x00": lzma, b"BZh9": bz2}
_DEEPEST = 3  # containers inside containers, as for a workbook in an archive
_MOST_MEMBERS = 10_000
_TABLES = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".parquet",
    ".dta",
    ".gz",
    ".xz",
    ".bz2",
    ".zip",
    "",
)


def _whole(source: str, file: IO[bytes], what: str = "bytes") -> bytes:
    """A pipe or a compressed stream has no size that can be trusted, so it is read in blocks up to the limit."""
    content = b"".join(itertools.islice(iter(lambda: file.read(2**20), b""), sheets.MAX_FILE_BYTES // 2**20 + 1))
    within(source, what, len(content), sheets.MAX_FILE_BYTES)
    return content


@contextlib.contextmanager
def _reading(source: str, kind: str, library: str = "") -> Iterator[None]:
    """Libraries let many kinds of error through from a damaged file, and warn of styles, which carry no data."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except ImportError:
        raise InputError(
            f"{source} is {kind}, which needs the library {library}. Install it with pip install 'jaxts[files]', or "
            "save the file as CSV."
        ) from None
    except Exception as error:
        raise InputError(f"{source} is not readable as {kind} ({error}). Save it again, or as CSV.") from None


def _page(source: str, name: str, rows: Any, alone: bool) -> Sheet:
    return sheet_of(source if alone else f"{source}, sheet {name!r}", enumerate(rows, 1), name)._replace(name=name)


def _workbook_text(cell: Any) -> str:
    if isinstance(cell.value, int | float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{100 * cell.value:.15g}%"
    return cell_text(cell.value)


def _workbook(source: str, content: bytes) -> list[Sheet]:
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True)
    # The document's properties hold no data, and some publishers write a time there that cannot be parsed.
    reader.read_properties = reader.read_custom = lambda: None
    reader.read()
    found = []
    for page in (pages := reader.wb.worksheets):
        page.reset_dimensions()  # some writers state a wrong size
        rows = (list(map(_workbook_text, row)) for row in page.iter_rows())
        found.append(_page(source, page.title, rows, len(pages) == 1))
    return found


def _archive(source: str, content: bytes, encoding: str | None, depth: int) -> list[Sheet]:
    with _reading(source, "a zip archive or an xlsx workbook"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        members, found, unpacked = archive.infolist(), [], 0
        within(source, "bytes when unpacked", sum(member.file_size for member in members), sheets.MAX_UNPACKED_BYTES)
        within(source, "files", len(members), _MOST_MEMBERS)
        if "[Content_Types].xml" in archive.namelist():
            return _workbook(source, content)
        for member in members:
            path = Path(member.filename)
            if member.is_dir() or path.name.startswith(".") or path.suffix.lower() not in _TABLES:
                continue
            inner = f"{source}, file {member.filename!r}"
            with archive.open(member) as file:
                parts = _sheets(inner, _whole(inner, file, "bytes when unpacked"), encoding, depth + 1)
            found += [part._replace(name=part.name or path.name) for part in parts]
            unpacked += sum(len(row) for part in parts for row in part.rows)
            within(source, "cells", unpacked, sheets.MAX_CELLS)
        return found


def _old_workbook(source: str, content: bytes) -> list[Sheet]:
    with _reading(source, "an old or encrypted Excel file", "xlrd"):
        pages = pd.read_excel(io.BytesIO(content), None, header=None, dtype=object, engine="xlrd", na_filter=False)
    rows = {name: (list(map(cell_text, row)) for row in page.to_numpy(object)) for name, page in pages.items()}
    return [_page(source, name, each, len(pages) == 1) for name, each in rows.items()]


def _parquet(source: str, content: bytes) -> Sheet:
    with _reading(source, "a Parquet file", "pyarrow"):
        from pyarrow.parquet import read_metadata

        about = read_metadata(io.BytesIO(content))
        within(source, "cells", about.num_rows * about.num_columns, sheets.MAX_CELLS)
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        within(source, "bytes when unpacked", unpacked, sheets.MAX_UNPACKED_BYTES)
        return frame_sheet(pd.read_parquet(io.BytesIO(content)), source)


def _stata(source: str, content: bytes) -> Sheet:
    """The variables' labels are a second row of headings."""
    with _reading(source, "a Stata file"), pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        frame, described = reader.read(), list(map(cell_text, reader.variable_labels().values()))
    sheet = frame_sheet(frame, source)
    return sheet._replace(rows=[described, *sheet.rows], numbers=[0, *sheet.numbers]) if any(described) else sheet


def _sheets(source: str, content: bytes, encoding: str | None, depth: int) -> list[Sheet]:
    within(source, "levels of packing", depth, _DEEPEST)
    for start, library in _COMPRESSED.items():
        if content.startswith(start):
            with _reading(source, "a compressed file"), library.open(io.BytesIO(content)) as file:
                content = _whole(source, file, "bytes when unpacked")
            return _sheets(source, content, encoding, depth + 1)
    if content.startswith(b"PK\x03\x04"):
        return _archive(source, content, encoding, depth)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _old_workbook(source, content)
    if content.startswith(b"PAR1") and b"\x00" in content:
        return [_parquet(source, content)]
    if re.match(rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01", content):
        return [_stata(source, content)]
    return [text_sheet(source, content, encoding)]


def file_sheets(path: Path, encoding: str | None = None) -> list[Sheet]:
    """The one table of a plain file, or each sheet of a workbook, or those of each file in an archive."""
    source = str(path)
    try:
        within(source, "bytes", path.stat().st_size, sheets.MAX_FILE_BYTES)
        with path.open("rb") as file:
            content = _whole(source, file)
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}.") from None
    return _sheets(source, content, encoding, 0)
