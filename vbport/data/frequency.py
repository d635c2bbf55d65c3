"""The frequency of a series: inferring periods per year from its dates, and finding holes and changes."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from vbport.data.dates import TICKS_A_DAY, dates_of, local_clock
from vbport.errors import OptionError
from vbport.numerics.arrays import Bools, Floats, Ints

TOLERANCE = 0.05  # A steady calendar this near to a usual one counts as that one.
YEAR = 365.25  # days
LONGEST_HOLIDAY = 15  # days
_MAX_HOLIDAYS = 12  # that may fall within a few months, and so weigh heavily in a short history
_COARSE_FREQUENCIES = (52.0, 26.0, 12.0, 4.0, 2.0, 1.0)


class CalendarChange(NamedTuple):
    """The row at which a calendar changes, and its rows a year on each side."""

    row: int
    before: float
    after: float


def infer_periods_per_year(index: pd.Index) -> float | None:
    """Return the rows in a year of these ascending labels, or None if they are not dates.

    A steady calendar within 5% of 365, 252, 52, 26, 12, 4, 2 or 1 gets that number. Any other gets its rows
    over the time that passed. Intraday data counts its rows a day.
    """
    dates = dates_of(index)
    if dates is None or len(dates) < 2:
        return None
    if isinstance(dates, pd.PeriodIndex):  # Under pandas 2 their timestamps would end in 2262.
        return _rows_a_year(dates.asfreq("us", how="start").asi8, TICKS_A_DAY["us"])
    clock = local_clock(dates)
    return _rows_a_year(clock.asi8, TICKS_A_DAY[clock.unit])


def _rows_a_year(ticks: Ints, day: int) -> float | None:
    """Return the frequency of ascending times, which are counted in units of which `day` make a day."""
    count = len(ticks) - 1
    steps = ticks[1:] - ticks[:-1]
    steps.sort()
    shortest = steps.item(0) / day
    step = steps.item((count - 1) // 2) / day  # the median
    longest = steps.item(-1) / day
    if step <= 0:
        return None
    if step <= 0.75:
        return _intraday_frequency(ticks // day)
    span = (ticks.item(-1) - ticks.item(0)) / day
    if longest > _hole_size(step):
        span = float(_without_holes(np.diff(ticks) / day).sum())
    rate = YEAR * count / span
    # Trading days with a weekend in every week are the common case, and need no closer look.
    weekends = math.ceil(span / 7 - 1)
    if abs(rate / 252 - 1) <= TOLERANCE and (weekends <= 0 or steps.item(-weekends) >= 2 * day):
        return 252.0
    # A few trading days may lie mostly across weekends and holidays.
    is_short = count <= 2 or (span < 28 and shortest == 1)
    longest_daily_step = 4.5 if is_short else 1.5
    if step <= longest_daily_step:
        rows_by_weekday = np.bincount(ticks // day % 7, minlength=7).tolist()
        usual = _standard_daily_frequency(rows_by_weekday, span)
        is_steady = longest == shortest or (min(rows_by_weekday) == 0 and longest <= LONGEST_HOLIDAY)
    else:
        usual = _standard_coarse_frequency(ticks, day, rate)
        is_steady = longest < 1.5 * shortest
    if usual and (is_steady or _find_change(np.diff(ticks) / day) is None):
        return usual
    return rate


def _standard_daily_frequency(rows_by_weekday: list[int], span: float) -> float | None:
    """Return 365 or 252 if daily rows over `span` days fit that calendar, and otherwise None."""
    rows = sum(rows_by_weekday)
    open_days = len([count for count in rows_by_weekday if count > 0.06 * rows])
    if span < 28:  # too short to tell holidays from the calendar
        return 365.0 if open_days == 7 else 252.0
    if open_days == 7:
        usual = 365.0
        slack = 2
    else:
        usual = 252.0
        slack = _MAX_HOLIDAYS if open_days == 5 else 0
    expected = usual * span / YEAR
    return usual if abs(rows - 1 - expected) <= max(TOLERANCE * expected, slack) else None


def _standard_coarse_frequency(ticks: Ints, day: int, rate: float) -> float | None:
    """Return the standard frequency, weekly to yearly, that is near `rate` rows a year; or None."""
    count = len(ticks) - 1
    # The first or the last period may be a stub, as when a download ends in the middle of a month.
    inner = YEAR * day * (count - 2) / max(ticks.item(-2) - ticks.item(1), 1) if count > 2 else rate
    tolerance = TOLERANCE if count > 4 else 0.2
    for usual in _COARSE_FREQUENCIES:
        if abs(rate - usual) <= tolerance * usual or abs(inner - usual) <= tolerance * usual:
            return usual
    return None


def _intraday_frequency(days: Ints) -> float:
    """Return the days in a year times the rows in a day, given the day number of each row."""
    days, rows = np.unique(days, return_counts=True)
    days_a_year = 252.0
    if len(days) > 1:
        days_a_year = _rows_a_year(days, 1) or days_a_year
    typical = float(np.median(rows))
    # The first and the last day may be cut short.
    rows_a_day = float(rows[1:-1].mean()) if len(days) > 2 else typical
    rate = days_a_year * rows_a_day
    usual = typical * (365 if days_a_year > 340 else 252)
    return usual if abs(rate - usual) <= TOLERANCE * usual else rate


def usual_step(steps: Floats) -> float:
    """Return the lower median of the steps between rows."""
    return float(np.quantile(steps, 0.5, method="lower"))


def find_holes(steps: Floats) -> Bools:
    """Return which steps between rows, in days, are too long for a holiday or for the calendar."""
    return steps > _hole_size(usual_step(steps))


def _hole_size(step: float) -> float:
    return max(LONGEST_HOLIDAY, 1.8 * step)


def _without_holes(steps: Floats) -> Floats:
    """Return the steps with each hole replaced by the mean step, if the holes are rows that were left out.

    Many holes, or a run of them, or one each year, are the calendar itself, and stay.
    """
    holes = find_holes(steps)
    count = int(holes.sum())
    years = steps.sum() / YEAR
    recur = count > 0.1 * len(steps) or (count > 0.8 * years and usual_step(steps) < 20)
    if count > 2 and (recur or (holes[2:] & holes[1:-1] & holes[:-2]).any()):
        return steps
    return np.where(holes, steps[~holes].mean(), steps)


def days_between(dates: pd.Index) -> Floats:
    """Return the days from each date to the next, by the local clock."""
    clock = local_clock(dates)
    return np.asarray(np.diff(clock.asi8) / TICKS_A_DAY[clock.unit])


def find_change(index: pd.Index) -> CalendarChange | None:
    """Return where the frequency of the rows changes, as when a coin joins stocks; or None."""
    dates = dates_of(index)
    return None if dates is None or len(dates) < 2 else _find_change(days_between(dates))


def _find_change(steps: Floats) -> CalendarChange | None:
    """Test the row whose count is furthest from what a constant frequency would give by its date."""
    elapsed = _without_holes(steps).cumsum()
    count = len(steps)
    span = float(elapsed[-1])
    departures = np.abs(np.arange(1, count + 1) - elapsed * (count / span))
    row = int(departures.argmax()) + 1
    days_before = float(elapsed[row - 1])
    days_after = span - days_before
    # Holidays move the count by a few rows, and the frequency over a quarter by less than this.
    if departures[row - 1] < 8 or min(days_before, days_after) < YEAR / 4:
        return None
    before = YEAR * row / days_before
    after = YEAR * (count - row) / days_after
    return CalendarChange(row, before, after) if max(before, after) > 1.15 * min(before, after) else None


def require_periods_per_year(periods_per_year: float | None, purpose: str) -> float:
    """Return the frequency, or raise if it is unknown. `purpose` names what needs it."""
    if periods_per_year is None:
        raise OptionError(
            f"{purpose} needs to know how many periods make a year, and the returns have no dates. "
            "Give `periods_per_year` (--periods-per-year): 252 for trading days, 52 for weeks, 12 for months."
        )
    return periods_per_year
