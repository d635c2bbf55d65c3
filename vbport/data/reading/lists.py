"""A table with a row for each asset and no dates: sectors, capitalisations, loadings or a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from vbport.data.reading import words
from vbport.data.reading.bytes.sources import Source, open_files
from vbport.data.reading.dates.cell import split_stamp
from vbport.data.reading.numbers import is_number, parse_numbers, settle_decimal
from vbport.data.reading.records import Options
from vbport.data.reading.tables.cells import Cell, Cells, as_text, rectangle
from vbport.data.reading.tables.formats import read_cells
from vbport.errors import DataError
from vbport.support.options import list_names, suggest

_HEAD = 30  # rows that show what a file is


class Column(NamedTuple):
    values: pd.Series  # by name, as decimals; NaN where the cell is empty
    states_percent: bool  # whether the cells or the header said so


@dataclass(frozen=True)
class Sheet:
    """The rows below the header, each named by its cell in the column `key`."""

    cells: Cells
    headers: list[str]
    rows: dict[int, list[Cell]]  # by their place in `cells`
    key: int
    decimal: str | None

    @property
    def name(self) -> str:
        return self.cells.origin.name

    @cached_property
    def names(self) -> pd.Index:
        names = pd.Index(self.cell_texts(self.key), name="asset")
        for wrong, problem in ((names == "", "has no name"), (names.duplicated(), "repeats a name")):
            if wrong.any():
                raise DataError(
                    f"{self.locate(int(wrong.argmax()), self.key)}: the row {problem}. Correct it."
                )
        return names

    @property
    def columns(self) -> list[int]:
        """Those beside the names that hold anything."""
        return [
            c
            for c, header in enumerate(self.headers)
            if c != self.key and (header or any(self.cell_texts(c)))
        ]

    def locate(self, position: int, column: int) -> str:
        return self.cells.locate(list(self.rows)[position], column)

    def cell_texts(self, column: int) -> list[str]:
        return [as_text(row[column]) for row in self.rows.values()]

    def texts(self, column: int) -> pd.Series:
        return pd.Series(self.cell_texts(column), self.names, dtype=object)

    def numbers(self, column: int) -> Column:
        origin, header = self.cells.origin, self.headers[column].casefold()
        cells = pd.Series([row[column] for row in self.rows.values()], dtype=object)
        found = parse_numbers(cells, self._mark, origin.typed, lambda position: self.locate(position, column))
        for position, word in found.words:
            raise DataError(f"{self.locate(position, column)}: {word!r} is not a number. Correct the cell.")
        if np.isinf(found.values).any():
            raise DataError(f"{self.name}: the column {self.headers[column]!r} is infinite. Correct it.")
        # A workbook holds a cell that it shows as 5% as 0.05, whatever the header says.
        is_stored = origin.may_show_percent and not (np.abs(found.values) > 1).any()
        percent = found.percent or (("%" in header or "percent" in header) and not is_stored)
        return Column(pd.Series(found.values / (100 if percent else 1), self.names), percent)

    @cached_property
    def _mark(self) -> str:
        columns = [
            list({row[column] for row in self.rows.values() if isinstance(row[column], str)})
            for column in self.columns
        ]
        return self.decimal or settle_decimal(columns, self.cells.origin.point_is_usual, self.name)

    def choose(self, wanted: str | None, hints: Sequence[str]) -> int:
        """The column named `wanted`; or else the only one, or the only one with a hint in its header."""
        squeezed = {column: words.squeeze(self.headers[column]) for column in self.columns}
        choices = [[c for c, header in squeezed.items() if hint in header] for hint in ("", *hints)]
        if wanted is not None:
            choices = [[c for c, header in squeezed.items() if header == words.squeeze(wanted)]]
        for found in choices:
            if len(found) == 1:
                return found[0]
        headers = [self.headers[column] for column in squeezed]
        cause = "it is not clear which column to read" if wanted is None else f"no column is named {wanted!r}"
        raise DataError(
            f"{self.name}: {cause}. Name one of {list_names(headers, 12)}, as in FILE:COLUMN."
            + suggest(wanted or "", headers)
        )


def read_sheet(source: Source, *, decimal: str | None = None, encoding: str | None = None) -> Sheet:
    """Lines of a single cell above and below the table are titles and notes."""
    cells = _only_sheet(source, decimal, encoding)
    table = rectangle(cells)
    filled = [sum(bool(as_text(cell)) for cell in row) for row in table]
    lines = [row for row, count in enumerate(filled) if count and not as_text(table[row][0]).startswith("#")]
    while lines and filled[lines[0]] == 1 and as_text(table[lines[0]][0]):
        lines.pop(0)
    while lines and filled[lines[-1]] == 1 and " " in as_text(table[lines[-1]][0]):
        lines.pop()
    if len(lines) < 2:
        raise DataError(f"{cells.origin.name}: there is no table. Give a header, and a row for each asset.")
    headers = list(map(as_text, table[lines[0]]))
    roles = list(map(words.role, headers))
    first = next(c for c in range(len(headers)) if any(as_text(table[row][c]) for row in lines))
    key = next((roles.index(role) for role in ("ticker", "name") if role in roles), first)
    # A list of two columns needs no header.
    if len(headers) == 2 and headers[0] and not roles[key] and is_number(headers[1]):
        headers = ["", ""]
    else:
        lines.pop(0)
    return Sheet(cells, headers, {row: table[row] for row in lines}, key, decimal)


def is_dated(source: Source, *, decimal: str | None = None, encoding: str | None = None) -> bool:
    """Whether the numbers are by date, and not one list by asset."""
    cells = _only_sheet(source, decimal, encoding)
    texts = [text for row in range(min(len(cells), _HEAD)) for text in cells.row(row)[:4]]
    has_date_header = any(
        words.role(text) in words.CALENDAR_ROLES and not words.could_be_ticker(text) for text in texts
    )
    return has_date_header or any(split_stamp(text) and not is_number(text) for text in texts)


def _only_sheet(source: Source, decimal: str | None, encoding: str | None) -> Cells:
    options = Options(decimal=decimal, encoding=encoding)
    found = [each for file in open_files(source) for each in read_cells(file, options, "a table").values()]
    if len(found) > 1:
        raise DataError(f"{found[1].origin.name}: there are several sheets or files. Give just one table.")
    return found[0]
