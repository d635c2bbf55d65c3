"""Converting a user's DataFrame, Series or array into a validated array of floats with its labels."""

from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.columnar import as_pandas
from vbport.data.dates import TICKS_A_DAY, dates_of, has_dates, local_clock, parse_labels
from vbport.data.reading.dates.time_zones import SAME_DAY, market_days, warn_of_matched_days
from vbport.data.spelling import canonical_spellings, find_similar_names
from vbport.errors import DataError, DataWarning
from vbport.numerics.arrays import Floats
from vbport.support.options import list_names
from vbport.support.warning import warn

__all__ = ["NumericTable", "describe_row", "has_dates", "label_like", "validate_table"]

MAX_COLUMNS = 20_000
MAX_CELLS = 500_000_000
_STRIP = 1024  # columns
_NAT_TICKS = pd.NaT.value


class NumericTable(NamedTuple):
    """A two-dimensional array of floats, with its row and column labels."""

    values: Floats  # a private C-contiguous copy, oldest row first
    rows: pd.Index
    columns: pd.Index

    def locate(self, row: int, column: int) -> str:
        """Describe a cell for a message, such as "'SPY' on 2020-01-31"."""
        return f"{list_names([self.columns[column]])} {describe_row(self.rows[row])}"


def describe_row(label: Any) -> str:
    """Describe a row for a message, such as "on 2020-01-31" or "in row 7"."""
    if isinstance(label, pd.Timestamp):
        return f"on {label.date() if label == label.normalize() else label}"
    return f"in {label}" if isinstance(label, pd.Period) else f"in row {label}"


def validate_table(data: Any, name: str, *, by_day: bool = True) -> NumericTable:
    """Validate a frame, series or array of numbers, and sort it by date. Missing cells become NaN.

    `name` is for messages. With `by_day`, markets that stamp the same day at different times share a row.
    """
    if type(data) is np.ndarray and data.ndim == 2 and data.dtype.kind == "f":
        _check_size(data.shape, name)
        rows, size = data.shape
        return NumericTable(
            np.array(data, dtype=np.float64, order="C"), pd.RangeIndex(rows), pd.RangeIndex(size)
        )
    frame = _as_frame(data, name)
    columns = frame.columns
    similar = find_similar_names(
        columns
    )  # Repeated names are among them, and this is quicker than asking pandas.
    if (similar or columns.dtype.kind in "iuf") and not columns.is_unique:
        repeated = list_names(columns[columns.duplicated()].unique())
        raise DataError(f"the {name} have more than one column named {repeated}. Rename or drop the repeats.")
    table = NumericTable(_as_numbers(frame, name), parse_labels(frame.index, name), columns)
    if similar:
        table = _merge_spellings(table, name)
    if not isinstance(table.rows, pd.DatetimeIndex):
        return _sort(table, name) if _is_out_of_order(table.rows, name) else table
    step = _shortest_step(table.rows)
    if step <= 0:
        table = _sort(table, name)
        step = _shortest_step(table.rows)
    return _merge_days(table, name) if by_day and step < SAME_DAY else table


def label_like(data: Any, returns: Any) -> Any:
    """Give a table without row labels those of the returns, so that both are sorted alike.

    Anything that has labels, or another length, is returned unchanged.
    """
    if data is None or isinstance(data, float | pd.DataFrame | pd.Series):
        return data
    data = as_pandas(data, "exogenous series")
    is_numbered = isinstance(data, pd.DataFrame | pd.Series) and isinstance(data.index, pd.RangeIndex)
    if not is_numbered and not isinstance(data, np.ndarray | list | tuple):
        return data
    returns = as_pandas(returns, "returns")
    has_labels = isinstance(returns, pd.DataFrame | pd.Series) and returns.index.is_unique
    if has_labels and len(data) == len(returns):
        return _as_frame(data, "exogenous series").set_axis(returns.index)
    return data


def _as_frame(data: Any, name: str) -> pd.DataFrame:
    """Convert any table, series or array of one or two dimensions into a DataFrame."""
    data = as_pandas(data, name)
    if isinstance(data, pd.DataFrame):
        _check_size(data.shape, name)
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise DataError(f"the {name} are the text or path {data!r}. Read a file with `read_returns` first.")
    try:
        array = data if isinstance(data, np.ndarray) else np.asarray(data)
    except ValueError:
        raise DataError(f"the {name} have rows of different lengths. Mark a missing cell with NaN.") from None
    if array.ndim not in (1, 2):
        raise DataError(
            f"the {name} are a {type(data).__name__} with {array.ndim} dimensions. "
            "Give a DataFrame or a 2-D array, with a row for each period."
        )
    _check_size(array.shape if array.ndim == 2 else (len(array), 1), name)
    return pd.DataFrame(array, copy=False)


def _check_size(shape: tuple[int, ...], name: str) -> None:
    rows, columns = shape
    if columns == 0:
        raise DataError(f"the {name} have no columns. Give a column for each series.")
    if columns > MAX_COLUMNS:
        raise DataError(
            f"the {name} have {columns:,} columns, above the limit of {MAX_COLUMNS:,}. "
            "If the columns are dates, transpose the table; otherwise choose fewer."
        )
    if rows * columns > MAX_CELLS:
        raise DataError(
            f"the {name} have {rows * columns:,} cells, above the limit of {MAX_CELLS:,}. "
            "Use a shorter history or a lower frequency."
        )


def _as_numbers(frame: pd.DataFrame, name: str) -> Floats:
    """Return a copy of the cells as floats, or raise if one is not a real number."""
    raw = frame.values
    if raw.dtype.kind in "fiu":
        return _row_major_copy(raw)
    values = np.empty(frame.shape)
    for position, (label, column) in enumerate(frame.items()):
        if column.dtype.kind not in "fiu":
            for row, cell in column.dropna().items():
                if isinstance(cell, bool | complex) or not isinstance(cell, Number):
                    raise DataError(
                        f"the {name} hold {cell!r}, which is not a real number, for {list_names([label])} "
                        f"{describe_row(row)}. Put dates in the index, drop columns of text and mark "
                        "missing cells with NaN; `read_returns` does this for a file."
                    )
            column = column.astype(object)
        values[:, position] = column.to_numpy(dtype=np.float64, na_value=np.nan)
    return values


def _row_major_copy(array: np.ndarray) -> Floats:
    """Return a C-contiguous copy as floats. A frame is column-major, and transposes faster in strips."""
    if array.shape[1] <= _STRIP:
        return np.array(array, dtype=np.float64, order="C")
    values = np.empty(array.shape)
    for first in range(0, array.shape[1], _STRIP):
        values[:, first : first + _STRIP] = array[:, first : first + _STRIP]
    return values


def _shortest_step(dates: pd.DatetimeIndex) -> float:
    """Return the shortest step in days, which is not positive if dates are unordered, repeated or missing."""
    ticks = dates.asi8
    if len(ticks) < 2:
        return -1.0 if dates.hasnans else 1.0
    if ticks.item(ticks.argmin()) == _NAT_TICKS:  # NaT is the smallest integer.
        return -1.0
    steps = ticks[1:] - ticks[:-1]
    return float(steps.item(steps.argmin()) / TICKS_A_DAY[dates.unit])


def _is_out_of_order(rows: pd.Index, name: str) -> bool:
    """Return whether periods, or numbers that are dates, need sorting. Other labels are taken as ordered."""
    if has_dates(rows):
        return not (rows.is_monotonic_increasing and rows.is_unique) or rows.hasnans
    if rows.dtype.kind in "iuf" and (rows.is_monotonic_increasing or rows.hasnans):
        return False
    dates = dates_of(rows)
    if dates is not None:
        return not dates.is_monotonic_increasing
    # Reversed row numbers may as well be a newest-first file that was turned round, so they are not sorted.
    if rows.dtype.kind in "iuf" and rows.is_monotonic_decreasing:
        warn(
            f"the row labels of the {name} run backwards, from {rows[0]} to {rows[-1]}, and the first row "
            "was taken as the oldest. If it is the newest, use `sort_index()`. "
            "If not, `reset_index(drop=True)` ends this warning.",
            DataWarning,
        )
    return False


def _sort(table: NumericTable, name: str) -> NumericTable:
    """Sort the rows by date with a warning, or raise if a date is missing or repeated."""
    rows = table.rows
    if rows.hasnans:
        raise DataError(f"row {int(rows.isna().argmax())} of the {name} has no date. Date it, or drop it.")
    if not rows.is_unique:
        raise DataError(
            f"the {name} have more than one row {describe_row(rows[rows.duplicated()][0])}. "
            "Keep one row for each date."
        )
    warn(f"the dates of the {name} were out of order, and were sorted.", DataWarning)
    order = pd.Index(dates_of(rows)).argsort()
    return NumericTable(table.values[order], rows[order], table.columns)


def _merge_days(table: NumericTable, name: str) -> NumericTable:
    """Merge the rows of markets that stamp the same trading day at different times, with a warning."""
    seen = ~np.isnan(table.values)
    if seen.all():
        return table
    may_be_utc = str(table.rows.tz) in ("None", "UTC")
    days = market_days(local_clock(table.rows), map(np.flatnonzero, seen.T), may_be_utc=may_be_utc)
    if days is None or days[seen.any(axis=1)].is_unique:
        return table
    warn_of_matched_days(f"the {name}")
    merged = pd.DataFrame(table.values, days).groupby(level=0).first().dropna(how="all")
    return NumericTable(np.array(merged, order="C"), merged.index, table.columns)


def _merge_spellings(table: NumericTable, name: str) -> NumericTable:
    """Merge columns that have one name in two Unicode spellings. They must agree where both have a value."""
    values, rows, columns = table
    names = columns.tolist()
    duplicates = {old: kept for old, kept in canonical_spellings(names).items() if old != kept}
    for old, kept in duplicates.items():
        source = values[:, names.index(old)]
        target = values[:, names.index(kept)]
        both = f"{kept!r} in two Unicode spellings, {kept!a} and {old!a}"
        differ = np.abs(source - target) > 0
        if differ.any():
            raise DataError(
                f"the {name} have {both}, whose values differ {describe_row(rows[differ.argmax()])}. "
                "Rename or drop one."
            )
        np.copyto(target, source, where=np.isnan(target))
        warn(f"the {name} have {both}. They were taken as one column.", DataWarning)
    if not duplicates:
        return table
    keep = np.array([each not in duplicates for each in names])
    return NumericTable(np.ascontiguousarray(values[:, keep]), rows, columns[keep])
