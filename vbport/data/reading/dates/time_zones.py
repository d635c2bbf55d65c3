"""Finding each row's local trading day, where markets in different time zones share a table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from vbport.data.reading.messages import warn

SAME_DAY = 0.9  # Rows fewer days apart than this may be of one day. Summer time shortens a day by less.
_SUNDAY = 6


def is_midnight_east_of_utc(days: pd.DatetimeIndex, seconds: np.ndarray) -> bool:
    """Return whether UTC times are midnights east of Greenwich: evenings from Sunday to Thursday."""
    moved = roll_evenings_forward(days, seconds)
    is_round = not (seconds % 1800).any() and moved.is_unique
    return is_round and set(moved.day_of_week) == {0, 1, 2, 3, 4} and _SUNDAY in days.day_of_week


def roll_evenings_forward(days: pd.DatetimeIndex, seconds: np.ndarray) -> pd.DatetimeIndex:
    """Move the dates whose time is 11:00 or later to the next day."""
    return days + pd.to_timedelta((seconds >= 11 * 3600).astype("int64"), unit="D")


def market_days(
    clock: pd.DatetimeIndex, series: Iterable[np.ndarray], *, may_be_utc: bool
) -> pd.DatetimeIndex | None:
    """Return the local trading day of each row, or None if some series has two times on one day.

    `series` gives the rows in which each asset has a value. Joining zones takes all their times to UTC, so
    there each asset's own calendar must show whether its evenings are the next day's midnights.
    """
    days = clock.normalize()
    seconds = (clock - days).total_seconds().to_numpy()
    found = days.to_numpy().copy()
    for rows in series:
        once = rows[~clock[rows].duplicated()]
        if may_be_utc and len(once) and _is_a_day_early(days, seconds, once):
            found[rows] = roll_evenings_forward(days[rows], seconds[rows])
        if len(np.unique(found[once])) < len(once):
            return None
    return pd.DatetimeIndex(found, name=clock.name)


def _is_a_day_early(days: pd.DatetimeIndex, seconds: np.ndarray, rows: np.ndarray) -> bool:
    """Return whether one series' UTC dates fall on the day before its local dates."""
    own = days[rows]
    times = seconds[rows]
    if times.max() < 11 * 3600 or (times % 1800).any():
        return False
    if is_midnight_east_of_utc(own, times):
        return True
    # Weeks and months show it by meeting the other markets only a day later.
    others = days[~np.isin(seconds, times)]
    return bool(roll_evenings_forward(own, times).isin(others).mean() > own.isin(others).mean() + 0.5)


def warn_of_matched_days(subject: str) -> None:
    """Warn that rows with different times were matched by local day."""
    warn(
        f"{subject}: each asset has one value a day, but at different times, so the rows were matched by "
        "local day. To be sure of the days, drop each market's time zone and times before joining them."
    )
