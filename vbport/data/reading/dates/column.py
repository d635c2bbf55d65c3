"""A column of dates or period numbers, read under one convention."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from vbport.data.reading.dates.cell import IMPOSSIBLE_DAY, Stamp, split_stamp
from vbport.data.reading.dates.markets import is_eastern_midnight, next_if_evening
from vbport.errors import DataError

# A bare number, a decimal year and month (1871.01), or a period with a prefix (T12).
NUMERIC_KEY = re.compile(r"(?:[A-Za-z]{1,6}[ _]?)?(-?\d{1,19}(?:[.,]\d+)?)")
_ORDERS = {"month first": (2, 0, 1), "day first": (2, 1, 0), "year first": (0, 1, 2)}
_SPREADSHEET_DAYS = (10_000, 80_000)  # 1927 to 2119
_DAY = 86_400
_LAST_SECOND = 4.2e9  # Unix times run from 1837 to 2103.


@dataclass(frozen=True)
class Dates:
    """A label for each row: its local calendar date, or its period number."""

    days: pd.Index
    # Where the cells have a time of day: the instant, in UTC if they state an offset.
    instants: pd.Index | None = None
    note: str = ""
    # Beside `instants`: the date and time as written, without the offset.
    clock: pd.Index | None = None
    has_offsets: bool = False


class _BadCell(Exception):
    def __init__(self, position: int, problem: str) -> None:
        self.position, self.problem = position, problem


def parse_dates(texts: Sequence[str], dayfirst: bool | None, locate: Callable[[int], str]) -> Dates:
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    stamps = [split_stamp(text) for text in distinct]
    try:
        if all(stamps):
            dates = _from_stamps([stamp for stamp in stamps if stamp], dayfirst)
        elif any(stamps):
            raise _BadCell(stamps.index(None), "is not a date like the others. Correct the cell.")
        else:
            dates = _from_numbers(list(distinct), dayfirst)
    except _BadCell as bad:
        row = int(np.argmax(codes == bad.position))
        raise DataError(f"{locate(row)}: {texts[row]!r} {bad.problem}") from None
    instants = None if dates.instants is None else dates.instants.take(codes)
    clock = None if dates.clock is None else dates.clock.take(codes)
    return Dates(dates.days.take(codes), instants, dates.note, clock, dates.has_offsets)


def _from_stamps(stamps: list[Stamp], dayfirst: bool | None) -> Dates:
    parts = np.fromiter(chain.from_iterable(stamps), float).reshape(len(stamps), -1)
    written, settled = parts[:, :3].astype(int), parts[:, 3].astype(bool)
    _check_has_years(*written.T)
    if settled.all():
        days, note = _check_days(_assemble(written[:, _ORDERS["month first"]])), ""
    else:
        days, note = _settle_order(written, settled, dayfirst)
    return _with_times(days, parts[:, 4], parts[:, 5], note)


def _check_has_years(months: np.ndarray, days: np.ndarray, years: np.ndarray) -> None:
    """Jan-20 is a month, unless Jan-21 and Jan-22 follow, and then Feb-03."""
    changes = np.count_nonzero(np.diff(months))
    if not days.any() and years.max() <= 31 and 0 < changes < len(months) / 2 - 1:
        raise _BadCell(0, "has a day and a month but no year. Write dates as 2024-01-31.")


def _assemble(year_month_day: np.ndarray) -> pd.DatetimeIndex:
    years, months, days = year_month_day.T
    month = ((_full_years(years) - 1970) * 12 + months - 1).astype("datetime64[M]")
    # A month without a day is dated at its end: day 0 of the next.
    start = np.where(days > 0, month, month + np.timedelta64(1, "M")).astype("datetime64[D]")
    dates = start + (np.maximum(days, 0) - 1).astype("timedelta64[D]")
    exists = (months >= 1) & (months <= 12) & (dates.astype("datetime64[M]") == month) & (years < 2260)
    return _as_index(np.where(exists & ((years < 100) | (years >= 1680)), dates, np.datetime64("NaT", "D")))


def _as_index(days: np.ndarray) -> pd.DatetimeIndex:
    """In the unit that this version of pandas gives to dates in text, so that equal indexes compare equal."""
    return pd.DatetimeIndex(days).as_unit(pd.to_datetime(["2000-01-01"]).unit)


def _full_years(years: np.ndarray) -> np.ndarray:
    """Two-digit years are in the past. A series that runs through them year by year keeps its order."""
    if years.min() >= 100:
        return years
    latest = datetime.date.today().year + 1
    unwrapped = np.unwrap(years, period=100).astype(int)
    if years.max() < 100 and (np.abs(np.diff(unwrapped)) <= 1).all():
        return np.asarray(unwrapped + (latest - unwrapped.max()) // 100 * 100)
    return np.where(years < 100, latest - (latest - years) % 100, years)


def _check_days(days: pd.DatetimeIndex, reading: str = "") -> pd.DatetimeIndex:
    if days.hasnans:
        remedy = f" when the column is read {reading}. Correct it, or set `dayfirst`." if reading else "."
        raise _BadCell(int(np.argmax(days.isna())), f"is not a date in the calendar{remedy}")
    return days


def _settle_order(
    written: np.ndarray, settled: np.ndarray, dayfirst: bool | None
) -> tuple[pd.DatetimeIndex, str]:
    """Choose between 01/02/03 as month first, day first and year first, by what suits every row."""
    if dayfirst is not None:
        orders = ["day first" if dayfirst else "month first"]
    else:
        orders = ["month first", "day first"]
        if written[:, 2].max() < 100 and written[:, 2].min() > 0:
            orders.append("year first")
    fixed = written[:, _ORDERS["month first"]]
    readings = {
        order: _assemble(np.where(settled[:, None], fixed, written[:, _ORDERS[order]])) for order in orders
    }
    valid = {order: days for order, days in readings.items() if not days.hasnans}
    if not valid:
        nearest = min(readings, key=lambda order: readings[order].isna().sum())
        _check_days(readings[nearest], nearest)
    order = _most_regular(valid, int(np.argmax(~settled)))
    days = valid[order]
    if settled.any() and not (days.is_monotonic_increasing or days.is_monotonic_decreasing):
        raise _BadCell(
            int(np.argmax(settled != settled[0])),
            "is written unlike the dates above it, and the column is out of order: a spreadsheet may have "
            "swapped days and months. Write all the dates one way; `dayfirst` cannot repair that.",
        )
    return days, order


def _most_regular(readings: dict[str, pd.DatetimeIndex], example: int) -> str:
    """A wrong order turns a steady calendar into bursts of days that are months apart."""
    gaps = {order: np.diff(np.unique(days)) / np.timedelta64(1, "D") for order, days in readings.items()}
    steady = [order for order, gap in gaps.items() if not len(gap) or gap.max() <= 15 * np.median(gap)]
    if len(steady) > 1 and "year first" in steady and len(gaps[steady[0]]) and gaps[steady[0]].min() < 360:
        steady.remove("year first")
    left = steady or list(readings)
    if all(readings[order].equals(readings[left[0]]) for order in left):
        return left[0]
    raise _BadCell(
        example,
        f"could be {' or '.join(left)}, and no date in the file tells which. "
        "Set `dayfirst` to True or False (--dayfirst or --monthfirst).",
    )


def _with_times(days: pd.DatetimeIndex, seconds: np.ndarray, offsets: np.ndarray, note: str) -> Dates:
    if not seconds.any() and (days.is_unique or not offsets.any()):
        return Dates(days, None, note)
    clock = days + pd.to_timedelta(np.round(seconds * 1e3).astype("int64"), unit="ms")
    instants = clock - pd.to_timedelta(offsets.astype("int64"), unit="s")
    if not offsets.any() and is_eastern_midnight(days, seconds):
        days, note = next_if_evening(days, seconds), "evening times read as the next day's midnight"
    return Dates(days, instants, note, clock, bool(offsets.any()))


def are_unix_times(numbers: np.ndarray) -> bool:
    """Large numbers that are all whole minutes, as no count or code is. They are negative before 1970."""
    seconds = _in_seconds(numbers)
    if not np.ptp(seconds) >= 60 or np.abs(seconds).max() >= _LAST_SECOND or (np.round(seconds) % 60).any():
        return False
    # The times of 1970 itself have eight digits, as 31122020 has, so they must be whole hours.
    is_hourly = np.ptp(numbers) >= 1e7 and not (numbers % 3600).any()
    return bool(is_hourly or (len(numbers) > 2 and (numbers.max() > 3.2e7 or numbers.min() <= -1e6)))


def _in_seconds(numbers: np.ndarray) -> np.ndarray:
    """From seconds, milliseconds, microseconds or nanoseconds, which overlap only within months of 1970."""
    return np.asarray(numbers / 1000.0 ** np.floor(np.log10(max(np.abs(numbers).max(), 1e8) / 1e7) / 3))


def _from_numbers(texts: list[str], dayfirst: bool | None) -> Dates:
    matches = [NUMERIC_KEY.fullmatch(text) for text in texts]
    if not all(matches):
        raise _BadCell(matches.index(None), "is not a date. Write dates as 2024-01-31.")
    numbers = np.array([float(found[1].replace(",", ".")) for found in matches if found])
    low, high = np.quantile(numbers, [0.1, 0.9], method="nearest")
    whole = numbers % 1 == 0
    if texts[0][0].isalpha() and whole.all() and low < 1700:
        return Dates(pd.Index(numbers.astype("int64")))
    if low >= 1e8 or low <= -1e6 or are_unix_times(numbers):
        return _from_long_numbers(numbers)
    if low >= 1e6 or (low >= 1e5 and high < 1e6):
        return _from_digits([f"{number:.0f}" for number in numbers], dayfirst)
    if _SPREADSHEET_DAYS[0] <= low and high <= _SPREADSHEET_DAYS[1]:
        _require((numbers > 366) & (numbers <= _SPREADSHEET_DAYS[1]))
        return _from_seconds(np.round((numbers - 25_569) * _DAY), "spreadsheet dates")
    if low >= 1700 and high < datetime.date.today().year + 10:
        months = np.round(numbers % 1 * 100, 6) if not whole.all() else np.full(len(numbers), 12)
        _require((months % 1 == 0) & (numbers >= 1700) & (numbers < 2200))
        return _from_stamps([Stamp(int(m), 0, int(y)) for m, y in zip(months, numbers, strict=True)], None)
    if whole.all():
        return Dates(pd.Index(numbers.astype("int64")))
    # 1.2020 is January, and a spreadsheet drops its last zero.
    years = np.round(numbers % 1 * 1e4, 6)
    _require((years % 1 == 0) & (years >= 1700) & (years < 2200))
    return _from_stamps([Stamp(int(m), 0, int(y)) for m, y in zip(numbers, years, strict=True)], None)


def _require(fits: np.ndarray) -> None:
    if not fits.all():
        raise _BadCell(int(np.argmin(fits)), "is not a date like the others. Correct the cell.")


def _from_digits(texts: list[str], dayfirst: bool | None) -> Dates:
    """YYYYMM and YYYYMMDD; failing those, DDMMYYYY, MMDDYYYY and YYMMDD."""
    width = 6 if len(texts[len(texts) // 2]) <= 6 else 8
    _require(np.array([width - 1 <= len(text) <= width for text in texts]))
    texts = [text.zfill(width) for text in texts]
    year_first = np.mean(["1700" <= text[:4] < "2200" and "01" <= text[4:6] <= "12" for text in texts])
    if year_first > 0.9 or (width == 8 and year_first > 0.5):
        stamps = [Stamp(int(t[4:6]), int(t[6:]) or IMPOSSIBLE_DAY if t[6:] else 0, int(t[:4])) for t in texts]
    else:
        stamps = [Stamp(int(t[:2]), int(t[2:4]) or IMPOSSIBLE_DAY, int(t[4:]), settled=False) for t in texts]
    return _from_stamps(stamps, dayfirst)


def _from_long_numbers(numbers: np.ndarray) -> Dates:
    for pattern, size in (("%Y%m%d%H%M", 1e8), ("%Y%m%d%H%M%S", 1e10)):
        if numbers.min() >= 1900 * size and numbers.max() < 2200 * size:
            instants = pd.to_datetime([f"{n:.0f}" for n in numbers], format=pattern, errors="coerce")
            return Dates(_check_days(instants).normalize(), instants, clock=instants)
    seconds = _in_seconds(numbers)
    # A small number among them is a stray one, unless the times run through 1970.
    is_time = (np.abs(seconds) > 1e7) | (seconds % 60 == 0) | (np.quantile(seconds, 0.1) < 0)
    _require((np.abs(seconds) < _LAST_SECOND) & is_time)
    return _from_seconds(seconds, "Unix times")


def _from_seconds(seconds: np.ndarray, note: str) -> Dates:
    days = _as_index((seconds // _DAY).astype("int64").astype("datetime64[D]"))
    return _with_times(days, seconds % _DAY, np.zeros(len(days)), note)
