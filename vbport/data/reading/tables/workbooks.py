"""Parsing Excel and OpenDocument workbooks into cells."""

import io
import marshal
import re
import subprocess
import sys
import zipfile
from dataclasses import replace
from typing import Any

from vbport.data.reading.files.sources import ARCHIVE_ERRORS, File, check_memory
from vbport.data.reading.tables import worker
from vbport.data.reading.tables.cells import Cell, CellGrid, CellSource, InMemoryCells
from vbport.data.reading.tables.workbook_limits import (
    STRAY_CELL_REMEDY,
    MergedRanges,
    SheetLimits,
    Workbook,
    sheet_too_large,
)
from vbport.data.reading.tables.xml2003 import is_xml_workbook, read_xml_workbook
from vbport.errors import DataError
from vbport.numerics.memory import total_memory
from vbport.support.extras import require
from vbport.support.options import list_names, suggest

EVERY_SHEET = "*"
_ZIP = b"PK\x03\x04"
_OLE = b"\xd0\xcf\x11\xe0"
# An .xls from before Excel 5 is a bare stream of records.
_BIFF = tuple(map(bytes.fromhex, ("09000400", "09020600", "09040600", "09080800", "09081000")))
# Formats 9 and 10 are the built-in ones for percent.
_PERCENT_FORMAT = re.compile(rb'numFmtId="(9|10)"|formatCode="[^"]*%')
# The record DATEMODE, set to 1, before PRECISION.
_XLS_1904 = re.compile(rb"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00")
_DECLARES_1904 = {
    "xl/workbook.xml": re.compile(rb"""date1904=["'](1|true)["']"""),
    # The record BrtWbProp, among the first, with its lowest flag set.
    "xl/workbook.bin": re.compile(rb"(?s)\A.{0,200}?\x99\x01.[%s]" % re.escape(bytes(range(1, 256, 2)))),
    "content.xml": re.compile(rb"""null-date[^>]*date-value=["']1904-01-01"""),
}
_STYLES = "xl/styles.xml"
_DIMENSION = re.compile(rb'<dimension ref="\w+:([A-Z]{1,3}\d{6,7}|[A-Z]{3}\d{3,5})"')


def is_workbook(file: File) -> bool:
    """Return whether a file's first bytes are those of a workbook."""
    return file.data.startswith((_ZIP, _OLE, *_BIFF)) or is_xml_workbook(file)


def read_sheets(file: File, wanted: str | None, encoding: str | None = None) -> dict[str, CellGrid]:
    """Return the sheet that was asked for, or else all the visible ones."""
    sheet_name = None if wanted == EVERY_SHEET else wanted
    book = (
        read_xml_workbook(file, sheet_name, encoding)
        if is_xml_workbook(file)
        else _read_binary(file, sheet_name)
    )
    if sheet_name is not None and not book.sheets:
        raise DataError(
            f"{file.name}: `sheet` is {wanted!r}, but the sheets are {list_names(book.names, 20)}."
            + suggest(wanted, book.names)
        )
    origin = CellSource(
        file.name,
        file.stem,
        typed=True,
        may_show_percent=book.may_show_percent,
        uses_1904_dates=book.uses_1904_dates,
    )
    sheets: dict[str, CellGrid] = {}
    for name, (rows, merged) in book.sheets.items():
        _repeat_merged_labels(rows, merged)
        stem = name if wanted == EVERY_SHEET else file.stem
        sheets[name] = InMemoryCells(replace(origin, name=f"{file.name}, sheet {name!r}", stem=stem), rows)
    return sheets


def _read_binary(file: File, wanted: str | None) -> Workbook:
    """Read a binary workbook in a subprocess, with calamine and then, for an .xls, with xlrd."""
    require("python_calamine", "excel")
    size = len(file.data)
    may_show_percent = True
    corner = ""
    if file.data.startswith(_ZIP):
        size, may_show_percent, corner = _inspect_zip(file)
    check_memory(file.name, size)
    response = _run_worker("calamine", file, wanted, size)
    if "sheets" not in response and "too_large" not in response and not file.data.startswith(_ZIP):
        # xlrd forgives flaws that programs other than Excel leave in an .xls.
        require("xlrd", "excel")
        response = _run_worker("xlrd", file, wanted, size)
    if "too_large" in response:
        raise sheet_too_large(file.name, *response["too_large"])
    # Newer versions of calamine have a limit of their own.
    if "damage" in response and "limit exceeded" not in response["damage"]:
        raise _damaged_error(file, response["damage"])
    if "sheets" not in response:
        cause = f"Its cells reach to {corner}" if corner else "It is damaged, too large, or has a stray cell"
        raise DataError(
            f"{file.name}: the workbook is over the limit of memory for a file of its size. {cause}. "
            + STRAY_CELL_REMEDY
        )
    return Workbook(response["names"], response["sheets"], may_show_percent, _uses_1904_dates(file))


def _uses_1904_dates(file: File) -> bool:
    """Return whether a binary workbook declares the 1904 date system."""
    if not file.data.startswith(_ZIP):
        return bool(_XLS_1904.search(file.data))
    try:
        with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
            for part in _DECLARES_1904.keys() & set(archive.namelist()):
                with archive.open(part) as stream:
                    if _DECLARES_1904[part].search(stream.read(2**20)):
                        return True
    except ARCHIVE_ERRORS as error:
        raise _damaged_error(file, error) from error
    return False


def _damaged_error(file: File, cause: object) -> DataError:
    return DataError(f"{file.name}: the workbook cannot be opened ({cause}). Save it again.")


def _run_worker(library: str, file: File, wanted: str | None, size: int) -> dict[str, Any]:
    """Return the subprocess's response, which is empty if it ran out of memory."""
    limits = SheetLimits.for_file_size(size)
    request = {
        "library": library,
        "data": file.data,
        "wanted": None if wanted is None else str(wanted),
        "max_rows": limits.rows,
        "max_cells": limits.cells,
        "memory": min(2**29 + 40 * size, max(2**29, total_memory())),
        "path": list(map(str, sys.path)),
    }
    command = [sys.executable, "-I", "-S", worker.__file__]
    try:
        process = subprocess.run(
            command, input=marshal.dumps(request), capture_output=True, timeout=30 + size / 2e5, check=False
        )
    except subprocess.TimeoutExpired as error:
        raise _damaged_error(file, f"it was still being read after {error.timeout:.0f} seconds") from None
    except OSError as error:
        raise DataError(
            f"{file.name}: no process could be started to read it ({error}). Save it as CSV."
        ) from error
    return {} if process.returncode else dict(marshal.loads(process.stdout))


def _inspect_zip(file: File) -> tuple[int, bool, str]:
    """Return the unpacked size, whether a cell may be formatted as percent, and a large sheet's last cell."""
    try:
        with zipfile.ZipFile(io.BytesIO(file.data)) as archive:

            def head(name: str, size: int) -> bytes:
                with archive.open(name) as stream:
                    return stream.read(size)

            sizes = {member.filename: member.file_size for member in archive.infolist()}
            heads = (head(name, 2000) for name in sizes if name.startswith("xl/worksheets/"))
            corner = next((found[1].decode() for found in map(_DIMENSION.search, heads) if found), "")
            styles = head(_STYLES, 2**20) if 0 < sizes.get(_STYLES, 0) <= 2**20 else None
    except ARCHIVE_ERRORS as error:
        raise _damaged_error(file, error) from error
    # Only .xlsx has formats that rule percent out. Named styles are listed whether or not a cell has them.
    before, _, rest = (styles or b"").partition(b"<cellStyleXfs")
    used = before + rest.rpartition(b"</cellStyleXfs>")[2]
    return sum(sizes.values()), styles is None or bool(_PERCENT_FORMAT.search(used)), corner


def _repeat_merged_labels(rows: list[list[Cell]], merged: MergedRanges) -> None:
    """Copy a ticker, date or year that is merged down over rows of numbers into each of those rows."""
    last_filled_row: dict[int, int] = {}
    for (top, column), (bottom, right) in sorted(merged, key=lambda corners: corners[0]):
        if (
            column != right
            or not last_filled_row.get(column, -1) < top < len(rows)
            or column >= len(rows[top])
        ):
            continue
        last_filled_row[column] = bottom
        label = rows[top][column]
        covered = rows[top : bottom + 1]
        # A merged measurement is one value, and must not count once for each row.
        is_label = isinstance(label, str) or (column == 0 and label.is_integer())
        if is_label and any(isinstance(cell, float) for row in covered for cell in row[column + 1 :]):
            for row in covered:
                row[column] = label
