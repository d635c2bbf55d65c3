"""A table of any layout to a panel of dates × assets."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from vbport.data.reading import words
from vbport.data.reading.body import Body, find_identifier, load_body, sort_columns
from vbport.data.reading.dates import Dates, parse_dates
from vbport.data.reading.headers import Heading, choose, hint_from, main_labels, read_headings
from vbport.data.reading.numbers import parse_numbers
from vbport.data.reading.records import Options, Panel, count, show_date, warn
from vbport.data.reading.shapes import close_of_unnamed_bars, unfold_months
from vbport.data.reading.sources import check_shape
from vbport.data.reading.tables import Grid
from vbport.errors import DataError
from vbport.options import list_names

MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?")


def read_panel(grid: Grid, options: Options) -> Panel:
    origin = grid.cells.origin
    body = load_body(grid, main_labels(grid), options.decimal)
    dates, calendar_columns = _read_dates(body, options.dayfirst)
    columns = sort_columns(body, calendar_columns)
    identifier = find_identifier(body, dates.days, columns) if grid.key else None
    numeric = [c for c in columns["numbers"] if not _is_label(body, c, identifier)]
    if grid.key is None:
        _check_has_no_labels(body, columns)
    headings = read_headings(grid, numeric, options.column, identifier is not None) if numeric else []
    if options.plain and not (identifier or options.column or _has_bars(headings)):
        chosen = [Heading(column, body.labels[column]) for column in numeric]
    else:
        chosen = choose(headings, options.column, identifier is not None, origin.name) if numeric else []
    if not chosen:
        raise DataError(f"{body.locate(0, grid.width - 1)}: no column holds prices or returns.")
    decimal = body.decimal_mark([heading.column for heading in chosen], numeric)
    panel = _fill_panel(body, dates, chosen, identifier, decimal)
    notes = [*origin.notes, *grid.notes, dates.note, "decimal comma" if decimal == "," else ""]
    if fields := list(dict.fromkeys(heading.field for heading in chosen if heading.field)):
        by = f" by {body.labels[identifier[0]]!r}" if identifier else ""
        notes.insert(0, f"column {list_names(fields)}{by}")
    is_wide = not identifier and not fields
    if is_wide and not options.column:
        notes.append(_describe_unused(body, columns, chosen))
    panel = replace(
        panel, notes=(*filter(None, notes), *panel.notes), hint=panel.hint or hint_from(grid, chosen)
    )
    panel = close_of_unnamed_bars(unfold_months(panel, origin.stem), origin.stem) if is_wide else panel
    return _note_empty_assets(panel)


def _has_bars(headings: list[Heading]) -> bool:
    return any(words.role(heading.field) == "bar" for heading in headings)


def _read_dates(body: Body, dayfirst: bool | None) -> tuple[Dates, set[int]]:
    """The dates, and the columns that they are spread over: year, month and day, or date and time."""
    grid = body.grid
    if grid.key is None:
        return Dates(pd.RangeIndex(1, len(grid.rows) + 1), note="no dates, so oldest first is assumed"), set()
    key, texts, used = grid.key.column, grid.keys, {grid.key.column}
    roles = {words.role(label): column for column, label in reversed(list(enumerate(body.labels)))}
    if not grid.key.written and {"year", "month"} <= roles.keys() and len(texts[0]) <= 4:
        parts = [roles[role] for role in ("year", "month", "day") if role in roles]
        texts, used = list(map("-".join, zip(*map(body.texts, parts), strict=True))), {key, *parts}
    elif key + 1 < grid.width and _CLOCK.fullmatch(str(body.frame[key + 1].iloc[0]).strip()):
        days = [text if grid.key.written else f"{text[:4]}-{text[4:6]}-{text[6:]}" for text in texts]
        texts = [f"{day} {time}".strip() for day, time in zip(days, body.texts(key + 1), strict=True)]
        used.add(key + 1)
    return parse_dates(texts, dayfirst, lambda row: body.locate(row, key)), used


def _is_label(body: Body, column: int, identifier: tuple[int, pd.Index] | None) -> bool:
    """Numbers that measure nothing: an identifier, or a count of the rows."""
    label = body.labels[column]
    role = words.role(label)
    if identifier and (column == identifier[0] or role in (*words.IDENTIFIER_ROLES, "date", "year", "month")):
        return True
    if (label and role not in ("period", "code")) or words.could_be_ticker(label):
        return False
    values = pd.to_numeric(body.frame[column], errors="coerce").to_numpy(dtype=float)
    is_leading = body.grid.key is not None and column < body.grid.key.column
    return bool((values % 1 == 0).all() and (is_leading or (np.abs(np.diff(values)) == 1).all()))


def _check_has_no_labels(body: Body, columns: dict[str, list[int]]) -> None:
    """Rows are numbered only when nothing labels them: labels that cannot be read may be in any order."""
    for column in sorted(columns["unreadable"] + columns["text"]):
        raise DataError(
            f"{body.locate(0, column)}: {body.texts(column)[0][:60]!r} is not a date or a period number, and "
            "no other column has them. Give each row a date, such as 2024-01-31."
        )


def _describe_unused(body: Body, columns: dict[str, list[int]], chosen: list[Heading]) -> str:
    for column in columns["unreadable"]:
        row = int(np.argmax(body.texts(column) != ""))
        warn(
            f"{body.locate(row, column)}: left out the column, as {body.texts(column)[row]!r} is not a number."
        )
    unused = {c for group in columns.values() for c in group} - {heading.column for heading in chosen}
    labels = [body.labels[column] for column in sorted(unused) if body.labels[column]]
    return f"left out {list_names(labels, 4)}" if labels else ""


def _fill_panel(
    body: Body, dates: Dates, chosen: list[Heading], identifier: tuple[int, pd.Index] | None, decimal: str
) -> Panel:
    """Parse the chosen columns and put each number at its date and asset."""
    origin = body.grid.cells.origin
    row_codes, index = pd.factorize(_row_labels(dates, identifier), sort=True)
    # For each series: its name, its column, and its rows in the file.
    series: list[tuple[str, int, np.ndarray | slice]]
    if identifier:
        series = [(name, h.column, rows) for h in chosen for name, rows in _rows_by_asset(body, *identifier)]
    else:
        unnamed = [origin.stem] if len(chosen) == 1 else [f"column {h.column + 1}" for h in chosen]
        series = [(h.asset or unnamed[i], h.column, slice(None)) for i, h in enumerate(chosen)]
    assets = {name: position for position, name in enumerate(dict.fromkeys(name for name, _, _ in series))}
    check_shape(origin.name, len(index), len(assets))
    values = np.full((len(index), len(assets)), np.nan, order="F")
    all_rows, reader = np.arange(len(row_codes)), _ColumnReader(body, decimal)
    has_repeats = len(index) < len(row_codes) or len(assets) < len(series)
    repeats = 0
    for name, column, rows in series:
        target, numbers = values[:, assets[name]], reader.read(column)[rows]
        if has_repeats:
            where = _locator(body, all_rows[rows], column, name, index, row_codes)
            repeats += _merge(target, row_codes[rows], numbers, where)
        else:
            target[row_codes[rows]] = numbers

    def locate(row: int, asset: int) -> str:
        _, column, rows = next(entry for entry in series if assets[entry[0]] == asset)
        return grid.cells.locate(grid.rows[all_rows[rows][row_codes[rows] == row][0]], column) + (
            f" ({list(assets)[asset]!r}, {show_date(index[row])})"
        )

    grid = body.grid
    index = index.rename("date" if isinstance(index, pd.DatetimeIndex) else "period")
    notes = [
        "newest first" if len(index) > 1 and (np.diff(row_codes) <= 0).all() else "",
        f"{count(repeats, 'repeated value')} read once" if repeats else "",
        f"{count(reader.coded, 'cell')} such as -99.99 read as missing" if reader.coded else "",
    ]
    return Panel(
        origin.name,
        pd.DataFrame(values, index, list(assets), copy=False),
        locate,
        tuple(filter(None, notes)),
        "prices" if reader.currency else None,
        frozenset(name for name, column, _ in series if column in reader.percent),
    )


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
            self.body.frame[column], self.decimal, lambda row: self.body.locate(row, column)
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


def _row_labels(dates: Dates, identifier: tuple[int, pd.Index] | None) -> pd.Index:
    """The time of day counts only where an asset has several times on most days."""
    if dates.instants is None:
        return dates.days
    rows = pd.DataFrame({"asset": identifier[1] if identifier else "", "day": dates.days})
    days = len(rows.drop_duplicates())
    return (
        dates.instants if len(rows.assign(time=dates.instants).drop_duplicates()) > 1.5 * days else dates.days
    )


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
        where = f"on {' and '.join(twins[:3])}" if len(twins) > 1 else "in two columns of that name"
        return DataError(
            f"{body.locate(row, column)}: conflicting duplicates for {asset!r} on "
            f"{show_date(index[row_codes[row]])}: {other:.10g} and {value:.10g}, {where}. Delete the wrong one"
            + ("." if len(twins) > 1 else ", rename it, or set `column` to a label in another header row.")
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


def _note_empty_assets(panel: Panel) -> Panel:
    empty = np.isnan(np.fmax.reduce(panel.values.to_numpy(), axis=0))
    if empty.all():
        raise DataError(f"{panel.locate(0, 0)}: there are no numbers in this column or any like it.")
    if not empty.any():
        return panel
    return replace(panel, notes=(*panel.notes, f"no values for {list_names(panel.values.columns[empty], 4)}"))
