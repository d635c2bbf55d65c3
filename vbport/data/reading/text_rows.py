"""Reading a small file of names as rows of text."""

from vbport.data.reading.files.lines import Lines
from vbport.data.reading.holdings.plain_lists import open_single_file
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.tables.formats import read_cells


def read_text_rows(path: str, options: ReadOptions, expected: str) -> list[list[str]]:
    """Return the rows of a small file of names, as text. Empty rows are left out."""
    sheets = read_cells(open_single_file(path), options, expected, _first_separator).values()
    rows = [list(cells.row(row)) for cells in sheets for row in range(len(cells))]
    return [row for row in rows if any(row)]


def _first_separator(records: Lines) -> str:
    """Return the delimiter of a file of names: a tab, a semicolon or a comma, in that order."""
    return next((separator for separator in "\t;," if separator in records[0]), ",")
