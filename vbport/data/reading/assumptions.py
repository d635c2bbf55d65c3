"""Reading capital market assumptions: a covariance matrix, or returns, volatilities and correlations."""

import re
import sys
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.reading import vocabulary
from vbport.data.reading.asset_tables import (
    AssetTable,
    find_asset_table,
    is_dated,
    read_asset_table,
    read_only_sheet,
)
from vbport.data.reading.files.sources import Source
from vbport.data.reading.messages import count_noun, warn
from vbport.data.reading.published_matrix import find_published_matrix
from vbport.data.reading.tables.cells import CellGrid
from vbport.data.spelling import normalise_name
from vbport.errors import DataError
from vbport.support.options import list_names
from vbport.support.text import printable

_VOLATILITY = re.compile(r"\bvol\b|volatil|st(andar)?d?\W*dev|\bsd\b|\bstd\b|sigma|\brisk\b", re.IGNORECASE)
_ONLY_VOLATILITY = re.compile(r"^\W*(vol\b|volatil|st(andar)?d?\W*dev)", re.IGNORECASE)
_RETURN = re.compile(r"return|\bmean\b|\bmu\b|rendite|rendement|arithmetic|geometric|compound", re.IGNORECASE)
_COMPOUND = re.compile(r"compound|geometric|cagr", re.IGNORECASE)
# With no percent sign, a return or a volatility this large could as well be a percentage.
_LARGEST_DECIMAL = 1.0


class MarketAssumptions(NamedTuple):
    """Expected returns, if the file has them, and a covariance matrix, by asset and as decimals."""

    mean: pd.Series | None
    covariance: pd.DataFrame


def read_assumptions(
    source: Source, *, volatilities: Source | None = None, **spelling: Any
) -> MarketAssumptions:
    """Read a covariance matrix, and the expected returns beside it.

    One triangle is enough. A matrix with a column of volatilities beside it holds correlations. For
    correlations without one, the table `volatilities` supplies it by asset, and any expected returns too.
    """
    sheet, matrix_columns = _read_matrix_table(source, **spelling)
    matrix = np.column_stack([sheet.numbers(column).values for column in matrix_columns])
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    rates = sheet
    other_columns = [column for column in sheet.columns if column not in matrix_columns]
    volatility_columns = _columns_matching(sheet, other_columns, _VOLATILITY)
    if not volatility_columns and len(matrix) > 1 and np.isin(matrix.diagonal(), (1, 100)).all():
        rates = _read_volatility_table(sheet, volatilities, spelling)
        other_columns = rates.columns
        volatility_columns = _columns_matching(rates, other_columns, _VOLATILITY)
    elif volatilities is not None:
        raise DataError(
            f"{sheet.name} holds covariances, or volatilities of its own, so a second file of volatilities "
            "has no use. Leave it out, or give correlations alone."
        )
    if len(volatility_columns) > 1:
        raise DataError(
            f"{rates.name}: {_list_headers(rates, volatility_columns)} could each be the volatility. "
            "Keep one."
        )
    returns = _columns_matching(rates, [c for c in other_columns if c not in volatility_columns], _RETURN)
    has_percent = any(rates.numbers(column).states_percent for column in volatility_columns + returns)
    if volatility_columns:
        volatility = _read_volatilities(rates, volatility_columns[0], has_percent)
        matrix = _validate_correlations(sheet, matrix) * np.outer(volatility, volatility)
    if np.isnan(matrix).any():
        row, column = np.argwhere(np.isnan(matrix))[0]
        raise DataError(
            f"{sheet.locate(row, matrix_columns[column])}: the matrix lacks this entry. Fill it in."
        )
    mean = None
    used: list[int] = []
    if returns:
        mean, used = _arithmetic_mean(rates, returns, has_percent, matrix.diagonal())
        mean = mean.set_axis(sheet.names)
    what = f"{'correlations' if volatility_columns else 'covariances'} of {count_noun(len(matrix), 'name')}"
    if rates is not sheet:
        what = f"volatilities, for the {what} in {sheet.name}"
    _print_summary(rates, what, volatility_columns + used, other_columns)
    return MarketAssumptions(mean, pd.DataFrame(matrix, sheet.names, sheet.names))


def _read_matrix_table(
    source: Source, *, decimal: str | None = None, encoding: str | None = None
) -> tuple[AssetTable, list[int]]:
    """Return the table and its matrix's columns, under one header row or else under several."""
    cells = read_only_sheet(source, decimal, encoding)
    try:
        sheet = find_asset_table(cells, decimal)
        matrix_columns = _matrix_columns(sheet)
    except DataError:
        if published := _read_published_matrix(cells, decimal):
            return published
        raise
    if all(sheet.headers[column] for column in sheet.columns):
        return sheet, matrix_columns
    published = _read_published_matrix(cells, decimal)
    return published if published and len(published[0].rows) == len(sheet.rows) else (sheet, matrix_columns)


def _read_published_matrix(cells: CellGrid, decimal: str | None) -> tuple[AssetTable, list[int]] | None:
    """Return a table under several header rows, and its matrix's columns; None if there is no such table."""
    found = find_published_matrix(cells, decimal)
    if found is None:
        return None
    sheet, stepped = found
    try:
        matrix_columns = _matrix_columns(sheet)
    except DataError:
        return None
    if stepped:
        _check_stepped_headers(sheet, stepped)
    return sheet, matrix_columns


def _check_stepped_headers(sheet: AssetTable, columns: list[int]) -> None:
    """Warn of how stepped headers were matched, unless arithmetic = compound + variance / 2 confirms it."""
    volatility = _columns_matching(sheet, columns, _VOLATILITY)
    returns = _columns_matching(sheet, [c for c in columns if c not in volatility], _RETURN)
    compound = _columns_matching(sheet, returns, _COMPOUND)
    arithmetic = [column for column in returns if column not in compound]
    for triple in product(arithmetic, compound, volatility):
        mean, growth, deviation = (sheet.numbers(column).values for column in triple)
        drag = deviation**2 / 2
        if ((mean - growth - drag).abs() <= 0.3 * drag + 0.001).all():
            return
    pairs = ", ".join(f"{sheet.headers[column]!r} in column {column + 1}" for column in columns)
    warn(
        f"{sheet.name}: the headers are stepped, and were read as {pairs}. If that is wrong, write each "
        "above its own column, in one row."
    )


def _read_volatility_table(matrix: AssetTable, source: Source | None, spelling: dict[str, Any]) -> AssetTable:
    """Return the second table's rows for the assets of a correlation matrix, in the matrix's order."""
    table = None if source is None or is_dated(source, **spelling) else read_asset_table(source, **spelling)
    if table is None or not _columns_matching(table, table.columns, _VOLATILITY):
        raise DataError(
            f"{matrix.name}: these look like correlations. Add a column `volatility` beside them"
            + ("." if table is None else f", or to {table.name}.")
        )
    row_by_name = dict(zip(map(normalise_name, table.names), table.rows, strict=True))
    if absent := [name for name in matrix.names if normalise_name(name) not in row_by_name]:
        raise DataError(
            f"{table.name}: there is no volatility for {list_names(absent)}, which {matrix.name} has. "
            "Name the assets alike in both files."
        )
    rows = [row_by_name[normalise_name(name)] for name in matrix.names]
    return replace(table, rows={row: table.rows[row] for row in rows})


def _read_volatilities(sheet: AssetTable, column: int, others_state_percent: bool) -> np.ndarray:
    """Return a column of volatilities as decimals, none of them negative."""
    volatility = _read_rates(sheet, column, others_state_percent).to_numpy()
    if (volatility < 0).any():
        place = sheet.locate(int(volatility.argmin()), column)
        raise DataError(f"{place}: the volatility is negative. Correct it.")
    return np.asarray(volatility)


def read_means(source: Source, **spelling: Any) -> pd.Series:
    """Read expected returns by asset, as decimals."""
    sheet = read_asset_table(source, **spelling)
    columns = sheet.columns if len(sheet.columns) == 1 else _columns_matching(sheet, sheet.columns, _RETURN)
    columns = [c for c in columns if not _ONLY_VOLATILITY.search(sheet.headers[c])]
    if not columns:
        raise DataError(f"{sheet.name}: no column holds expected returns. Give one the header `return`.")
    mean, used = _arithmetic_mean(sheet, columns, False, None)
    _print_summary(sheet, f"expected returns of {count_noun(len(mean), 'asset')}", used, sheet.columns)
    return mean


def _matrix_columns(sheet: AssetTable) -> list[int]:
    """Return the matrix's columns in the order of its rows.

    They are headed by the rows' names, or numbered from 1.
    """
    for normalise in (normalise_name, vocabulary.match_key):
        by_header = {normalise(sheet.headers[column]): column for column in sheet.columns}
        for labels in (sheet.names, map(str, range(1, len(sheet.names) + 1))):
            found = [by_header.get(normalise(label), -1) for label in labels]
            if -1 not in found and len(set(found)) == len(found):
                return found
    absent = [name for name in sheet.names if vocabulary.match_key(name) not in by_header]
    raise DataError(
        f"{sheet.name}: no column is headed {list_names(absent)}. Head the columns of the matrix with the "
        "names of its rows, or number them from 1."
    )


def _columns_matching(sheet: AssetTable, columns: list[int], pattern: re.Pattern[str]) -> list[int]:
    """Return those of `columns` whose header matches the pattern."""
    return [column for column in columns if pattern.search(sheet.headers[column].replace("_", " "))]


def _list_headers(sheet: AssetTable, columns: list[int]) -> str:
    return list_names([sheet.headers[column] for column in columns])


def _read_rates(sheet: AssetTable, column: int, others_state_percent: bool) -> pd.Series:
    """Return a column of returns or volatilities as decimals. Refuse one whose unit is ambiguous."""
    values, is_stated = sheet.numbers(column)
    if values.isna().any():
        raise DataError(
            f"{sheet.locate(int(values.isna().argmax()), column)}: the cell is empty. Fill it in."
        )
    if not is_stated and (others_state_percent or values.abs().max() > _LARGEST_DECIMAL):
        raise DataError(
            f"{sheet.name}: the column {sheet.headers[column]!r} goes up to {values.abs().max():g}, and does "
            "not say whether that is percent. Put % in its header or its cells, or give decimals throughout."
        )
    return values


def _validate_correlations(sheet: AssetTable, matrix: np.ndarray) -> np.ndarray:
    """Return a correlation matrix as decimals, with a unit diagonal. A diagonal of 100 means percent."""
    matrix = matrix / (100 if (matrix.diagonal() == 100).all() else 1)
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal(), nan=1.0))
    wrong = (np.abs(matrix) > 1) | np.diag(matrix.diagonal() != 1)
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise DataError(
            f"{sheet.name}: {matrix[row, column]:g} cannot be the correlation of {sheet.names[row]!r} with "
            f"{sheet.names[column]!r}. Correct it; or for a covariance, leave out the volatilities."
        )
    return matrix


def _arithmetic_mean(
    sheet: AssetTable, columns: list[int], has_percent: bool, variances: np.ndarray | None
) -> tuple[pd.Series, list[int]]:
    """Return the arithmetic expected returns, and the column that they came from.

    Where only compound returns are given, mean = compound return + variance / 2.
    """
    compound = _columns_matching(sheet, columns, _COMPOUND)
    chosen = [column for column in columns if column not in compound] or compound
    if len(chosen) > 1:
        raise DataError(
            f"{sheet.name}: {_list_headers(sheet, chosen)} could each be the expected return. Keep one."
        )
    mean = _read_rates(sheet, chosen[0], has_percent)
    if chosen == compound:
        remedy = (
            "Give arithmetic means, which are higher"
            if variances is None
            else "Half of each variance was added"
        )
        warn(f"{sheet.name}: {_list_headers(sheet, chosen)} holds compound returns. {remedy}.")
        mean = mean if variances is None else mean + variances / 2
    return mean, chosen


def _print_summary(sheet: AssetTable, what: str, used: list[int], offered: list[int]) -> None:
    """Print to standard error how the table was read, and which columns were left out."""
    parts = [f"{sheet.name}: read as {what}"]
    for column in used:
        unit = "percent" if sheet.numbers(column).states_percent else "decimals"
        parts.append(f"{sheet.headers[column] or 'numbers'!r} in {unit}")
    if unused := [column for column in offered if column not in used]:
        parts.append(f"left out {_list_headers(sheet, unused)}")
    print(printable("; ".join(parts)), file=sys.stderr)
