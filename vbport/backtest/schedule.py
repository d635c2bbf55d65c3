"""A backtest's rebalancing schedule: when it trades, and which rows each fit may see."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.alignment import latest_rows
from vbport.data.dates import dates_of, local_clock, parse_labels
from vbport.data.frames import describe_row
from vbport.data.frequency import find_change, infer_periods_per_year
from vbport.errors import DataError, OptionError
from vbport.numerics.arrays import Ints
from vbport.report.formatting import format_count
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
    rebalance: int | str  # a number of periods, the name of a calendar, or words for given dates
    horizon: int  # the usual number of periods between rebalances

    @property
    def first_tested(self) -> int:
        """The first row that counts in the results."""
        return int(self.starts[0])


def make_schedule(
    dates: pd.Index,
    periods_per_year: float,
    window: int | None,
    rebalance: Any,
    expanding: bool,
    delay: int = 0,
    start: Any = None,
    table_dates: Sequence[pd.Index] = (),
) -> RebalanceSchedule:
    """Validate the options of `walk_forward`, fill in their defaults, and return the schedule.

    `table_dates` are those of the strategies that are tables of weights, and are the default `rebalance`.
    """
    default_window, default_rebalance = default_periods(periods_per_year)
    rows = default_window if window is None else check_count("window", window)
    if rows >= len(dates):
        raise DataError(
            f"a window of {rows} periods{' (the default at this frequency)' if window is None else ''} "
            f"leaves nothing to test on: the returns have {len(dates)} rows. "
            f"Give a `window` below {len(dates)}, or a longer history."
        )
    first = rows if start is None else _start_row(dates, start, rows)
    if _is_list(rebalance) or (rebalance is None and table_dates):
        if rebalance is None:
            starts = _table_starts(dates, table_dates, first, has_start=start is not None)
        else:
            starts = _listed_starts(dates, rebalance, first, has_start=start is not None)
        steps = np.diff(starts) if len(starts) > 1 else len(dates) - starts
        horizon = round(float(np.median(steps)))
        rebalance = f"on {format_count(int((starts + delay < len(dates)).sum()), 'given date')}"
    elif isinstance(rebalance, str):
        rebalance = check_choice("rebalance", _PANDAS_ALIASES.get(rebalance, rebalance), _CALENDARS)
        starts = _calendar_starts(dates, first, rebalance)
        _, rebalances_a_year = _CALENDARS[rebalance]
        horizon = max(1, round(periods_per_year / rebalances_a_year))
    else:
        rebalance = default_rebalance if rebalance is None else check_count("rebalance", rebalance)
        horizon = rebalance
        starts = np.arange(first, len(dates), min(horizon, len(dates)), dtype=np.int64)
    if starts[0] + delay >= len(dates):
        raise DataError(
            f"a delay of {delay:,} periods leaves no time to trade: only {len(dates) - starts[0]:,} follow "
            "the first rebalance. Give a shorter `delay`."
        )
    starts = starts[starts + delay < len(dates)]
    firsts = np.zeros_like(starts) if expanding else starts - rows
    return RebalanceSchedule(firsts, starts, starts + delay, rows, rebalance, horizon)


def tested_periods_per_year(rows: pd.Index, first_tested: int, overall: float) -> float:
    """Return the periods a year of the tested rows if the calendar changes, and otherwise `overall`."""
    if find_change(rows) is None:
        return overall
    return infer_periods_per_year(rows[first_tested - 1 :]) or overall


def default_periods(periods_per_year: float) -> tuple[int, int]:
    """Return the default window and rebalancing interval, in periods.

    They are two years and a month for weekly or finer data, and otherwise ten years and a quarter.
    """
    is_weekly_or_finer = periods_per_year > 40
    years = 2 if is_weekly_or_finer else 10
    rebalances_a_year = 12 if is_weekly_or_finer else 4
    return max(2, round(years * periods_per_year)), max(1, round(periods_per_year / rebalances_a_year))


def _calendar_starts(rows: pd.Index, first: int, calendar: str) -> Ints:
    """Return the row `first`, then each row that opens a new week, month, quarter or year."""
    dates = dates_of(rows)
    if dates is None:
        raise OptionError(
            f"rebalancing {calendar} needs dates, and these returns have none. "
            "Give `rebalance` as a number of periods."
        )
    period_code, _ = _CALENDARS[calendar]
    periods = local_clock(dates[first:]).to_period(period_code).asi8
    return first + np.flatnonzero(np.append(True, np.diff(periods) != 0)).astype(np.int64)


def _is_list(rebalance: Any) -> bool:
    return np.iterable(rebalance) and not isinstance(rebalance, str) and getattr(rebalance, "ndim", 1) > 0


def _as_labels(option: str, values: Any, rows: pd.Index) -> pd.Index:
    """Return the option's dates, sorted. Where the returns have no dates, they must be labels of rows."""
    labels = values if isinstance(values, pd.Index) else pd.Index(list(values))
    labels = parse_labels(labels, f"`{option}` dates")
    if dates_of(rows) is None:
        if len(labels) and labels.isin(rows).all():
            return labels
        raise OptionError(f"these returns have no dates, so give `{option}` as labels of their rows.")
    if not len(labels) or dates_of(labels) is None or labels.hasnans:
        example = '"2015-01-31"' if option == "start" else '["2015-01-31", "2015-06-30"]'
        raise OptionError(f"`{option}` cannot be read as dates. Give it in the form {example}.")
    return labels.sort_values()


def _start_row(rows: pd.Index, start: Any, window: int) -> int:
    """Return the first row that is dated on or after `start`."""
    # A month or a year starts on its first day.
    if isinstance(start, pd.Period):
        start = start.start_time
    if isinstance(start, str) and dates_of(rows) is not None and re.fullmatch(r"\d{4}(-\d\d)?", start):
        start = f"{start}-01-01"[:10]
    label = _as_labels("start", [start], rows)
    first = int(rows_after(label, rows, "`start` dates")[0]) - 1
    if first >= len(rows):
        raise DataError(
            f"`start` is after the last return, which is {describe_row(rows[-1])}. Give an earlier one."
        )
    if first < window:
        raise DataError(
            f"`start` has {format_count(first, 'period')} of returns before it, and the window needs "
            f"{window:,}. Start {describe_row(rows[window])} or later, or give a shorter `window`."
        )
    return first


def rows_after(labels: pd.Index, rows: pd.Index, name: str) -> Ints:
    """Return, for each of the ascending labels, the row after the first whose close is on or after it."""
    if dates_of(rows) is None and dates_of(labels) is None:
        positions = rows.get_indexer(labels)
        return np.asarray(positions[positions >= 0] + 1, dtype=np.int64)
    known = latest_rows(labels, rows, name)
    return known.searchsorted(np.arange(len(labels))).astype(np.int64) + 1


def _listed_starts(rows: pd.Index, rebalance: Any, first: int, *, has_start: bool) -> Ints:
    """Return the first row held after each date of `rebalance`. With a start, `first` is the first."""
    labels = _as_labels("rebalance", rebalance, rows)
    starts = rows_after(labels, rows, "`rebalance` dates")
    if has_start:
        starts = np.append(first, starts[starts > first])
    elif starts.min() < first:
        raise DataError(
            f"the rebalance {describe_row(labels[starts.argmin()])} comes before the first window of "
            f"{first:,} periods ends, {describe_row(rows[first - 1])}. Give later dates, a `start`, or a "
            "shorter `window`."
        )
    return _tested(starts, rows, "`rebalance`")


def _table_starts(rows: pd.Index, table_dates: Sequence[pd.Index], first: int, *, has_start: bool) -> Ints:
    """Return the first row held after each date of the tables, once every table has begun."""
    by_table = [rows_after(dates, rows, "dated weights") for dates in table_dates]
    if not has_start:
        first = max(first, *(int(each.min(initial=len(rows))) for each in by_table))
    starts = np.concatenate(by_table)
    return _tested(np.append(first, starts[starts > first]), rows, "the weights")


def _tested(starts: Ints, rows: pd.Index, source: str) -> Ints:
    """Return the distinct starts that have a return to test on."""
    starts = np.unique(starts[starts < len(rows)])
    if not len(starts):
        raise DataError(
            f"no date of {source} is before the last return, {describe_row(rows[-1])}. Give earlier dates."
        )
    return starts
