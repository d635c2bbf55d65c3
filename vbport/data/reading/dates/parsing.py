"""Parsing a column of dates or period numbers, under one format that is inferred from all its cells."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from vbport.data.reading.dates.date_parts import IMPOSSIBLE_DAY, DateParts, parse_date_parts
from vbport.data.reading.dates.time_zones import is_midnight_east_of_utc, roll_evenings_forward
from vbport.errors import DataError

# A bare number, a decimal year and month (1871.01), or a period with a prefix (T12).
NUMERIC_KEY = re.compile(r"(?:[A-Za-z]{1,6}[ _]?)?(-?\d{1,19}(?:[.,]\d+)?)")
_ORDERS = {"month first": (2, 0, 1), "day first": (2, 1, 0), "year first": (0, 1, 2)}
_SPREADSHEET_DAYS = (10_000, 80_000)  # 1927 to 2119
# 1970-01-01 as a serial date, in the two systems of spreadsheets.
_UNIX_EPOCH_FROM_1900 = 25_569
_UNIX_EPOCH_FROM_1904 = 24_107
_DAY = 86_400
_LAST_SECOND = 4.2e9  # Unix times run from 1837 to 2103.


@dataclass(frozen=True)
class Dates:
    """The label of each row: its local calendar date, or its period number."""

    days: pd.Index
    # Where the cells have a time of day: the instant, in UTC if they state an offset.
    instants: pd.Index | None = None
    note: str = ""
    # Beside `instants`: the date and time as written, without the offset.
    clock: pd.Index | None = None
    has_offsets: bool = False


class _BadDate(Exception):
    """A cell that is no valid date: its position among the distinct cells, and the cause."""

    def __init__(self, position: int, problem: str) -> None:
        self.position = position
        self.problem = problem


def parse_dates(
    texts: Sequence[str], dayfirst: bool | None, locate: Callable[[int], str], uses_1904_dates: bool = False
) -> Dates:
    """Parse a column of dates. `locate` describes a row's position for an error message."""
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    date_parts = [parse_date_parts(text) for text in distinct]
    try:
        if all(date_parts):
            dates = _from_date_parts([one_date for one_date in date_parts if one_date], dayfirst)
        elif any(date_parts):
            raise _BadDate(date_parts.index(None), "is not a date like the others. Correct the cell.")
        else:
            dates = _from_numbers(list(distinct), dayfirst, uses_1904_dates)
    except _BadDate as bad:
        row = int(np.argmax(codes == bad.position))
        raise DataError(f"{locate(row)}: {texts[row]!r} {bad.problem}") from None
    instants = None if dates.instants is None else dates.instants.take(codes)
    clock = None if dates.clock is None else dates.clock.take(codes)
    return Dates(dates.days.take(codes), instants, dates.note, clock, dates.has_offsets)


def _from_date_parts(date_parts: list[DateParts], dayfirst: bool | None) -> Dates:
    """Build dates from their parts, inferring the order of day, month and year where it is not known."""
    parts = np.fromiter(chain.from_iterable(date_parts), float).reshape(len(date_parts), -1)
    written = parts[:, :3].astype(int)
    is_order_known = parts[:, 3].astype(bool)
    _check_has_years(*written.T)
    if is_order_known.all():
        days = _check_days(_to_dates(written[:, _ORDERS["month first"]]))
        note = ""
    else:
        days, note = _infer_order(written, is_order_known, dayfirst)
    return _with_times(days, parts[:, 4], parts[:, 5], note)


def _check_has_years(months: np.ndarray, days: np.ndarray, years: np.ndarray) -> None:
    """Refuse days without years: Jan-20 is a month, unless Jan-21 and Jan-22 follow, and then Feb-03."""
    changes = np.count_nonzero(np.diff(months))
    if not days.any() and years.max() <= 31 and 0 < changes < len(months) / 2 - 1:
        raise _BadDate(0, "has a day and a month but no year. Write dates as 2024-01-31.")


def _to_dates(year_month_day: np.ndarray) -> pd.DatetimeIndex:
    """Convert rows of year, month and day to dates, with NaT for those that do not exist."""
    years, months, days = year_month_day.T
    month = ((_expand_years(years) - 1970) * 12 + months - 1).astype("datetime64[M]")
    # A month without a day is dated at its end: day 0 of the next.
    start = np.where(days > 0, month, month + np.timedelta64(1, "M")).astype("datetime64[D]")
    dates = start + (np.maximum(days, 0) - 1).astype("timedelta64[D]")
    exists = (months >= 1) & (months <= 12) & (dates.astype("datetime64[M]") == month) & (years < 2260)
    return _as_index(np.where(exists & ((years < 100) | (years >= 1680)), dates, np.datetime64("NaT", "D")))


def _as_index(days: np.ndarray) -> pd.DatetimeIndex:
    """Return an index in the unit that pandas gives to dates in text, so that equal indexes compare equal."""
    return pd.DatetimeIndex(days).as_unit(pd.to_datetime(["2000-01-01"]).unit)


def _expand_years(years: np.ndarray) -> np.ndarray:
    """Expand two-digit years into the past. A series that runs through them year by year keeps its order."""
    if years.min() >= 100:
        return years
    latest = datetime.date.today().year + 1
    unwrapped = np.unwrap(years, period=100).astype(int)
    if years.max() < 100 and (np.abs(np.diff(unwrapped)) <= 1).all():
        return np.asarray(unwrapped + (latest - unwrapped.max()) // 100 * 100)
    return np.where(years < 100, latest - (latest - years) % 100, years)


def _check_days(days: pd.DatetimeIndex, reading: str = "") -> pd.DatetimeIndex:
    """Return the dates, after refusing any that is not in the calendar."""
    if days.hasnans:
        remedy = f" when the column is read {reading}. Correct it, or set `dayfirst`." if reading else "."
        raise _BadDate(int(np.argmax(days.isna())), f"is not a date in the calendar{remedy}")
    return days


def _infer_order(
    written: np.ndarray, is_order_known: np.ndarray, dayfirst: bool | None
) -> tuple[pd.DatetimeIndex, str]:
    """Return the dates and their order (month, day or year first), by which order suits every row."""
    if dayfirst is not None:
        orders = ["day first" if dayfirst else "month first"]
    else:
        orders = ["month first", "day first"]
        if written[:, 2].max() < 100 and written[:, 2].min() > 0:
            orders.append("year first")
    fixed = written[:, _ORDERS["month first"]]
    readings = {
        order: _to_dates(np.where(is_order_known[:, None], fixed, written[:, _ORDERS[order]]))
        for order in orders
    }
    valid = {order: days for order, days in readings.items() if not days.hasnans}
    if not valid:
        nearest = min(readings, key=lambda order: readings[order].isna().sum())
        _check_days(readings[nearest], nearest)
    order = _most_regular_order(valid, int(np.argmax(~is_order_known)))
    days = valid[order]
    if is_order_known.any() and not (days.is_monotonic_increasing or days.is_monotonic_decreasing):
        raise _BadDate(
            int(np.argmax(is_order_known != is_order_known[0])),
            "is written unlike the dates above it, and the column is out of order: a spreadsheet may have "
            "swapped days and months. Write all the dates one way; `dayfirst` cannot repair that.",
        )
    return days, order


def _most_regular_order(readings: dict[str, pd.DatetimeIndex], example: int) -> str:
    """Return the one order that gives evenly spaced dates, or refuse the column as ambiguous.

    A wrong order turns a steady calendar into bursts of days that are months apart.
    """
    gaps = {order: np.diff(np.unique(days)) / np.timedelta64(1, "D") for order, days in readings.items()}
    steady = [order for order, gap in gaps.items() if not len(gap) or gap.max() <= 15 * np.median(gap)]
    if len(steady) > 1 and "year first" in steady and len(gaps[steady[0]]) and gaps[steady[0]].min() < 360:
        steady.remove("year first")
    remaining = steady or list(readings)
    if all(readings[order].equals(readings[remaining[0]]) for order in remaining):
        return remaining[0]
    raise _BadDate(
        example,
        f"could be {' or '.join(remaining)}, and no date in the file tells which. "
        "Set `dayfirst` to True or False (--dayfirst or --monthfirst).",
    )


def _with_times(days: pd.DatetimeIndex, seconds: np.ndarray, offsets: np.ndarray, note: str) -> Dates:
    """Add times of day and UTC offsets to the dates."""
    if not seconds.any() and (days.is_unique or not offsets.any()):
        return Dates(days, None, note)
    clock = days + pd.to_timedelta(np.round(seconds * 1e3).astype("int64"), unit="ms")
    instants = clock - pd.to_timedelta(offsets.astype("int64"), unit="s")
    if not offsets.any() and is_midnight_east_of_utc(days, seconds):
        days = roll_evenings_forward(days, seconds)
        note = "evening times read as the next day's midnight"
    return Dates(days, instants, note, clock, bool(offsets.any()))


def are_unix_times(numbers: np.ndarray) -> bool:
    """Return whether numbers are Unix times: large and all whole minutes, or negative before 1970."""
    seconds = _to_seconds(numbers)
    if not np.ptp(seconds) >= 60 or np.abs(seconds).max() >= _LAST_SECOND or (np.round(seconds) % 60).any():
        return False
    # The times of 1970 itself have eight digits, as 31122020 has, so they must be whole hours.
    is_hourly = np.ptp(numbers) >= 1e7 and not (numbers % 3600).any()
    return bool(is_hourly or (len(numbers) > 2 and (numbers.max() > 3.2e7 or numbers.min() <= -1e6)))


def _to_seconds(numbers: np.ndarray) -> np.ndarray:
    """Convert Unix times in s, ms, µs or ns to seconds. The units overlap only within months of 1970."""
    return np.asarray(numbers / 1000.0 ** np.floor(np.log10(max(np.abs(numbers).max(), 1e8) / 1e7) / 3))


def _from_numbers(texts: list[str], dayfirst: bool | None, uses_1904_dates: bool) -> Dates:
    """Parse bare numbers as period numbers, Unix times, YYYYMMDD, spreadsheet serial dates or years."""
    matches = [NUMERIC_KEY.fullmatch(text) for text in texts]
    if not all(matches):
        raise _BadDate(matches.index(None), "is not a date. Write dates as 2024-01-31.")
    numbers = np.array([float(found[1].replace(",", ".")) for found in matches if found])
    low, high = np.quantile(numbers, [0.1, 0.9], method="nearest")
    is_integer = numbers % 1 == 0
    if texts[0][0].isalpha() and is_integer.all() and low < 1700:
        return Dates(pd.Index(numbers.astype("int64")))
    if low >= 1e8 or low <= -1e6 or are_unix_times(numbers):
        return _from_long_numbers(numbers)
    if low >= 1e6 or (low >= 1e5 and high < 1e6):
        return _from_digits([f"{number:.0f}" for number in numbers], dayfirst)
    if _SPREADSHEET_DAYS[0] <= low and high <= _SPREADSHEET_DAYS[1]:
        _require_all((numbers > 366) & (numbers <= _SPREADSHEET_DAYS[1]))
        if uses_1904_dates:
            return _from_seconds(
                np.round((numbers - _UNIX_EPOCH_FROM_1904) * _DAY), "spreadsheet dates from 1904"
            )
        return _from_seconds(np.round((numbers - _UNIX_EPOCH_FROM_1900) * _DAY), "spreadsheet dates")
    if low >= 1700 and high < datetime.date.today().year + 10:
        months = np.round(numbers % 1 * 100, 6) if not is_integer.all() else np.full(len(numbers), 12)
        _require_all((months % 1 == 0) & (numbers >= 1700) & (numbers < 2200))
        return _from_date_parts(
            [DateParts(int(m), 0, int(y)) for m, y in zip(months, numbers, strict=True)], None
        )
    if is_integer.all():
        return Dates(pd.Index(numbers.astype("int64")))
    # 1.2020 is January, and a spreadsheet drops its last zero.
    years = np.round(numbers % 1 * 1e4, 6)
    _require_all((years % 1 == 0) & (years >= 1700) & (years < 2200))
    return _from_date_parts([DateParts(int(m), 0, int(y)) for m, y in zip(numbers, years, strict=True)], None)


def _require_all(fits: np.ndarray) -> None:
    """Refuse the first cell that does not fit the column's format."""
    if not fits.all():
        raise _BadDate(int(np.argmin(fits)), "is not a date like the others. Correct the cell.")


def _from_digits(texts: list[str], dayfirst: bool | None) -> Dates:
    """Parse YYYYMM or YYYYMMDD; failing those, DDMMYYYY, MMDDYYYY or YYMMDD."""
    width = 6 if len(texts[len(texts) // 2]) <= 6 else 8
    _require_all(np.array([width - 1 <= len(text) <= width for text in texts]))
    texts = [text.zfill(width) for text in texts]
    year_first = np.mean(["1700" <= text[:4] < "2200" and "01" <= text[4:6] <= "12" for text in texts])
    if year_first > 0.9 or (width == 8 and year_first > 0.5):
        date_parts = [
            DateParts(int(t[4:6]), int(t[6:]) or IMPOSSIBLE_DAY if t[6:] else 0, int(t[:4])) for t in texts
        ]
    else:
        date_parts = [
            DateParts(int(t[:2]), int(t[2:4]) or IMPOSSIBLE_DAY, int(t[4:]), is_order_known=False)
            for t in texts
        ]
    return _from_date_parts(date_parts, dayfirst)


def _from_long_numbers(numbers: np.ndarray) -> Dates:
    """Parse YYYYMMDDHHMM, YYYYMMDDHHMMSS or Unix times."""
    for pattern, size in (("%Y%m%d%H%M", 1e8), ("%Y%m%d%H%M%S", 1e10)):
        if numbers.min() >= 1900 * size and numbers.max() < 2200 * size:
            instants = pd.to_datetime([f"{n:.0f}" for n in numbers], format=pattern, errors="coerce")
            return Dates(_check_days(instants).normalize(), instants, clock=instants)
    seconds = _to_seconds(numbers)
    # A small number among them is a stray one, unless the times run through 1970.
    is_time = (np.abs(seconds) > 1e7) | (seconds % 60 == 0) | (np.quantile(seconds, 0.1) < 0)
    _require_all((np.abs(seconds) < _LAST_SECOND) & is_time)
    return _from_seconds(seconds, "Unix times")


def _from_seconds(seconds: np.ndarray, note: str) -> Dates:
    """Convert seconds since 1970 to dates and times."""
    days = _as_index((seconds // _DAY).astype("int64").astype("datetime64[D]"))
    return _with_times(days, seconds % _DAY, np.zeros(len(days)), note)
