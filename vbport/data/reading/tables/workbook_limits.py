"""The size limits of a workbook, and the record that both workbook parsers return."""

from collections.abc import Sequence
from typing import NamedTuple

from vbport.data.reading.files import sources
from vbport.data.reading.tables.cells import Cell
from vbport.errors import DataError

# The top left and bottom right cells of each range, as (row, column).
MergedRanges = Sequence[Sequence[tuple[int, int]]]
STRAY_CELL_REMEDY = "Delete the rows and columns beyond the table (Ctrl+End goes there), or save it as CSV."


class Workbook(NamedTuple):
    """The names of all sheets, and the rows, all of one length, of those that were asked for."""

    names: list[str]
    sheets: dict[str, tuple[list[list[Cell]], MergedRanges]]
    may_show_percent: bool
    uses_1904_dates: bool


class SheetLimits(NamedTuple):
    """The maximum rows of a sheet and cells of all sheets. Beyond them, most cells must be empty."""

    rows: int
    cells: int

    @classmethod
    def for_file_size(cls, size: int) -> "SheetLimits":
        """Return the limits for a workbook of `size` bytes, unpacked."""
        return cls(max(100_000, size // 10), min(max(1_000_000, size // 2), sources.MAX_CELLS))


def sheet_too_large(name: str, sheet: str, height: int, width: int) -> DataError:
    """Return the error for a sheet that is over the limits, naming its last cell."""
    letters = ""
    column = width
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return DataError(
        f"{name}, sheet {sheet!r}: the cells reach to {letters}{height}, and {height:,} rows by {width:,} "
        f"columns are over the limit for a file with so little in it. {STRAY_CELL_REMEDY}"
    )
