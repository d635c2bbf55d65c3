"""Bars that are dated at the start of their period, as Yahoo's weeks and months are.

A return is otherwise taken to end on its date, so such a bar would meet the period before its own.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.alignment import compound_onto
from vbport.data.dates import local_days
from vbport.data.frames import NumericTable
from vbport.data.frequency import days_between, usual_step
from vbport.errors import DataError, DataWarning
from vbport.numerics.arrays import Floats
from vbport.support.warning import warn

_MONDAY = 0
_SUNDAY = 6
_DAYS_A_MONTH = 30.44
_LAST_OPENING_DAY = 4  # the latest day of a month that can be its first trading day
_SIGNIFICANT = 3.5  # standard errors of a correlation
_CLEARLY_HIGHER = 1.5
_REMEDY = "Date each period at its end, as to_period('M') does for months and to_period('W') for weeks."


class BarStarts(NamedTuple):
    """Dates that may be the starts of periods."""

    period: str  # "week", "month" or "period"
    ends: pd.DatetimeIndex  # where those periods would end
    is_likely: bool  # False for Sundays, on which pandas ends its weeks


def find_bar_starts(labels: pd.Index) -> BarStarts | None:
    """Return the periods that these labels may start: weeks from Mondays or Sundays, or whole months."""
    if not isinstance(labels, pd.DatetimeIndex) or len(labels) < 3:
        return None
    # Daily rows and the ends of months and weeks leave here, at little cost.
    first = labels[0]
    second = labels[1]
    if (second - first).days < 5:
        return None
    if second.day > _LAST_OPENING_DAY and {first.day_of_week, second.day_of_week}.isdisjoint(
        (_MONDAY, _SUNDAY)
    ):
        return None
    days = local_days(labels)
    step = usual_step(days_between(days))
    # A download's last row may be dated today, and its first on the day of listing.
    inner = days[1:-1]
    if step == 7:
        ends = days + pd.to_timedelta((4 - days.day_of_week) % 7, unit="D")
        for weekday in (_MONDAY, _SUNDAY):
            if (inner.day_of_week == weekday).mean() > 0.7:
                return BarStarts("week", ends, weekday == _MONDAY)
    elif step >= 25 and (inner.day <= _LAST_OPENING_DAY).all():
        months = round(step / _DAYS_A_MONTH)
        ends = (days.to_period("M") + (months - 1)).to_timestamp(how="end").normalize()
        return BarStarts("month" if months == 1 else "period", ends, True)
    return None


def average_return(returns: Floats) -> Floats:
    """Return each row's mean over the columns that have a value, or 0."""
    return np.asarray(np.nansum(returns, axis=1) / np.maximum((~np.isnan(returns)).sum(axis=1), 1))


def match_periods(
    series: NumericTable, rows: pd.Index, name: str, reference: Callable[[], Floats] | None = None
) -> NumericTable:
    """Return a series of returns, compounded onto `rows` if either is dated at the start of its periods.

    Otherwise it is unchanged. Such dates could also be ends, so each reading is tried. The one under which
    the series clearly moves with the `reference` returns of the rows is taken. Without one, a warning says
    that the dates are ambiguous, and they stay ends; if nothing then matches, that is an error.
    """
    if series.rows.dtype == rows.dtype and series.rows.equals(rows):
        return series
    row_starts = find_bar_starts(rows)
    own_starts = find_bar_starts(series.rows)
    if (row_starts is None and own_starts is None) or not _are_comparable(series.rows, rows):
        return series
    readings = [_compound(series, rows)]
    if row_starts is not None and own_starts is not None:
        by_period = _compound_by_period(series, own_starts, rows, row_starts)
        if row_starts.period == own_starts.period and np.isfinite(readings[0]).any():
            # Both are dated alike, though one may have the first day and the other the first trading day.
            covers_more = np.isfinite(by_period).sum() > np.isfinite(readings[0]).sum()
            return NumericTable(by_period, rows, series.columns) if covers_more else series
        readings.append(by_period)
    if row_starts is not None:
        readings.append(_compound_by_period(series, None, rows, row_starts))
    if own_starts is not None:
        readings.append(_compound_by_period(series, own_starts, rows, None))

    chosen = None if reference is None else _best_reading(readings, reference())
    if chosen is None:
        is_covered = [bool(np.isfinite(reading).any()) for reading in readings]
        starts = row_starts if row_starts is not None and row_starts.is_likely else own_starts
        if starts is None or not starts.is_likely or not any(is_covered):
            return series
        ambiguity = (
            f"the {'returns' if starts is row_starts else name} are dated on the first day of each "
            f"{starts.period}, so it is ambiguous which of the {name} go with which returns."
        )
        if not is_covered[0]:
            raise DataError(f"{ambiguity} {_REMEDY}")
        warn(
            f"{ambiguity} Each such date was taken to end its {starts.period}, though in Yahoo's bars it "
            f"starts it. {_REMEDY}",
            DataWarning,
        )
        return series
    return NumericTable(readings[chosen], rows, series.columns) if chosen else series


def _are_comparable(labels: pd.Index, rows: pd.Index) -> bool:
    """Return whether both have dates, and `labels` are frequent enough to be compounded onto `rows`."""
    if not all(
        isinstance(each, pd.DatetimeIndex | pd.PeriodIndex) and len(each) > 2 for each in (labels, rows)
    ):
        return False
    return usual_step(days_between(labels)) < 1.5 * usual_step(days_between(rows))


def _compound(series: NumericTable, rows: pd.Index) -> Floats:
    """Return rows × columns of the series, compounded over each row."""
    columns = [series._replace(values=column[:, None]) for column in series.values.T]
    return np.column_stack([compound_onto(column, rows).returns for column in columns])


def _compound_by_period(
    series: NumericTable, own_starts: BarStarts | None, rows: pd.Index, row_starts: BarStarts | None
) -> Floats:
    """Compound the series onto the rows, with the dates that have `BarStarts` moved to their ends."""
    if own_starts is not None:
        series = series._replace(rows=own_starts.ends)
    ends = rows if row_starts is None else row_starts.ends
    if row_starts is not None and row_starts.period == "week":
        ends = ends.to_period("W-SUN" if row_starts.is_likely else "W-SAT")
    elif isinstance(ends, pd.DatetimeIndex) and usual_step(days_between(ends)) == 7:
        ends = local_days(ends).to_period("W-SUN")  # A week's last trading day need not be its Friday.
    # A last row that is dated today shares its period with the row before, which takes that period's return.
    is_first = ~ends.duplicated()
    compounded = np.full((len(rows), len(series.columns)), np.nan)
    compounded[is_first] = _compound(series, ends[is_first])
    return compounded


def _best_reading(readings: list[Floats], reference: Floats) -> int | None:
    """Return the reading whose correlation with the reference is clearly the highest, if there is one."""
    scores = [max(_correlation_z_score(column, reference) for column in reading.T) for reading in readings]
    best = int(np.argmax(scores))
    rivals = [
        score
        for score, reading in zip(scores, readings, strict=True)
        if not _are_alike(reading, readings[best])
    ]
    is_clear = scores[best] > max(_SIGNIFICANT, _CLEARLY_HIGHER * max(rivals, default=0.0))
    return best if is_clear else None


def _are_alike(first: Floats, second: Floats) -> bool:
    """Return whether two readings give the same returns in most rows."""
    return bool(np.mean(first == second) > 0.5)


def _correlation_z_score(first: Floats, second: Floats) -> float:
    """Return Fisher's z of the absolute correlation, in standard errors, over the rows that both have."""
    both = np.column_stack([first, second])
    both = both[np.isfinite(both).all(axis=1)]
    if len(both) < 6 or not np.ptp(both, axis=0).all():
        return 0.0
    correlation = min(abs(np.asarray(np.corrcoef(both.T))[0, 1]), 0.9999)
    return math.atanh(correlation) * math.sqrt(len(both) - 3)


def warn_of_late_values(data: Any, rows: pd.Index, name: str) -> None:
    """Warn if the rows may be dated at their starts, so that a table of latest values lags them by a period.

    The dates are never moved, since that would show the future to rows that do end on them.
    """
    starts = find_bar_starts(rows)
    if starts is None or not starts.is_likely:
        return
    for table in data.values() if isinstance(data, Mapping) else [data]:
        labels = table.index if isinstance(table, pd.DataFrame | pd.Series) else None
        if labels is not None and _are_comparable(labels, rows) and find_bar_starts(labels) is None:
            warn(
                f"the returns are dated on the first day of each {starts.period}, and the {name} are not. If "
                f"that day starts the {starts.period}, as in Yahoo's bars, the {name} are used a "
                f"{starts.period} late. {_REMEDY}",
                DataWarning,
            )
            return
