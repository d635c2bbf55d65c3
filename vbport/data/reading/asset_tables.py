"""Reading undated tables with a row for each asset: sectors, capitalisations, loadings or a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from vbport.data.reading import vocabulary
from vbport.data.reading.dates.date_parts import parse_date_parts
from vbport.data.reading.files.sources import Source, open_files, refuse_on_memory_error
from vbport.data.reading.names import tidy_name
from vbport.data.reading.numbers import infer_decimal_mark, is_number, parse_numbers
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.tables.cells import Cell, CellGrid, as_text, padded_rows
from vbport.data.reading.tables.formats import read_cells
from vbport.errors import DataError
from vbport.support.options import list_names, suggest

_SAMPLE_ROWS = 30  # rows that show what a file is


class NumericColumn(NamedTuple):
    """A column of numbers by asset, and whether it was written in percent."""

    values: pd.Series  # by name, as decimals; NaN where the cell is empty
    states_percent: bool  # whether the cells or the header said so


@dataclass(frozen=True)
class AssetTable:
    """A table by asset: the headers, and the rows below them, each named by its cell in the column `key`."""

    cells: CellGrid
    headers: list[str]
    rows: dict[int, list[Cell]]  # by their place in `cells`
    key: int
    decimal: str | None

    @property
    def name(self) -> str:
        return self.cells.origin.name

    @cached_property
    def names(self) -> pd.Index:
        """The asset of each row. A missing or repeated name is an error."""
        names = pd.Index(list(map(tidy_name, self.cell_texts(self.key))), name="asset")
        for wrong, problem in ((names == "", "has no name"), (names.duplicated(), "repeats a name")):
            if wrong.any():
                raise DataError(
                    f"{self.locate(int(wrong.argmax()), self.key)}: the row {problem}. Correct it."
                )
        return names

    @property
    def columns(self) -> list[int]:
        """The positions of the columns that are not empty, apart from the names."""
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
        return pd.Series(list(map(tidy_name, self.cell_texts(column))), self.names, dtype=object)

    def numbers(self, column: int) -> NumericColumn:
        """Parse a column as decimals, by asset."""
        values, percent = self.decimals(column)
        return NumericColumn(pd.Series(values, self.names), percent)

    def decimals(self, column: int) -> tuple[np.ndarray, bool]:
        """Return a column as decimals, and whether it was written in percent."""
        origin = self.cells.origin
        header = self.headers[column].casefold()
        cells = pd.Series([row[column] for row in self.rows.values()], dtype=object)
        found = parse_numbers(
            cells, self._decimal_mark, origin.typed, lambda position: self.locate(position, column)
        )
        for position, word in found.unknown_words:
            raise DataError(f"{self.locate(position, column)}: {word!r} is not a number. Correct the cell.")
        if np.isinf(found.values).any():
            raise DataError(f"{self.name}: the column {self.headers[column]!r} is infinite. Correct it.")
        # A workbook holds a cell that it shows as 5% as 0.05, whatever the header says.
        is_stored = origin.may_show_percent and not (np.abs(found.values) > 1).any()
        percent = found.percent or (("%" in header or "percent" in header) and not is_stored)
        return found.values / (100 if percent else 1), percent

    @cached_property
    def _decimal_mark(self) -> str:
        distinct = ({row[column] for row in self.rows.values()} for column in self.columns)
        columns = [[cell for cell in cells if isinstance(cell, str)] for cells in distinct]
        return self.decimal or infer_decimal_mark(columns, self.cells.origin.point_is_usual, self.name)

    def choose(self, wanted: str | None, hints: Sequence[str]) -> int:
        """Return the column named `wanted`, or else the only one, or the only one that matches a hint."""
        header_keys = {column: vocabulary.match_key(self.headers[column]) for column in self.columns}
        choices = [[c for c, header in header_keys.items() if hint in header] for hint in ("", *hints)]
        if wanted is not None:
            choices = [[c for c, header in header_keys.items() if header == vocabulary.match_key(wanted)]]
        for found in choices:
            if len(found) == 1:
                return found[0]
        headers = [self.headers[column] for column in header_keys]
        cause = "it is not clear which column to read" if wanted is None else f"no column is named {wanted!r}"
        raise DataError(
            f"{self.name}: {cause}. Name one of {list_names(headers, 12)}, as in FILE:COLUMN."
            + suggest(wanted or "", headers)
        )


@refuse_on_memory_error
def read_asset_table(
    source: Source, *, decimal: str | None = None, encoding: str | None = None
) -> AssetTable:
    """Read a table by asset. Lines of a single cell above and below it are skipped, as titles and notes."""
    return find_asset_table(read_only_sheet(source, decimal, encoding), decimal)


def find_asset_table(cells: CellGrid, decimal: str | None) -> AssetTable:
    """Locate a table by asset that has one header row, or none."""
    table = padded_rows(cells)
    filled = [sum(bool(as_text(cell)) for cell in row) for row in table]
    lines = [row for row, count in enumerate(filled) if count and not as_text(table[row][0]).startswith("#")]
    while lines and filled[lines[0]] == 1 and as_text(table[lines[0]][0]):
        lines.pop(0)
    while lines and filled[lines[-1]] == 1 and " " in as_text(table[lines[-1]][0]):
        lines.pop()
    if len(lines) < 2:
        raise DataError(f"{cells.origin.name}: there is no table. Give a header, and a row for each asset.")
    headers = [tidy_name(as_text(cell)) for cell in table[lines[0]]]
    roles = list(map(vocabulary.role, headers))
    first = next(c for c in range(len(headers)) if any(as_text(table[row][c]) for row in lines))
    key = next((roles.index(role) for role in ("ticker", "name") if role in roles), first)
    # A list of two columns needs no header.
    if len(headers) == 2 and headers[0] and not roles[key] and is_number(headers[1]):
        headers = ["", ""]
    else:
        lines.pop(0)
    return AssetTable(cells, headers, {row: table[row] for row in lines}, key, decimal)


def is_dated(source: Source, *, decimal: str | None = None, encoding: str | None = None) -> bool:
    """Return whether a file holds numbers by date, rather than one list by asset."""
    cells = read_only_sheet(source, decimal, encoding)
    texts = [text for row in range(min(len(cells), _SAMPLE_ROWS)) for text in cells.row(row)[:4]]
    has_date_header = any(
        vocabulary.role(text) in vocabulary.CALENDAR_ROLES and not vocabulary.could_be_ticker(text)
        for text in texts
    )
    return has_date_header or any(parse_date_parts(text) and not is_number(text) for text in texts)


@refuse_on_memory_error
def read_only_sheet(source: Source, decimal: str | None, encoding: str | None) -> CellGrid:
    """Return the cells of a source that must hold exactly one sheet."""
    options = ReadOptions(decimal=decimal, encoding=encoding)
    found = [each for file in open_files(source) for each in read_cells(file, options, "a table").values()]
    if len(found) > 1:
        raise DataError(f"{found[1].origin.name}: there are several sheets or files. Give just one table.")
    return found[0]
