"""Reading a file of values by asset, which is either one list or a table of dates × assets."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vbport.data.reading import vocabulary
from vbport.data.reading.asset_tables import AssetTable, read_asset_table
from vbport.data.reading.dates.date_parts import parse_date_parts
from vbport.data.reading.files.sources import Source
from vbport.data.reading.holdings.plain_lists import read_amounts
from vbport.data.reading.membership import BOOLEANS, parse_date_columns
from vbport.data.reading.names import tidy_name
from vbport.data.reading.numbers import is_number
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.text_rows import read_text_rows
from vbport.errors import DataError


def read_by_asset(
    source: Source, *, dayfirst: bool | None = None, decimal: str | None = None, encoding: str | None = None
) -> pd.DataFrame | pd.Series:
    """Read numbers as dates × assets if the file's first column has dates, and otherwise by asset."""
    table = read_dated_table(source, dayfirst=dayfirst, decimal=decimal, encoding=encoding)
    return read_amounts(source, decimal=decimal, encoding=encoding) if table is None else table


def read_dated_table(
    source: Source,
    *,
    is_mask: bool = False,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame | None:
    """Read dates × assets, or return None if the file is not dated.

    The dates come first. Then there is a column for each asset, or one of names and one of values. True and
    False are 1 and 0. An empty cell is NaN, or 0 if the table `is_mask`.
    """
    try:
        sheet = read_asset_table(source, decimal=decimal, encoding=encoding)
    except DataError:  # The reader of lists says what is wrong with it.
        return None
    if not _starts_with_dates(sheet):
        return None
    sheet = replace(sheet, key=0)
    dates = pd.DatetimeIndex(parse_date_columns(sheet, [0], dayfirst), name="date")
    columns = sheet.columns
    if len(columns) == 2 and _holds_names(sheet, columns[0]):
        if dates.nunique() == 1:  # It is one list, with the date on which it was made.
            return None
        table = _pivot(sheet, dates, columns[0], columns[1])
    elif len(dates) > 1 and dates.nunique() == 1:
        return None
    elif not dates.is_unique:
        raise DataError(
            f"{sheet.locate(int(dates.duplicated().argmax()), 0)}: the date is repeated. Give one row for "
            "each date and a column for each asset, or just the three columns date, ticker and value."
        )
    else:
        values = np.column_stack([_read_cells(sheet, column) for column in columns])
        table = pd.DataFrame(values, dates, [sheet.headers[column] for column in columns])
    return table.sort_index().fillna(0.0) if is_mask else table.sort_index()


def lists_names(source: Source) -> bool:
    """Return whether the file has one cell in each row, as a list of names does."""
    return all(len(row) == 1 for row in _filled_rows(source))


def read_names(source: Source) -> list[str]:
    """Read a list of assets with one in each row, below a header such as "ticker" if there is one."""
    if not lists_names(source):
        raise DataError(
            f"{source} has several columns. Give one asset in each row, or dates × assets of True and False."
        )
    names = [tidy_name(row[0]) for row in _filled_rows(source)]
    has_header = bool(names) and vocabulary.role(names[0]) in ("ticker", "name")
    return names[1:] if has_header else names


def _filled_rows(source: Source) -> list[list[str]]:
    """Return the cells that are not empty, for each row that has any."""
    rows = read_text_rows(str(source), ReadOptions(), "a row for each asset")
    return [list(filter(None, row)) for row in rows]


def _starts_with_dates(sheet: AssetTable) -> bool:
    """Return whether the first column holds dates. Numbers count only under a header that says so."""
    texts = sheet.cell_texts(0)
    if len(sheet.headers) < 2 or not all(texts):
        return False
    header = sheet.headers[0]
    if vocabulary.role(header) in vocabulary.CALENDAR_ROLES and not vocabulary.could_be_ticker(header):
        return True
    return all(parse_date_parts(text) and not is_number(text) for text in texts)


def _holds_names(sheet: AssetTable, column: int) -> bool:
    if vocabulary.role(sheet.headers[column]) in ("ticker", "name"):
        return True
    return not any(is_number(text) or text.casefold() in BOOLEANS for text in sheet.cell_texts(column))


def _pivot(sheet: AssetTable, dates: pd.DatetimeIndex, names: int, values: int) -> pd.DataFrame:
    """Return dates × assets from a row for each date and asset."""
    keys = pd.MultiIndex.from_arrays([dates, list(map(tidy_name, sheet.cell_texts(names)))])
    if not keys.is_unique:
        where = sheet.locate(int(keys.duplicated().argmax()), names)
        raise DataError(f"{where}: the asset is listed twice on one date. Keep one row.")
    return pd.Series(_read_cells(sheet, values), keys).unstack()


def _read_cells(sheet: AssetTable, column: int) -> np.ndarray:
    """Return a column as decimals, with 1 and 0 for words such as True and False."""
    words = [text.casefold() for text in sheet.cell_texts(column)]
    if all(word in BOOLEANS for word in words):
        return np.array([float(BOOLEANS[word]) if word else np.nan for word in words])
    return sheet.decimals(column)[0]
