"""Reading capital market assumptions: a covariance matrix, or returns, volatilities and correlations."""

import re
import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.reading import vocabulary
from vbport.data.reading.bytes.sources import Source
from vbport.data.reading.lists import Sheet, read_sheet
from vbport.data.reading.messages import count_noun, warn
from vbport.data.spelling import plain
from vbport.errors import DataError
from vbport.support.options import list_names
from vbport.support.text import printable

_VOLATILITY = re.compile(r"\bvol\b|volatil|st(andar)?d?\W*dev|\bsd\b|\bstd\b|sigma|\brisk\b", re.IGNORECASE)
_RETURN = re.compile(r"return|\bmean\b|\bmu\b|rendite|rendement|arithmetic|geometric|compound", re.IGNORECASE)
_COMPOUND = re.compile(r"compound|geometric|cagr", re.IGNORECASE)
# With no percent sign, a return or a volatility this large could as well be a percentage.
_LARGEST_DECIMAL = 1.0


class MarketAssumptions(NamedTuple):
    """Expected returns, if the file has them, and a covariance matrix, by asset and as decimals."""

    mean: pd.Series | None
    covariance: pd.DataFrame


def read_assumptions(source: Source, **spelling: Any) -> MarketAssumptions:
    """Read a covariance matrix, and the expected returns beside it.

    One triangle is enough. A matrix with a column of volatilities beside it holds correlations.
    """
    sheet = read_sheet(source, **spelling)
    matrix_columns = _matrix_columns(sheet)
    other_columns = [column for column in sheet.columns if column not in matrix_columns]
    matrix = np.column_stack([sheet.numbers(column).values for column in matrix_columns])
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    volatility_columns = _columns_matching(sheet, other_columns, _VOLATILITY)
    returns = _columns_matching(
        sheet, [column for column in other_columns if column not in volatility_columns], _RETURN
    )
    if len(volatility_columns) > 1:
        raise DataError(
            f"{sheet.name}: {_list_headers(sheet, volatility_columns)} could each be the volatility. "
            "Keep one."
        )
    has_percent = any(sheet.numbers(column).states_percent for column in volatility_columns + returns)
    if volatility_columns:
        volatility = _read_rates(sheet, volatility_columns[0], has_percent).to_numpy()
        if (volatility < 0).any():
            raise DataError(
                f"{sheet.locate(int(volatility.argmin()), volatility_columns[0])}: "
                "the volatility is negative. Correct it."
            )
        matrix = _validate_correlations(sheet, matrix) * np.outer(volatility, volatility)
    elif len(matrix) > 1 and np.isin(matrix.diagonal(), (1, 100)).all():
        raise DataError(f"{sheet.name}: these look like correlations. Add a column `volatility` beside them.")
    if np.isnan(matrix).any():
        row, column = np.argwhere(np.isnan(matrix))[0]
        raise DataError(
            f"{sheet.locate(row, matrix_columns[column])}: the matrix lacks this entry. Fill it in."
        )
    mean = None
    used: list[int] = []
    if returns:
        mean, used = _arithmetic_mean(sheet, returns, has_percent, matrix.diagonal())
    read = "correlations" if volatility_columns else "covariances"
    _print_summary(
        sheet, f"{read} of {count_noun(len(matrix), 'name')}", volatility_columns + used, other_columns
    )
    return MarketAssumptions(mean, pd.DataFrame(matrix, sheet.names, sheet.names))


def read_means(source: Source, **spelling: Any) -> pd.Series:
    """Read expected returns by asset, as decimals."""
    sheet = read_sheet(source, **spelling)
    columns = sheet.columns if len(sheet.columns) == 1 else _columns_matching(sheet, sheet.columns, _RETURN)
    if not columns:
        raise DataError(f"{sheet.name}: no column holds expected returns. Give one the header `return`.")
    mean, used = _arithmetic_mean(sheet, columns, False, None)
    _print_summary(sheet, f"expected returns of {count_noun(len(mean), 'asset')}", used, sheet.columns)
    return mean


def _matrix_columns(sheet: Sheet) -> list[int]:
    """Return the matrix's columns in the order of its rows.

    They are headed by the rows' names, or numbered from 1.
    """
    for normalise in (plain, vocabulary.match_key):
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


def _columns_matching(sheet: Sheet, columns: list[int], pattern: re.Pattern[str]) -> list[int]:
    """Return those of `columns` whose header matches the pattern."""
    return [column for column in columns if pattern.search(sheet.headers[column].replace("_", " "))]


def _list_headers(sheet: Sheet, columns: list[int]) -> str:
    return list_names([sheet.headers[column] for column in columns])


def _read_rates(sheet: Sheet, column: int, others_state_percent: bool) -> pd.Series:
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


def _validate_correlations(sheet: Sheet, matrix: np.ndarray) -> np.ndarray:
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
    sheet: Sheet, columns: list[int], has_percent: bool, variances: np.ndarray | None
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


def _print_summary(sheet: Sheet, what: str, used: list[int], offered: list[int]) -> None:
    """Print to standard error how the table was read, and which columns were left out."""
    parts = [f"{sheet.name}: read as {what}"]
    for column in used:
        unit = "percent" if sheet.numbers(column).states_percent else "decimals"
        parts.append(f"{sheet.headers[column] or 'numbers'!r} in {unit}")
    if unused := [column for column in offered if column not in used]:
        parts.append(f"left out {_list_headers(sheet, unused)}")
    print(printable("; ".join(parts)), file=sys.stderr)
