"""Workbooks of Excel and LibreOffice."""

import io
import re
import zipfile
from dataclasses import replace

import fastexcel
import polars as pl

from ...errors import InputError
from ..rows import Chooser, LogTable
from .delimited import read_delimited
from .source import Source

MARKS = b"PK\3\4", b"\xd0\xcf\x11\xe0"
MAX_CELLS = 100_000_000  # a sheet is loaded as a rectangle, however few of its cells are filled


def read_spreadsheet(source: Source, choose: Chooser) -> LogTable:
    """Read the columns that `choose` asks for from the first sheet that has them."""
    data, failures = source.raw(), []
    try:
        _check_extent(source.name, data)
        book = fastexcel.read_excel(data)
        for name in book.sheet_names:
            cells = pl.DataFrame(book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string"))
            if cells.is_empty():
                continue
            # A time of day is stored as a moment of the day before the calendar begins.
            cells = cells.select(pl.all().str.replace_all(r"[\r\n]", " ").str.replace(r"^1899-12-3[01] ", ""))
            text = cells.write_csv(include_header=False).encode()
            try:
                table = read_delimited(Source(source.name, iter([text]), source.trace.replace(encoding=None)), choose)
            except InputError as error:
                failures.append(error)
                continue
            notes = [f"Of {len(book.sheet_names)} sheets, {name!r} was read."] if len(book.sheet_names) > 1 else []
            return replace(table, format="xlsx", notes=table.notes + notes)
    except (fastexcel.FastExcelError, zipfile.BadZipFile) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{source.name}: cannot be read as a workbook ({reason:.200}); save it as CSV") from None
    raise failures[0] if failures else InputError(f"{source.name}: the file holds no jobs")


def _check_extent(name: str, data: bytes) -> None:
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for part in (part for part in archive.namelist() if part.startswith("xl/worksheets/")):
            width = height = 0
            with archive.open(part) as sheet:
                while block := sheet.read(2**24):
                    for letters in set(re.findall(rb'<c r="([A-Z]{1,9})', block)):
                        width = max(width, sum((letter - 64) * 26**n for n, letter in enumerate(letters[::-1])))
                    height = max([height, *map(int, re.findall(rb'<row r="(\d{1,12})', block))])
            if width * height > MAX_CELLS:
                raise InputError(f"{name}: a sheet spans over {MAX_CELLS:,} cells, the limit; save it as CSV")
