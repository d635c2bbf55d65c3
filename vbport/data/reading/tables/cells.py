"""The interface to rows of cells that all file formats share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vbport.data.reading.files.sources import BYTES_PER_OBJECT, check_memory, check_shape

Cell = str | float


@dataclass(frozen=True)
class CellSource:
    """The file or sheet that cells came from, and its conventions.

    `stem` names the asset of a table that does not name it.
    """

    name: str
    stem: str
    notes: tuple[str, ...] = ()
    # Whether 1.234 has a decimal point unless something shows otherwise.
    point_is_usual: bool = True
    # Whether the format stores numbers as numbers, so that a cell shown as 1% holds 0.01.
    typed: bool = False
    # Whether any cell may be formatted so. If none is, a header that says "%" means what it does in text.
    may_show_percent: bool = False
    # Whether this is one of several series that stand side by side, each with its own dates.
    is_part: bool = False
    # Whether serial dates count from 1904, as the workbook declares, and not from 1900.
    uses_1904_dates: bool = False


class CellGrid(ABC):
    """The rows and columns of one file or sheet, counted from 0. In messages they count from 1."""

    origin: CellSource

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def row(self, row: int) -> list[str]:
        """Return the row as trimmed text. Rows may differ in length."""

    @abstractmethod
    def column(self, column: int) -> list[str]:
        """Return the column as trimmed text, one cell for each row."""

    @abstractmethod
    def widths(self, rows: Sequence[int]) -> np.ndarray:
        """Return the number of cells in each of the rows."""

    @abstractmethod
    def frame(self, rows: Sequence[int], text_columns: Collection[int], decimal: str | None) -> pd.DataFrame:
        """Return the rows as a frame. Numbers are parsed if `decimal` is known, except in `text_columns`."""

    def values(self, row: int) -> Sequence[Cell]:
        """Return the row with its numbers as numbers, where the format stores them so."""
        return self.row(row)

    def line(self, row: int) -> int:
        """Return the row's line number in the file."""
        return row + 1

    def place(self, row: int, column: int | None = None) -> str:
        """Describe a position for a message: "line 3, column 2"."""
        return f"line {self.line(row)}" + ("" if column is None else f", column {column + 1}")

    def locate(self, row: int, column: int | None = None) -> str:
        """Describe a position for a message, with the file's name."""
        return f"{self.origin.name}, {self.place(row, column)}"


def as_text(cell: object) -> str:
    """Return a cell as trimmed text: "" for NaN, and a whole number without decimals."""
    if not isinstance(cell, float):
        return str(cell).strip()
    if math.isnan(cell):
        return ""
    return f"{cell:.0f}" if cell.is_integer() else repr(float(cell))


@dataclass
class InMemoryCells(CellGrid):
    """Cells held as lists of one length: a workbook's sheet, or a slice of other cells."""

    origin: CellSource
    rows: Sequence[Sequence[Cell]]
    # For a part: the whole, the part's first column in it, and whether rows and columns were swapped.
    whole: CellGrid | None = field(default=None, repr=False)
    first_column: int = 0
    transposed: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    def row(self, row: int) -> list[str]:
        return [as_text(cell) for cell in self.rows[row]]

    def values(self, row: int) -> Sequence[Cell]:
        return self.rows[row]

    def widths(self, rows: Sequence[int]) -> np.ndarray:
        return np.full(len(rows), len(self.rows[0]))

    def column(self, column: int) -> list[str]:
        return [as_text(row[column]) for row in self.rows]

    def frame(self, rows: Sequence[int], text_columns: Collection[int], decimal: str | None) -> pd.DataFrame:
        table = np.array([self.rows[row] for row in rows], dtype=object)
        table[table == ""] = np.nan
        return pd.DataFrame(table).infer_objects()

    def place(self, row: int, column: int | None = None) -> str:
        if self.whole is None:
            return super().place(row, column)
        if self.transposed:
            return (
                f"column {row + 1}" if column is None else self.whole.place(self.first_column + column, row)
            )
        return self.whole.place(row, None if column is None else self.first_column + column)


def padded_rows(cells: CellGrid, first_row: int = 0) -> list[list[Cell]]:
    """Return every row from `first_row` on, padded to one length."""
    width = int(cells.widths(range(first_row, len(cells))).max())
    check_shape(cells.origin.name, len(cells) - first_row, width)
    check_memory(cells.origin.name, (len(cells) - first_row) * width * BYTES_PER_OBJECT)
    rows = [list(cells.values(row)) for row in range(first_row, len(cells))]
    return [row + [""] * (width - len(row)) for row in rows]
