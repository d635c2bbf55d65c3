"""Parsing the chosen columns, and putting each number at its date and asset."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from vbport.data.reading.bytes.sources import check_shape
from vbport.data.reading.dates.column import Dates
from vbport.data.reading.meaning.headers import Heading
from vbport.data.reading.meaning.timeline import label_rows
from vbport.data.reading.numbers import MISSING_CODES, parse_numbers
from vbport.data.reading.records import Panel, count, show_date, warn
from vbport.data.reading.tables.body import Body
from vbport.data.spelling import one_spelling
from vbport.errors import DataError
from vbport.support.options import list_names


def fill_panel(
    body: Body, dates: Dates, chosen: list[Heading], identifier: tuple[int, pd.Index] | None, decimal: str
) -> Panel:
    origin = body.grid.cells.origin
    # For each series: its name, its column, and its rows in the file.
    series: list[tuple[str, int, np.ndarray | slice]]
    if identifier:
        kept = one_spelling(identifier[1].unique())
        if kept:
            identifier = (identifier[0], identifier[1].map(lambda name: kept.get(name, name)))
        series = [(name, h.column, rows) for h in chosen for name, rows in _rows_by_asset(body, *identifier)]
    else:
        unnamed = [origin.stem] if len(chosen) == 1 else [f"column {h.column + 1}" for h in chosen]
        kept = one_spelling(h.asset for h in chosen)
        series = [
            (kept.get(h.asset, h.asset) or unnamed[i], h.column, slice(None)) for i, h in enumerate(chosen)
        ]
    labels = label_rows(body, dates, identifier[1] if identifier else None, [h.column for h in chosen])
    row_codes, index = pd.factorize(labels, sort=True)
    assets = {name: position for position, name in enumerate(dict.fromkeys(name for name, _, _ in series))}
    check_shape(origin.name, len(index), len(assets))
    all_rows, reader = np.arange(len(row_codes)), _ColumnReader(body, decimal)
    has_repeats = len(index) < len(row_codes) or len(assets) < len(series)
    is_in_order = not (identifier or has_repeats) and bool((row_codes == all_rows).all())
    values = _clean_block(body, [column for _, column, _ in series]) if is_in_order else None
    repeats = 0
    if values is None:
        values = np.empty((len(index), len(assets)), order="F")
        if not is_in_order:
            values.fill(np.nan)
        for name, column, rows in series:
            target, numbers = values[:, assets[name]], reader.read(column)[rows]
            if has_repeats:
                where = _locator(body, all_rows[rows], column, name, index, row_codes)
                repeats += _merge(target, row_codes[rows], numbers, where)
            else:
                target[rows if is_in_order else row_codes[rows]] = numbers

    def locate(row: int, asset: int) -> str:
        _, column, rows = next(entry for entry in series if assets[entry[0]] == asset)
        position = all_rows[rows][np.argmax(row_codes[rows] == row)]
        place = body.grid.cells.locate(body.grid.rows[position], column)
        return f"{place} ({list(assets)[asset]!r}, {show_date(index[row_codes[position]])})"

    index = index.rename("date" if isinstance(index, pd.DatetimeIndex) else "period")
    # Times that are to be compounded by day stay within a millisecond of the local clock.
    is_in_utc = labels is dates.instants and (abs(pd.DatetimeIndex(labels) - dates.clock).seconds > 0).any()
    notes = [
        "newest first" if len(index) > 1 and (np.diff(row_codes) <= 0).all() else "",
        f"{list_names(dict.fromkeys(kept.values()), 3)} in several Unicode spellings" if kept else "",
        "times in UTC" if is_in_utc else "",
        f"{count(repeats, 'repeated value')} read once" if repeats else "",
        f"{count(reader.coded, 'cell')} such as -99.99 read as missing" if reader.coded else "",
    ]
    return Panel(
        origin.name,
        pd.DataFrame(values, index, list(assets), copy=False),
        locate,
        tuple(filter(None, notes)),
        "money" if reader.currency else None,
        frozenset(name for name, column, _ in series if column in reader.percent),
        stem=origin.stem,
    )


def _clean_block(body: Body, columns: list[int]) -> np.ndarray | None:
    """Neighbouring columns at one go, if they are numbers already, with no infinity and no code for a gap."""
    if columns != list(range(columns[0], columns[-1] + 1)):
        return None
    block = body.frame.iloc[:, columns[0] : columns[-1] + 1]
    if any(dtype.kind not in "fiu" for dtype in block.dtypes):
        return None
    values = np.require(block.to_numpy(dtype=float), requirements=["F", "W"])
    return values if np.fmin.reduce(values, None) >= -99 and np.fmax.reduce(values, None) < np.inf else None


class _ColumnReader:
    """Parses columns and keeps what their cells said. The series of a long table share one column."""

    def __init__(self, body: Body, decimal: str) -> None:
        self.body, self.decimal = body, decimal
        self.percent: set[int] = set()
        self.currency, self.coded = False, 0
        self._column, self._values = -1, np.empty(0)

    def read(self, column: int) -> np.ndarray:
        if column != self._column:
            self._column, self._values = column, self._parse(column)
        return self._values

    def _parse(self, column: int) -> np.ndarray:
        numbers = parse_numbers(
            self.body.frame[column],
            self.decimal,
            self.body.grid.cells.origin.typed,
            lambda row: self.body.locate(row, column),
        )
        self.currency |= numbers.currency
        if numbers.percent:
            self.percent.add(column)
        if numbers.words:
            place, found = self.body.locate(numbers.words[0][0], column), [word for _, word in numbers.words]
            warn(f"{place}: read {list_names(found, 3)} as missing.")
        values = numbers.values
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        if np.isinf(low) or np.isinf(high):
            place = self.body.locate(int(np.argmax(np.isinf(values))), column)
            raise DataError(f"{place}: the value is infinite. Correct the cell, or leave it empty.")
        if low < -99:
            # Rounded, since single precision does not hold -99.99 exactly.
            coded = np.isin(values.round(4), MISSING_CODES)
            self.coded += int(coded.sum())
            return np.where(coded, np.nan, values)
        return values


def _rows_by_asset(body: Body, column: int, names: pd.Index) -> list[tuple[str, np.ndarray]]:
    codes, assets = pd.factorize(names)
    if "" in assets:
        place = body.locate(int(np.argmax(names == "")), column)
        raise DataError(f"{place}: the row does not say which asset it is for. Fill the cell in.")
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return list(zip(assets, groups, strict=True))


def _locator(
    body: Body, rows: np.ndarray, column: int, asset: str, index: pd.Index, row_codes: np.ndarray
) -> Callable[[int, float, float], DataError]:
    def conflict(position: int, value: float, other: float) -> DataError:
        row = rows[position]
        twins = [body.grid.cells.place(body.grid.rows[r]) for r in rows[row_codes[rows] == row_codes[row]]]
        where, remedy = f"on {' and '.join(twins[:3])}", "Delete the wrong one."
        times = np.bincount(row_codes[rows])
        repeated = int((times > 1).sum())
        if repeated > 1:
            remedy = f"In all, {repeated:,} of {np.count_nonzero(times):,} dates come more than once. " + (
                "If the rows are of several assets, add a column of tickers."
                if repeated > 0.8 * np.count_nonzero(times)
                else "Delete the wrong rows."
            )
        if len(twins) == 1:
            where, remedy = "in two columns", "Rename one, or set `column` to a label in another header row."
        return DataError(
            f"{body.locate(row, column)}: conflicting duplicates for {asset!r} on "
            f"{show_date(index[row_codes[row]])}: {other:.10g} and {value:.10g}, {where}. {remedy}"
        )

    return conflict


def _merge(
    target: np.ndarray,
    at: np.ndarray,
    numbers: np.ndarray,
    conflict: Callable[[int, float, float], DataError],
) -> int:
    """Write numbers that may repeat a date, provided that they agree. Returns the count of repeats."""
    present = np.flatnonzero(~np.isnan(numbers))
    before = target.copy()
    target[at[present[::-1]]] = numbers[present[::-1]]
    first = np.where(np.isnan(before), target, before)[at[present]]
    for position in np.flatnonzero(first != numbers[present])[:1]:
        raise conflict(present[position], numbers[present[position]], first[position])
    return len(present) - int(np.isnan(before).sum() - np.isnan(target).sum())
