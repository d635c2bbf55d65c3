"""Choosing the parser for a file: Parquet, a workbook or delimited text."""

from collections.abc import Callable

from vbport.data.reading.files.lines import Lines
from vbport.data.reading.files.sources import File
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.tables.cells import CellGrid
from vbport.data.reading.tables.delimited import detect_separator, read_text
from vbport.data.reading.tables.parquet import is_parquet, read_parquet
from vbport.data.reading.tables.workbooks import is_workbook, read_sheets
from vbport.errors import DataError


def read_cells(
    file: File, options: ReadOptions, needs: str, separator: Callable[[Lines], str] = detect_separator
) -> dict[str, CellGrid]:
    """Return a file's non-empty sheets by name, which is "" outside a workbook.

    `needs` says what an empty file lacks, and `separator` detects the delimiter of text.
    """
    if is_parquet(file):
        return {"": read_parquet(file)}
    if not is_workbook(file):
        return {"": read_text(file, options.encoding, needs, separator)}
    sheets = read_sheets(file, options.sheet, options.encoding)
    if not any(map(len, sheets.values())):
        raise DataError(f"{file.name}: the sheet is empty. It needs {needs}.")
    return {name: cells for name, cells in sheets.items() if len(cells)}
