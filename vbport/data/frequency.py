"""How many periods make a year, read from the dates."""

import numpy as np
import pandas as pd

from vbport.errors import OptionError

_TICKS_A_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}

# The shortest and longest typical step in days, and the periods a year that it stands for.
_CALENDARS = ((5, 9, 52), (12, 16, 26), (26, 35, 12), (85, 96, 4), (175, 190, 2), (355, 375, 1))


def infer_periods_per_year(index: pd.Index) -> float | None:
    """252 for trading days, 365 for every day, 52, 12, 4 and so on. None without dates.

    The index must be ascending. Intraday data counts its rows a day.
    """
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return None
    if index.tz is not None:
        index = index.tz_localize(None)
    ticks, day = index.asi8, _TICKS_A_DAY[index.unit]
    steps = ticks[1:] - ticks[:-1]
    middle = (len(steps) - 1) // 2
    steps.partition(middle)
    step = int(steps[middle]) / day
    if step <= 0:
        return None
    for shortest, longest, periods in _CALENDARS:
        if shortest <= step <= longest:
            return float(periods)
    # Two or three trading days may lie across a weekend.
    if step > (1.5 if len(index) > 3 else 4.5):
        return 365.25 * day * len(steps) / int(ticks[-1] - ticks[0])
    days = ticks // day
    rows_by_weekday = np.bincount(days % 7, minlength=7).tolist()
    days_a_year = 365.0 if min(rows_by_weekday) > 0.06 * len(days) else 252.0
    if step > 0.75:
        return days_a_year
    return days_a_year * float(np.median(np.unique(days, return_counts=True)[1]))


def require_periods_per_year(periods_per_year: float | None, purpose: str) -> float:
    """Return the frequency, or ask for it: it is never guessed."""
    if periods_per_year is None:
        raise OptionError(
            f"{purpose} needs to know how many periods make a year, and the returns have no dates. "
            "Give `periods_per_year` (--periods-per-year): 252 for trading days, 52 for weeks, 12 for months."
        )
    return periods_per_year
