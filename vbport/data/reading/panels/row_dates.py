"""Reading each row's date, which may be split over columns such as year and month, or date and time."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from vbport.data.frequency import days_between
from vbport.data.reading import vocabulary
from vbport.data.reading.dates.parsing import Dates, parse_dates
from vbport.data.reading.dates.time_zones import SAME_DAY, market_days, warn_of_matched_days
from vbport.data.reading.numbers import has_digit
from vbport.data.reading.tables.data_rows import DataRows
from vbport.errors import DataError

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?")
# Such as 3, Q3, T3, 3Q, 3rd or KW 03.
_NUMBERED = re.compile(r"([^\W\d]*)[ .]*(\d\d?)(?!\d)\D*")
_UNITS_BY_COUNT = {4: "Q", 12: "M", 52: "W", 53: "W"}
_ROMAN = {"I": "1", "II": "2", "III": "3", "IV": "4"}


def read_dates(data: DataRows, dayfirst: bool | None, local: bool = False) -> tuple[Dates, set[int]]:
    """Return the rows' dates, and the columns that they take up.

    Intraday times are in UTC, so that markets line up; or if `local`, as written, to be compounded by day.
    """
    region = data.region
    if region.date_column is None:
        return Dates(
            pd.RangeIndex(1, len(region.rows) + 1), note="no dates, so oldest first is assumed"
        ), set()
    date_position = region.date_column.column
    texts = region.date_texts
    used = {region.date_column.column}
    roles = {vocabulary.role(label): column for column, label in reversed(list(enumerate(data.labels)))}
    has_year = not region.date_column.is_text and "year" in roles and len(texts[0].removesuffix(".0")) <= 4
    units = _parts_of_year(data) if has_year and "month" not in roles else {}
    if has_year and "month" in roles:
        parts = [roles[role] for role in ("year", "month", "day") if role in roles]
        texts = list(map("-".join, zip(*map(data.texts, parts), strict=True)))
        used = {date_position, *parts}
    elif units:
        column = max(units, key=lambda column: "QMW".index(units[column]))
        numbers = _period_numbers(data, column)
        texts = [f"{y}-{units[column]}{n}" for y, n in zip(data.texts(roles["year"]), numbers, strict=True)]
        used |= {roles["year"], *units}
    elif date_position + 1 < region.width and _CLOCK.fullmatch(
        str(data.frame[date_position + 1].iloc[0]).strip()
    ):
        days = [
            text if region.date_column.is_text else f"{text[:4]}-{text[4:6]}-{text[6:]}" for text in texts
        ]
        texts = [
            f"{day} {time}".strip() for day, time in zip(days, data.texts(date_position + 1), strict=True)
        ]
        used.add(date_position + 1)
    uses_1904_dates = region.cells.origin.uses_1904_dates
    dates = parse_dates(texts, dayfirst, lambda row: data.locate(row, date_position), uses_1904_dates)
    if local and dates.clock is not None:
        dates = replace(dates, instants=_unique_local_times(dates))
    if region.date_column.start is None:
        return dates, used
    note = "; ".join(filter(None, ("dated at the end of each period", dates.note)))
    return replace(dates, note=note), used | {region.date_column.start}


def label_rows(data: DataRows, dates: Dates, assets: pd.Index | None, columns: list[int]) -> pd.Index:
    """Return each row's day, or its time if the data is intraday. `assets` is for a long table."""
    clock = dates.clock
    if dates.instants is None or clock is None:
        return dates.days
    if days_between(dates.instants.unique().sort_values()).min(initial=1) < SAME_DAY:
        series: Iterator[np.ndarray]
        if assets is None:
            series = (_filled_rows(data, column) for column in columns)
        else:
            series = iter(pd.Series(assets).groupby(assets).indices.values())
        days = market_days(clock, series, may_be_utc=not dates.has_offsets)
        if days is not None:
            is_merged = assets is None and not dates.has_offsets and not days.is_unique
            if is_merged or (days != dates.days).any():
                warn_of_matched_days(data.region.cells.origin.name)
            return days
    rows = pd.DataFrame({"asset": "" if assets is None else assets, "day": dates.days})
    times = len(rows.assign(time=clock).drop_duplicates())
    is_intraday = times > 1.5 * len(rows.drop_duplicates())
    return dates.instants if is_intraday else dates.days


def _filled_rows(data: DataRows, column: int) -> np.ndarray:
    """Return the positions of the rows that have a number in the column."""
    cells = data.frame[column]
    return np.flatnonzero(cells.notna() if cells.dtype.kind in "fiu" else data.texts(column).map(has_digit))


def _unique_local_times(dates: Dates) -> pd.Index:
    """Return local times, with a millisecond added to the hour that comes twice when summer time ends."""
    clock = pd.DatetimeIndex(dates.clock)
    is_repeat = dates.instants > pd.Series(dates.instants).groupby(clock).transform("min").to_numpy()
    return clock + pd.to_timedelta(is_repeat.astype("int64"), unit="ms")


def _parts_of_year(data: DataRows) -> dict[int, str]:
    """Return the columns that count quarters (Q), months (M) or weeks (W), with their units.

    Under "Period", the cells say which.
    """
    units = {}
    for column, label in enumerate(data.labels):
        unit = vocabulary.part_of_year(label)
        if not unit:
            continue
        cells = data.texts(column).unique()
        matches = (_NUMBERED.fullmatch(_ROMAN.get(text, text)) for text in cells)
        found = [match for match in matches if match]
        if len(found) < len(cells) and (unit == "?" or vocabulary.could_be_ticker(label)):
            continue
        if unit == "?":
            unit = found[0][1].upper() or _UNITS_BY_COUNT.get(max(int(match[2]) for match in found), "")
        if unit in ("Q", "M", "W"):
            units[column] = unit
    return units


def _period_numbers(data: DataRows, column: int) -> list[str]:
    """Return the number in each cell of a column of quarters, months or weeks."""
    numbers = []
    for row, text in enumerate(data.texts(column)):
        found = _NUMBERED.fullmatch(_ROMAN.get(text, text))
        if not found:
            raise DataError(
                f"{data.locate(row, column)}: {text[:60]!r} is not the number of a quarter or a week. "
                "Correct the cell, or delete the row."
            )
        numbers.append(found[2])
    return numbers
