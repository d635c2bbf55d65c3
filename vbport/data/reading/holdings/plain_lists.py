"""Reading a plain list of assets and numbers: prices, a benchmark, or holdings under no known header."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from vbport.data.reading import vocabulary
from vbport.data.reading.files.sources import File, Source, open_files, refuse_on_memory_error
from vbport.data.reading.holdings.cell_vocabulary import is_surely_total
from vbport.data.reading.holdings.header_vocabulary import QUANTITY_HEADERS, is_quantity_header
from vbport.data.reading.holdings.records import FORMAT_REMEDY
from vbport.data.reading.messages import warn
from vbport.data.reading.names import tidy_name
from vbport.data.reading.numbers import has_digit, infer_decimal_mark, is_missing, is_number, parse_numbers
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.tables.cells import CellGrid, as_text, padded_rows
from vbport.data.reading.tables.formats import read_cells
from vbport.errors import DataError
from vbport.support.options import list_names

EXPECTED_CONTENT = "a row for each asset held, under headers such as `asset` and `shares`"


class ListLayout(NamedTuple):
    """The rows of a list, its columns of assets and of amounts, and its labels (empty without a header)."""

    rows: list[int]
    asset: int
    amount: int
    labels: list[str]


def open_single_file(source: Source) -> File:
    """Open a source that must hold exactly one file."""
    file, *others = open_files(source)
    if others:
        raise DataError(f"{others[0].name}: the holdings are in several files. Give just one.")
    return file


def find_list(cells: CellGrid, remedy: str = FORMAT_REMEDY) -> ListLayout:
    """Locate a list of assets and amounts among titles and comments. `remedy` ends any error."""
    texts = [list(map(as_text, row)) for row in padded_rows(cells)]
    rows = [row for row, found in enumerate(texts) if sum(map(bool, found)) > 1 and found[0][:1] != "#"]
    first = next((row for row in rows if any(map(is_number, texts[row]))), None)
    if first is None:
        raise DataError(f"{cells.locate(0)} onwards: no row has an asset and a number. {remedy}")
    above = [row for row in rows if row < first]
    named = [
        row for row in above if any(is_quantity_header(text) or vocabulary.role(text) for text in texts[row])
    ]
    header = max(named, default=min(above, default=-1))
    labels = texts[header] if above else [""] * len(texts[0])
    asset, amount = _find_columns(cells, labels, [texts[row] for row in rows if row > header], remedy)
    start = header + 1 if above else first
    # A first row whose amount is mistyped must not pass for a header.
    if above and not named and (is_missing(labels[amount]) or has_digit(labels[amount])):
        start = header
        labels = [""] * len(labels)
    rows = [row for row in range(start, len(texts)) if texts[row][asset] or texts[row][amount]]
    rows = [row for row in rows if not texts[row][0].startswith(("#", "```"))]
    if not rows:
        raise DataError(f"{cells.locate(0)} onwards: no row has an asset and a number. {remedy}")
    return ListLayout(rows, asset, amount, labels)


@refuse_on_memory_error
def read_amounts(source: Source, *, decimal: str | None = None, encoding: str | None = None) -> pd.Series:
    """Read numbers by asset, from a file with a row for each. Those with percent signs become decimals."""
    file = open_single_file(source)
    sheets = read_cells(file, ReadOptions(decimal=decimal, encoding=encoding), "a row for each asset")
    if len(sheets) > 1:
        raise DataError(f"{file.name}: the list could be in any of {list_names(sheets, 12)}. Keep one sheet.")
    (cells,) = sheets.values()
    rows, asset, amount, _ = find_list(cells, "Give two columns: each asset, and its number.")
    table = padded_rows(cells)
    texts = [list(map(as_text, row)) for row in table]
    while len(rows) > 1 and not texts[rows[-1]][amount] and " " in texts[rows[-1]][asset]:
        warn(f"{cells.locate(rows.pop())}: left out a last row that has no amount, as a note.")
    if is_surely_total(texts[rows[-1]][asset]) and len(rows) > 1:
        rows.pop()

    column = pd.Series([table[row][amount] for row in rows], dtype=object)
    written = [cell for cell in column if isinstance(cell, str)]
    decimal = decimal or infer_decimal_mark([written], cells.origin.point_is_usual, cells.origin.name)
    numbers = parse_numbers(
        column, decimal, cells.origin.typed, lambda position: cells.locate(rows[position], amount)
    )
    names = pd.Index([tidy_name(texts[row][asset]) for row in rows], name="asset")
    for wrong, where, problem in (
        (names == "", asset, "the row names no asset. Fill the cell in."),
        (~np.isfinite(numbers.values), amount, "the amount is not a number. Fill it in, or delete the row."),
        (names.duplicated(), asset, "the asset is listed twice. Add its rows together."),
    ):
        if wrong.any():
            raise DataError(f"{cells.locate(rows[int(wrong.argmax())], where)}: {problem}")
    return pd.Series(numbers.values / (100 if numbers.percent else 1), names)


def _find_columns(cells: CellGrid, labels: list[str], rows: list[list[str]], remedy: str) -> tuple[int, int]:
    """Return the columns of assets and of amounts.

    Of two columns, the one with more numbers holds the amounts. Among more, the headers must tell.
    """
    used = [column for column in range(len(labels)) if any(row[column] for row in rows)]
    found = list(map(vocabulary.match_key, labels))
    preferred = map(vocabulary.match_key, f"{QUANTITY_HEADERS}, weight, weights".split(","))
    amounts = [found.index(word) for word in preferred if word in found]
    if len(used) == 2:
        most_numbers = max(used[::-1], key=lambda column: sum(is_number(row[column]) for row in rows))
        amount = next((column for column in amounts if column in used), most_numbers)
        asset = next(column for column in used if column != amount)
        return asset, amount
    assets = [c for role in ("ticker", "name", "code") for c in used if vocabulary.role(labels[c]) == role]
    if not (assets and amounts):
        shown = list_names(labels[column] or column + 1 for column in used)
        raise DataError(f"{cells.origin.name}: it is not clear what the columns {shown} hold. {remedy}")
    return assets[0], amounts[0]
