"""The dates of well-known crises, and finding the rows of a history that lie between two dates."""

import re
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.dates import dates_of, local_days
from vbport.errors import DataError, OptionError

# From the closing peak of US stocks to their closing trough.
CRISES = {
    "Great Depression": ("1929-09-03", "1932-07-08"),
    "Oil crisis": ("1973-01-11", "1974-10-03"),
    "Crash of 1987": ("1987-08-25", "1987-12-04"),
    "Russian default": ("1998-07-17", "1998-08-31"),
    "Dot-com bust": ("2000-03-24", "2002-10-09"),
    "Financial crisis": ("2007-10-09", "2009-03-09"),
    "Euro debt crisis": ("2011-04-29", "2011-10-03"),
    "Late 2018": ("2018-09-20", "2018-12-24"),
    "Covid crash": ("2020-02-19", "2020-03-23"),
    "Inflation of 2022": ("2022-01-03", "2022-10-12"),
    "Tariffs of 2025": ("2025-02-19", "2025-04-08"),
}
_DAY = pd.Timedelta(days=1)
_WEEKEND = 3 * _DAY
_YEAR_OR_MONTH = re.compile(r"\d{4}(-\d{2})?")


class ClosingDates:
    """The dates of a history's closes. Close 0 comes before the first row, and close i ends row i − 1."""

    def __init__(self, days: pd.DatetimeIndex) -> None:
        self.step = pd.Series(days).diff().median()
        self.is_daily = self.step <= _WEEKEND
        months = round(self.step / _DAY / 30.4)
        if months and (days.day == 1).all():  # Such a row is labelled by its first day.
            days = days + pd.offsets.MonthEnd(months)
        if months:
            before = days[0] + pd.offsets.MonthEnd(0) - pd.offsets.MonthEnd(months)
        elif self.is_daily and days.day_of_week.max() < 5:
            before = days[0] - pd.offsets.BDay()
        else:
            before = days[0] - max(self.step, _DAY)
        self.days = days.insert(0, before)
        # A month's row may be dated on its last calendar day or on its last trading day.
        self.slack = _WEEKEND if months else 0 * _DAY

    @classmethod
    def of(cls, rows: pd.Index) -> "ClosingDates | None":
        """Return the closes of these rows, or None if they are not dates."""
        dates = dates_of(rows) if len(rows) > 1 else None
        return None if dates is None else cls(local_days(dates))

    def covers(self, start: pd.Timestamp, end: pd.Timestamp) -> bool:
        """Return whether the history runs from `start` to `end`, give or take a weekend."""
        return bool(self.days[0] <= start + self.slack and end <= self.days[-1] + _WEEKEND)

    def locate(self, start: pd.Timestamp, end: pd.Timestamp) -> tuple[int, int]:
        """Return the last close on or before `start`, and that of `end`: with coarse rows, the nearest."""
        if not self.covers(start, end):
            raise DataError(
                f"the dates {start.date()} to {end.date()} are outside the data, which runs from "
                f"{self.days[0].date()} to {self.days[-1].date()}. Give dates within it, or a longer history."
            )
        first = int(self.days.searchsorted(start + self.slack, side="right")) - 1
        if self.is_daily:
            last = int(self.days.searchsorted(end, side="right")) - 1
        else:
            last = max(int(np.abs((self.days - end).to_numpy()).argmin()), first + 1)
        if not first < last < len(self.days):
            raise DataError(
                f"the data has no return after {start.date()} and up to {end.date()}. A replay starts at the "
                "close of its first date, so give dates that are further apart."
            )
        return first, last

    def date_errors(self, start: pd.Timestamp, end: pd.Timestamp) -> tuple[pd.Timedelta, pd.Timedelta]:
        """Return how far the two closes of `locate` are from `start` and from `end`."""
        first, last = self.locate(start, end)
        return abs(self.days[first] - start), abs(self.days[last] - end)


def parse_between(between: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the two dates of `between`. A year or a month, such as "2008", is included whole."""
    advice = 'Give two dates, the earlier first, such as ("2020-02-19", "2020-03-23").'
    try:
        first, last = between
        start = _parse_date(first, is_start=True)
        end = _parse_date(last, is_start=False)
        is_ordered = start < end
    except (TypeError, ValueError):
        is_ordered = False
    if not is_ordered:
        raise OptionError(f"`between` is {between!r}. {advice}")
    return start, end


def _parse_date(value: Any, *, is_start: bool) -> pd.Timestamp:
    """Return the day of the close that a replay starts or ends at."""
    if isinstance(value, int):
        value = str(value)
    if isinstance(value, str) and _YEAR_OR_MONTH.fullmatch(value):
        value = pd.Period(value)
    if isinstance(value, pd.Period):
        return value.start_time - _DAY if is_start else value.end_time.normalize()
    return pd.Timestamp(value).tz_localize(None).normalize()
