"""The date of each row, which may be spread over several columns."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from vbport.data.frequency import days_between
from vbport.data.reading import words
from vbport.data.reading.dates.column import Dates, parse_dates
from vbport.data.reading.dates.markets import SAME_DAY, market_days, warn_of_matched_days
from vbport.data.reading.numbers import has_digit
from vbport.data.reading.tables.body import Body
from vbport.errors import DataError

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?")
# Such as 3, Q3, T3, 3Q, 3rd or KW 03.
_NUMBERED = re.compile(r"([^\W\d]*)[ .]*(\d\d?)(?!\d)\D*")
_UNITS_BY_COUNT = {4: "Q", 12: "M", 52: "W", 53: "W"}
_ROMAN = {"I": "1", "II": "2", "III": "3", "IV": "4"}


def read_dates(body: Body, dayfirst: bool | None, local: bool = False) -> tuple[Dates, set[int]]:
    """The dates, and the columns that they take up: a year and its parts, or a date and a time.

    Intraday times are in UTC, so that markets line up; or if `local`, as written, to be compounded by day.
    """
    grid = body.grid
    if grid.key is None:
        return Dates(pd.RangeIndex(1, len(grid.rows) + 1), note="no dates, so oldest first is assumed"), set()
    key, texts, used = grid.key.column, grid.keys, {grid.key.column}
    roles = {words.role(label): column for column, label in reversed(list(enumerate(body.labels)))}
    has_year = not grid.key.written and "year" in roles and len(texts[0].removesuffix(".0")) <= 4
    units = _parts_of_year(body) if has_year and "month" not in roles else {}
    if has_year and "month" in roles:
        parts = [roles[role] for role in ("year", "month", "day") if role in roles]
        texts, used = list(map("-".join, zip(*map(body.texts, parts), strict=True))), {key, *parts}
    elif units:
        column = max(units, key=lambda column: "QMW".index(units[column]))
        numbers = _period_numbers(body, column)
        texts = [f"{y}-{units[column]}{n}" for y, n in zip(body.texts(roles["year"]), numbers, strict=True)]
        used |= {roles["year"], *units}
    elif key + 1 < grid.width and _CLOCK.fullmatch(str(body.frame[key + 1].iloc[0]).strip()):
        days = [text if grid.key.written else f"{text[:4]}-{text[4:6]}-{text[6:]}" for text in texts]
        texts = [f"{day} {time}".strip() for day, time in zip(days, body.texts(key + 1), strict=True)]
        used.add(key + 1)
    dates = parse_dates(texts, dayfirst, lambda row: body.locate(row, key))
    if local and dates.clock is not None:
        dates = replace(dates, instants=_distinct_clock(dates))
    if grid.key.start is None:
        return dates, used
    note = "; ".join(filter(None, ("dated at the end of each period", dates.note)))
    return replace(dates, note=note), used | {grid.key.start}


def label_rows(body: Body, dates: Dates, assets: pd.Index | None, columns: list[int]) -> pd.Index:
    """Days, unless an asset has several times on most days. `assets` are those of a long table's rows."""
    clock = dates.clock
    if dates.instants is None or clock is None:
        return dates.days
    if days_between(dates.instants.unique().sort_values()).min(initial=1) < SAME_DAY:
        series: Iterator[np.ndarray]
        if assets is None:
            series = (_filled_rows(body, column) for column in columns)
        else:
            series = iter(pd.Series(assets).groupby(assets).indices.values())
        days = market_days(clock, series, may_be_utc=not dates.has_offsets)
        if days is not None:
            is_merged = assets is None and not dates.has_offsets and not days.is_unique
            if is_merged or (days != dates.days).any():
                warn_of_matched_days(body.grid.cells.origin.name)
            return days
    rows = pd.DataFrame({"asset": "" if assets is None else assets, "day": dates.days})
    times = len(rows.assign(time=clock).drop_duplicates())
    is_intraday = times > 1.5 * len(rows.drop_duplicates())
    return dates.instants if is_intraday else dates.days


def _filled_rows(body: Body, column: int) -> np.ndarray:
    cells = body.frame[column]
    return np.flatnonzero(cells.notna() if cells.dtype.kind in "fiu" else body.texts(column).map(has_digit))


def _distinct_clock(dates: Dates) -> pd.Index:
    """An hour comes twice when summer time ends. A millisecond more keeps the two apart."""
    clock = pd.DatetimeIndex(dates.clock)
    is_repeat = dates.instants > pd.Series(dates.instants).groupby(clock).transform("min").to_numpy()
    return clock + pd.to_timedelta(is_repeat.astype("int64"), unit="ms")


def _parts_of_year(body: Body) -> dict[int, str]:
    """The columns that count quarters (Q), months (M) or weeks (W). Under "Period", the cells say which."""
    units = {}
    for column, label in enumerate(body.labels):
        unit = words.part_of_year(label)
        if not unit:
            continue
        cells = body.texts(column).unique()
        matches = (_NUMBERED.fullmatch(_ROMAN.get(text, text)) for text in cells)
        found = [match for match in matches if match]
        if len(found) < len(cells) and (unit == "?" or words.could_be_ticker(label)):
            continue
        if unit == "?":
            unit = found[0][1].upper() or _UNITS_BY_COUNT.get(max(int(match[2]) for match in found), "")
        if unit in ("Q", "M", "W"):
            units[column] = unit
    return units


def _period_numbers(body: Body, column: int) -> list[str]:
    numbers = []
    for row, text in enumerate(body.texts(column)):
        found = _NUMBERED.fullmatch(_ROMAN.get(text, text))
        if not found:
            raise DataError(
                f"{body.locate(row, column)}: {text[:60]!r} is not the number of a quarter or a week. "
                "Correct the cell, or delete the row."
            )
        numbers.append(found[2])
    return numbers
