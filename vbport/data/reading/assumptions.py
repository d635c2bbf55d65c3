"""A covariance matrix, or returns, volatilities and correlations as asset managers publish them."""

import re
import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.reading import words
from vbport.data.reading.bytes.sources import Source
from vbport.data.reading.lists import Sheet, read_sheet
from vbport.data.reading.records import count, warn
from vbport.data.spelling import plain
from vbport.errors import DataError
from vbport.support.options import list_names
from vbport.support.text import printable

_VOLATILITY = re.compile(r"\bvol\b|volatil|st(andar)?d?\W*dev|\bsd\b|\bstd\b|sigma|\brisk\b", re.IGNORECASE)
_RETURN = re.compile(r"return|\bmean\b|\bmu\b|rendite|rendement|arithmetic|geometric|compound", re.IGNORECASE)
_COMPOUND = re.compile(r"compound|geometric|cagr", re.IGNORECASE)
# With no percent sign, a return or a volatility this large could as well be a percentage.
_LARGEST_DECIMAL = 1.0


class Assumptions(NamedTuple):
    mean: pd.Series | None
    covariance: pd.DataFrame


def read_assumptions(source: Source, **spelling: Any) -> Assumptions:
    """One triangle is enough. A matrix with a column of volatilities beside it holds correlations."""
    sheet = read_sheet(source, **spelling)
    square = _matrix_columns(sheet)
    beside = [column for column in sheet.columns if column not in square]
    matrix = np.column_stack([sheet.numbers(column).values for column in square])
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    spreads = _matching(sheet, beside, _VOLATILITY)
    returns = _matching(sheet, [column for column in beside if column not in spreads], _RETURN)
    if len(spreads) > 1:
        raise DataError(f"{sheet.name}: {_headers(sheet, spreads)} could each be the volatility. Keep one.")
    stated = any(sheet.numbers(column).states_percent for column in spreads + returns)
    if spreads:
        volatility = _rates(sheet, spreads[0], stated).to_numpy()
        if (volatility < 0).any():
            raise DataError(
                f"{sheet.locate(int(volatility.argmin()), spreads[0])}: the volatility is negative."
            )
        matrix = _correlations(sheet, matrix) * np.outer(volatility, volatility)
    elif len(matrix) > 1 and np.isin(matrix.diagonal(), (1, 100)).all():
        raise DataError(f"{sheet.name}: these look like correlations. Add a column `volatility` beside them.")
    if np.isnan(matrix).any():
        row, column = np.argwhere(np.isnan(matrix))[0]
        raise DataError(f"{sheet.locate(row, square[column])}: the matrix lacks this entry. Fill it in.")
    mean = None
    used: list[int] = []
    if returns:
        mean, used = _mean(sheet, returns, stated, matrix.diagonal())
    read = "correlations" if spreads else "covariances"
    _say(sheet, f"{read} of {count(len(matrix), 'name')}", spreads + used, beside)
    return Assumptions(mean, pd.DataFrame(matrix, sheet.names, sheet.names))


def read_means(source: Source, **spelling: Any) -> pd.Series:
    """Expected returns by asset, as decimals."""
    sheet = read_sheet(source, **spelling)
    columns = sheet.columns if len(sheet.columns) == 1 else _matching(sheet, sheet.columns, _RETURN)
    if not columns:
        raise DataError(f"{sheet.name}: no column holds expected returns. Give one the header `return`.")
    mean, used = _mean(sheet, columns, False, None)
    _say(sheet, f"expected returns of {count(len(mean), 'asset')}", used, sheet.columns)
    return mean


def _matrix_columns(sheet: Sheet) -> list[int]:
    """In the order of the rows. They are headed by the rows' names, or numbered from 1."""
    for spell in (plain, words.squeeze):
        by_header = {spell(sheet.headers[column]): column for column in sheet.columns}
        for labels in (sheet.names, map(str, range(1, len(sheet.names) + 1))):
            found = [by_header.get(spell(label), -1) for label in labels]
            if -1 not in found and len(set(found)) == len(found):
                return found
    absent = [name for name in sheet.names if words.squeeze(name) not in by_header]
    raise DataError(
        f"{sheet.name}: no column is headed {list_names(absent)}. Head the columns of the matrix with the "
        "names of its rows, or number them from 1."
    )


def _matching(sheet: Sheet, columns: list[int], pattern: re.Pattern[str]) -> list[int]:
    return [column for column in columns if pattern.search(sheet.headers[column].replace("_", " "))]


def _headers(sheet: Sheet, columns: list[int]) -> str:
    return list_names([sheet.headers[column] for column in columns])


def _rates(sheet: Sheet, column: int, others_state_percent: bool) -> pd.Series:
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


def _correlations(sheet: Sheet, matrix: np.ndarray) -> np.ndarray:
    """A diagonal of 100 shows that they are in percent."""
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


def _mean(
    sheet: Sheet, columns: list[int], stated: bool, variances: np.ndarray | None
) -> tuple[pd.Series, list[int]]:
    """Weights need the arithmetic mean, which exceeds a compound return by about half the variance."""
    compound = _matching(sheet, columns, _COMPOUND)
    chosen = [column for column in columns if column not in compound] or compound
    if len(chosen) > 1:
        raise DataError(
            f"{sheet.name}: {_headers(sheet, chosen)} could each be the expected return. Keep one."
        )
    mean = _rates(sheet, chosen[0], stated)
    if chosen == compound:
        done = (
            "Give arithmetic means, which are higher"
            if variances is None
            else "Half of each variance was added"
        )
        warn(f"{sheet.name}: {_headers(sheet, chosen)} holds compound returns. {done}.")
        mean = mean if variances is None else mean + variances / 2
    return mean, chosen


def _say(sheet: Sheet, what: str, used: list[int], offered: list[int]) -> None:
    parts = [f"{sheet.name}: read as {what}"]
    for column in used:
        unit = "percent" if sheet.numbers(column).states_percent else "decimals"
        parts.append(f"{sheet.headers[column] or 'numbers'!r} in {unit}")
    if unused := [column for column in offered if column not in used]:
        parts.append(f"left out {_headers(sheet, unused)}")
    print(printable("; ".join(parts)), file=sys.stderr)
