"""A backtest's rebalancing schedule: when it trades, and which rows each fit may see."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vbport.data.dates import dates_of, local_clock
from vbport.data.frequency import find_change, infer_periods_per_year
from vbport.errors import DataError, OptionError
from vbport.numerics.arrays import Ints
from vbport.support.options import check_choice, check_count

# Each calendar's pandas period, and how many of them a year holds.
_CALENDARS = {"weekly": ("W", 52), "monthly": ("M", 12), "quarterly": ("Q", 4), "yearly": ("Y", 1)}
_PANDAS_ALIASES = {code + suffix: name for name, (code, _) in _CALENDARS.items() for suffix in ("", "E", "S")}


@dataclass(frozen=True)
class RebalanceSchedule:
    """The rows of each rebalance. Fit i sees `firsts[i]:starts[i]`, and is held from the row `trades[i]`."""

    firsts: Ints
    starts: Ints
    trades: Ints  # `starts` plus the delay
    window: int
    rebalance: int | str  # a number of periods, or the name of a calendar
    horizon: int  # the usual number of periods between rebalances


def make_schedule(
    dates: pd.Index,
    periods_per_year: float,
    window: int | None,
    rebalance: int | str | None,
    expanding: bool,
    delay: int = 0,
) -> RebalanceSchedule:
    """Validate the options of `walk_forward`, fill in their defaults, and return the schedule."""
    default_window, default_rebalance = _default_periods(periods_per_year)
    rows = default_window if window is None else check_count("window", window)
    if rows >= len(dates):
        raise DataError(
            f"a window of {rows} periods{' (the default at this frequency)' if window is None else ''} "
            f"leaves nothing to test on: the returns have {len(dates)} rows. "
            f"Give a `window` below {len(dates)}, or a longer history."
        )
    if isinstance(rebalance, str):
        rebalance = check_choice("rebalance", _PANDAS_ALIASES.get(rebalance, rebalance), _CALENDARS)
        starts = _calendar_starts(dates, rows, rebalance)
        _, rebalances_a_year = _CALENDARS[rebalance]
        horizon = max(1, round(periods_per_year / rebalances_a_year))
    else:
        rebalance = default_rebalance if rebalance is None else check_count("rebalance", rebalance)
        horizon = rebalance
        starts = np.arange(rows, len(dates), min(horizon, len(dates)), dtype=np.int64)
    if rows + delay >= len(dates):
        raise DataError(
            f"a delay of {delay:,} periods leaves no time to trade: only {len(dates) - rows:,} follow the "
            "first window. Give a shorter `delay`."
        )
    starts = starts[starts + delay < len(dates)]
    firsts = np.zeros_like(starts) if expanding else starts - rows
    return RebalanceSchedule(firsts, starts, starts + delay, rows, rebalance, horizon)


def tested_periods_per_year(rows: pd.Index, window: int, overall: float) -> float:
    """Return the periods a year of the tested rows if the calendar changes, and otherwise `overall`."""
    if find_change(rows) is None:
        return overall
    return infer_periods_per_year(rows[window - 1 :]) or overall


def _default_periods(periods_per_year: float) -> tuple[int, int]:
    """Return the default window and rebalancing interval, in periods.

    They are two years and a month for weekly or finer data, and otherwise ten years and a quarter.
    """
    is_weekly_or_finer = periods_per_year > 40
    years = 2 if is_weekly_or_finer else 10
    rebalances_a_year = 12 if is_weekly_or_finer else 4
    return max(2, round(years * periods_per_year)), max(1, round(periods_per_year / rebalances_a_year))


def _calendar_starts(rows: pd.Index, window: int, calendar: str) -> Ints:
    """Return the first row after the window, then each row that opens a new week, month, quarter or year."""
    dates = dates_of(rows)
    if dates is None:
        raise OptionError(
            f"rebalancing {calendar} needs dates, and these returns have none. "
            "Give `rebalance` as a number of periods."
        )
    period_code, _ = _CALENDARS[calendar]
    periods = local_clock(dates[window:]).to_period(period_code).asi8
    return window + np.flatnonzero(np.append(True, np.diff(periods) != 0)).astype(np.int64)
