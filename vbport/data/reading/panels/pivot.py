"""Parsing a table's chosen columns, and pivoting them into dates × assets."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from vbport.data.reading.dates.parsing import Dates
from vbport.data.reading.files.sources import BYTES_PER_NUMBER, check_memory, check_shape
from vbport.data.reading.messages import count_noun, show_date, warn
from vbport.data.reading.numbers import MISSING_CODES, parse_numbers
from vbport.data.reading.panel import FilePanel
from vbport.data.reading.panels.column_headers import ColumnHeader
from vbport.data.reading.panels.row_dates import label_rows
from vbport.data.reading.tables.data_rows import DataRows
from vbport.data.spelling import canonical_spellings
from vbport.errors import DataError
from vbport.support.options import list_names


def pivot_to_panel(
    data: DataRows,
    dates: Dates,
    chosen: list[ColumnHeader],
    identifier: tuple[int, pd.Index] | None,
    decimal: str,
) -> FilePanel:
    """Return the chosen columns as a panel, sorted by date. Repeated values must agree.

    `identifier` is a long table's column of assets, with the asset of each row.
    """
    origin = data.region.cells.origin
    spellings = canonical_spellings(identifier[1].unique() if identifier else (h.asset for h in chosen))
    if identifier and spellings:
        identifier = (identifier[0], identifier[1].map(lambda name: spellings.get(name, name)))
    series = _list_series(data, chosen, identifier, spellings)
    labels = label_rows(data, dates, identifier[1] if identifier else None, [h.column for h in chosen])
    row_codes, index = pd.factorize(labels, sort=True)
    assets = {name: position for position, name in enumerate(dict.fromkeys(name for name, _, _ in series))}
    check_shape(origin.name, len(index), len(assets))
    if identifier:
        check_memory(origin.name, len(index) * len(assets) * BYTES_PER_NUMBER // 2)
    all_rows = np.arange(len(row_codes))
    parser = _ColumnParser(data, decimal)
    has_repeats = len(index) < len(row_codes) or len(assets) < len(series)
    is_in_order = not (identifier or has_repeats) and bool((row_codes == all_rows).all())
    values = _numeric_block(data, [column for _, column, _ in series]) if is_in_order else None
    repeats = 0
    if values is None:
        values = np.empty((len(index), len(assets)), order="F")
        if not is_in_order:
            values.fill(np.nan)
        for name, column, rows in series:
            target = values[:, assets[name]]
            numbers = parser.read(column)[rows]
            if has_repeats:
                where = _conflict_reporter(data, all_rows[rows], column, name, index, row_codes)
                repeats += _merge_duplicates(target, row_codes[rows], numbers, where)
            else:
                target[rows if is_in_order else row_codes[rows]] = numbers

    def locate(row: int, asset: int) -> str:
        _, column, rows = next(entry for entry in series if assets[entry[0]] == asset)
        position = all_rows[rows][np.argmax(row_codes[rows] == row)]
        place = data.region.cells.locate(data.region.rows[position], column)
        return f"{place} ({list(assets)[asset]!r}, {show_date(index[row_codes[position]])})"

    index = index.rename("date" if isinstance(index, pd.DatetimeIndex) else "period")
    # Times that are to be compounded by day stay within a millisecond of the local clock.
    is_in_utc = labels is dates.instants and (abs(pd.DatetimeIndex(labels) - dates.clock).seconds > 0).any()
    notes = []
    if len(index) > 1 and (np.diff(row_codes) <= 0).all():
        notes.append("newest first")
    if spellings:
        notes.append(f"{list_names(dict.fromkeys(spellings.values()), 3)} in several Unicode spellings")
    if is_in_utc:
        notes.append("times in UTC")
    if repeats:
        notes.append(f"{count_noun(repeats, 'repeated value')} read once")
    if parser.missing_code_count:
        notes.append(f"{count_noun(parser.missing_code_count, 'cell')} such as -99.99 read as missing")
    return FilePanel(
        origin.name,
        pd.DataFrame(values, index, list(assets), copy=False),
        locate,
        tuple(notes),
        "money" if parser.currency else None,
        frozenset(name for name, column, _ in series if column in parser.percent),
        stem=origin.stem,
    )


def _list_series(
    data: DataRows,
    chosen: list[ColumnHeader],
    identifier: tuple[int, pd.Index] | None,
    spellings: dict[str, str],
) -> list[tuple[str, int, np.ndarray | slice]]:
    """Return each series' asset, its column, and its rows in the file."""
    if identifier:
        return [(name, h.column, rows) for h in chosen for name, rows in _rows_by_asset(data, *identifier)]
    series: list[tuple[str, int, np.ndarray | slice]] = []
    for header in chosen:
        default = data.region.cells.origin.stem if len(chosen) == 1 else f"column {header.column + 1}"
        series.append((spellings.get(header.asset, header.asset) or default, header.column, slice(None)))
    return series


def _numeric_block(data: DataRows, columns: list[int]) -> np.ndarray | None:
    """Return adjacent columns as one array, if all are finite numbers without missing-value codes."""
    if columns != list(range(columns[0], columns[-1] + 1)):
        return None
    block = data.frame.iloc[:, columns[0] : columns[-1] + 1]
    if any(dtype.kind not in "fiu" for dtype in block.dtypes):
        return None
    values = np.require(block.to_numpy(dtype=float), requirements=["F", "W"])
    return values if np.fmin.reduce(values, None) >= -99 and np.fmax.reduce(values, None) < np.inf else None


class _ColumnParser:
    """A parser of columns that records their percent signs, currencies and missing-value codes.

    It caches the last column, which all the series of a long table share.
    """

    def __init__(self, data: DataRows, decimal: str) -> None:
        self.data = data
        self.decimal = decimal
        self.percent: set[int] = set()
        self.currency = False
        self.missing_code_count = 0
        self._column = -1
        self._values = np.empty(0)

    def read(self, column: int) -> np.ndarray:
        if column != self._column:
            self._column = column
            self._values = self._parse(column)
        return self._values

    def _parse(self, column: int) -> np.ndarray:
        """Return a column as floats, with NaN for missing-value codes. Refuse an infinite value."""
        numbers = parse_numbers(
            self.data.frame[column],
            self.decimal,
            self.data.region.cells.origin.typed,
            lambda row: self.data.locate(row, column),
        )
        self.currency |= numbers.currency
        if numbers.percent:
            self.percent.add(column)
        if numbers.unknown_words:
            place = self.data.locate(numbers.unknown_words[0][0], column)
            found = [word for _, word in numbers.unknown_words]
            warn(f"{place}: read {list_names(found, 3)} as missing.")
        values = numbers.values
        low = np.fmin.reduce(values)
        high = np.fmax.reduce(values)
        if np.isinf(low) or np.isinf(high):
            place = self.data.locate(int(np.argmax(np.isinf(values))), column)
            raise DataError(f"{place}: the value is infinite. Correct the cell, or leave it empty.")
        if low < -99:
            # Rounded, since single precision does not hold -99.99 exactly.
            coded = np.isin(values.round(4), MISSING_CODES)
            self.missing_code_count += int(coded.sum())
            return np.where(coded, np.nan, values)
        return values


def _rows_by_asset(data: DataRows, column: int, names: pd.Index) -> list[tuple[str, np.ndarray]]:
    """Return each asset of a long table, with the positions of its rows."""
    codes, assets = pd.factorize(names)
    if "" in assets:
        place = data.locate(int(np.argmax(names == "")), column)
        raise DataError(f"{place}: the row does not say which asset it is for. Fill the cell in.")
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return list(zip(assets, groups, strict=True))


def _conflict_reporter(
    data: DataRows, rows: np.ndarray, column: int, asset: str, index: pd.Index, row_codes: np.ndarray
) -> Callable[[int, float, float], DataError]:
    """Return a function that builds the error for two different values of one asset on one date."""

    def conflict(position: int, value: float, other: float) -> DataError:
        row = rows[position]
        duplicate_places = [
            data.region.cells.place(data.region.rows[r]) for r in rows[row_codes[rows] == row_codes[row]]
        ]
        where = f"on {' and '.join(duplicate_places[:3])}"
        remedy = "Delete the wrong one."
        times = np.bincount(row_codes[rows])
        repeated = int((times > 1).sum())
        if repeated > 1:
            remedy = f"In all, {repeated:,} of {np.count_nonzero(times):,} dates come more than once. " + (
                "If the rows are of several assets, add a column of tickers."
                if repeated > 0.8 * np.count_nonzero(times)
                else "Delete the wrong rows."
            )
        if len(duplicate_places) == 1:
            where = "in two columns"
            remedy = "Rename one, or set `column` to a label in another header row."
        return DataError(
            f"{data.locate(row, column)}: conflicting duplicates for {asset!r} on "
            f"{show_date(index[row_codes[row]])}: {other:.10g} and {value:.10g}, {where}. {remedy}"
        )

    return conflict


def _merge_duplicates(
    target: np.ndarray,
    at: np.ndarray,
    numbers: np.ndarray,
    conflict: Callable[[int, float, float], DataError],
) -> int:
    """Write numbers that may repeat a date into `target`, if they agree. Return the count of repeats."""
    present = np.flatnonzero(~np.isnan(numbers))
    before = target.copy()
    target[at[present[::-1]]] = numbers[present[::-1]]
    first = np.where(np.isnan(before), target, before)[at[present]]
    for position in np.flatnonzero(first != numbers[present])[:1]:
        raise conflict(present[position], numbers[present[position]], first[position])
    return len(present) - int(np.isnan(before).sum() - np.isnan(target).sum())
