"""Aligning an exogenous table with the returns: its columns by asset, and its rows by date.

Rows are aligned by an as-of join, by compounding or by summing.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.columnar import as_pandas
from vbport.data.dates import dates_of, local_clock, local_days
from vbport.data.frames import NumericTable, describe_row, validate_table
from vbport.data.frequency import LONGEST_HOLIDAY, days_between, usual_step
from vbport.data.labels import AssetLabels
from vbport.errors import DataError
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.support.options import list_names, suggest

# All times here are counted in microseconds.
_MINUTE = 60 * 10**6
_DAY = 24 * 60 * _MINUTE
_LONG_WEEKEND = 4 * _DAY
_DAYS_A_MONTH = 30.44
_COARSER = 1.5  # One calendar's usual step must be this many times another's to count as coarser.


class AsOfValues(NamedTuple):
    """The result of an as-of join. Both arrays are rows of the returns × columns of the table."""

    values: Floats  # NaN before a column's first value
    sources: Ints  # the row of the table that each value is from, or −1


class CompoundedReturns(NamedTuple):
    """A series' return over each row of the returns."""

    returns: Floats  # NaN where the series does not cover the row
    counts: Ints  # how many of the series' returns went into each


def read_exogenous(data: Any, rows: pd.Index, name: str) -> NumericTable:
    """Validate a table that goes with the returns. An array without labels needs one row for each."""
    data = as_pandas(data, name)
    table = validate_table(data, name, by_day=False)
    if isinstance(data, pd.Series | pd.DataFrame):
        if not table.rows.is_unique:
            raise DataError(f"the {name} have repeated row labels. Keep one row for each.")
        return table
    if len(table.rows) != len(rows):
        raise DataError(
            f"the {name} have {len(table.rows):,} rows and the returns have {len(rows):,}, so they cannot be "
            "lined up. Give one for each, or a dated series."
        )
    return table._replace(rows=rows)


def find_columns(columns: pd.Index, assets: pd.Index, needed: Bools, name: str) -> Ints:
    """Return each asset's position in `columns`, or −1 for one that is absent and not `needed`.

    Columns without names are taken to be in the order of the assets.
    """
    if columns.equals(assets) or (isinstance(columns, pd.RangeIndex) and len(columns) == len(assets)):
        return np.arange(len(assets))
    spelled = pd.Index(AssetLabels(assets).respell(f"`{name}`", columns), tupleize_cols=False)
    positions: Ints = spelled.get_indexer(assets)
    missing = needed & (positions < 0)
    if missing.any():
        unmatched = spelled[~spelled.isin(assets)]
        hint = suggest(assets[missing][0], unmatched).replace("Did you mean", "Is it")
        raise DataError(
            f"the {name} have no column for {list_names(assets[missing])}. Give one for each asset, named "
            f"as in the returns.{hint}"
        )
    return positions


def latest_values(table: NumericTable, rows: pd.Index, name: str) -> AsOfValues:
    """Return each column's latest value that is not NaN, as of the end of each of `rows`."""
    width = len(table.columns)
    published = np.where(np.isnan(table.values), -1, np.arange(len(table.values))[:, None])
    # Each array gets one more row, which the position −1 selects.
    published = np.vstack([np.maximum.accumulate(published, axis=0), np.full(width, -1)])
    values = np.vstack([table.values, np.full(width, np.nan)])
    sources = published[latest_rows(table.rows, rows, name)]
    return AsOfValues(values[sources, np.arange(width)], sources)


def latest_rows(labels: pd.Index, rows: pd.Index, name: str) -> Ints:
    """Return the position of the last of `labels` that is known at the end of each of `rows`, or −1.

    Labels that are not dates are matched by equality, and every row must have one.
    """
    if labels.dtype == rows.dtype and labels.equals(rows):
        return np.arange(len(rows))
    dates = dates_of(labels)
    ends = dates_of(rows)
    if dates is None and ends is None:
        return _match_labels(labels, rows, name)
    if dates is None or ends is None:
        raise DataError(
            f"the {name} cannot be lined up with the returns, as only one of the two has dates. "
            "Give both an index of dates."
        )
    known_at, row_ends = _common_clock(dates, ends)
    if not (row_ends % _DAY).any() and not _is_intraday(dates):
        known_at = _microseconds(local_days(dates))
    elif not (known_at % _DAY).any() and _is_intraday(ends):
        known_at = known_at + _DAY - _MINUTE  # A day's value is unknown until that day ends.
    return np.asarray(known_at.searchsorted(row_ends, side="right") - 1)


def _match_labels(labels: pd.Index, rows: pd.Index, name: str) -> Ints:
    positions: Ints = labels.get_indexer(rows)
    missing = positions < 0
    if missing.any():
        raise DataError(
            f"the {name} lack {missing.sum():,} of the {len(rows):,} rows of the returns, first the one "
            f"{describe_row(rows[missing.argmax()])}. Without dates, give both the same row labels."
        )
    return positions


def compound_onto(series: NumericTable, rows: pd.Index) -> CompoundedReturns:
    """Compound the returns in the one column of `series` over each of `rows`, from the row before."""
    seen = ~np.isnan(series.values[:, 0])
    values = series.values[seen, 0]
    labels = series.rows[seen]
    dates = dates_of(labels)
    ends = dates_of(rows)
    if dates is None or ends is None or min(len(dates), len(ends)) < 2:
        positions = labels.get_indexer(rows)
        return CompoundedReturns(np.append(values, np.nan)[positions], (positions >= 0).astype(np.int64))
    is_intraday = _is_intraday(ends)
    paid_at, row_ends = _common_clock(dates, ends) if is_intraday else _closing_days(dates, ends)
    step = usual_step(np.diff(paid_at))
    row_step = usual_step(np.diff(row_ends))
    is_finer = _COARSER * step <= row_step
    edges = np.append(_previous_row_end(int(row_ends[0]), row_step), row_ends)
    bounds = paid_at.searchsorted(edges, side="right")
    if not is_finer:  # A short first month must not take in the one before it.
        bounds[0] = max(bounds[0], bounds[1] - 1)
    counts = np.diff(bounds)
    last = np.maximum(bounds[1:] - 1, 0)
    if is_finer and row_step > _LONG_WEEKEND:
        covered = _spanned_rows(paid_at, edges, step)
    else:
        covered = (counts > 0) & ((paid_at[last] == row_ends) | isinstance(ends, pd.PeriodIndex))
        covered &= step < _COARSER * row_step or is_intraday
    growth = np.multiply.reduceat(np.append(1 + values, 1.0), bounds)[:-1]
    returns = np.select([counts == 1, counts > 1], [values[last], growth - 1], 0.0)
    return CompoundedReturns(np.where(covered, returns, np.nan), counts)


def _spanned_rows(paid_at: Ints, edges: Ints, step: float) -> Bools:
    """Return which rows a more frequent series spans with no hole. It may miss a row's own date."""
    starts = edges[:-1]
    ends = edges[1:]
    slack = max(step, _LONG_WEEKEND)
    covered: Bools = (starts >= paid_at[0] - slack) & (ends <= paid_at[-1] + slack)
    for hole in np.flatnonzero(np.diff(paid_at) > max(LONGEST_HOLIDAY * _DAY, 1.8 * step)):
        covered &= (ends <= paid_at[hole] + slack) | (starts >= paid_at[hole + 1] - slack)
    return covered


def _previous_row_end(end: int, step: float) -> int:
    """Return the time one `step` before `end`. Months differ in length, so they go by the calendar."""
    months = round(step / _DAY / _DAYS_A_MONTH)
    if months < 1 or abs(step / _DAY - _DAYS_A_MONTH * months) > 3:
        return end - int(step)
    moment = pd.Timestamp(end, unit="us")
    offset = pd.offsets.MonthEnd(months) if moment.is_month_end else pd.DateOffset(months=months)
    previous = moment - offset
    return end - (moment - previous).days * _DAY


def sum_onto(table: NumericTable, rows: pd.Index, name: str) -> Floats:
    """Add up each column of `table` over each of `rows`. An empty cell counts as the mean of its period.

    The result is rows × columns, with NaN where a period has no value at all.
    """
    if table.rows.equals(rows):
        return table.values
    stops = latest_rows(table.rows, rows, name) + 1
    dates = dates_of(table.rows)
    ends = dates_of(rows)
    if dates is None or ends is None:
        return table.values[stops - 1]
    step = _usual_days(dates)
    row_step = _usual_days(ends)
    if step >= _COARSER * row_step > 0:
        raise DataError(
            f"the {name} come every {step:g} days, and the returns every {row_step:g}. Give the amount in "
            "each period of the returns, or in finer ones."
        )
    # The first row is taken to be as long as the second.
    opening = max(2 * stops[0] - stops[1], 0) if len(stops) > 1 else 0
    firsts = np.append(opening, stops[:-1])
    if row_step < _COARSER * step or not step:
        firsts = np.maximum(firsts, stops - 1)
    totals = np.full((len(rows), len(table.columns)), np.nan)
    for row in np.flatnonzero(stops > firsts):
        parts = table.values[firsts[row] : stops[row]]
        counts = np.count_nonzero(~np.isnan(parts), axis=0)
        totals[row] = np.nansum(parts, axis=0) * (len(parts) / counts.clip(min=1))
        totals[row, counts == 0] = np.nan
    return totals


def _usual_days(dates: pd.Index) -> float:
    """Return the usual number of days between dates, or 0 if there is only one."""
    return usual_step(days_between(dates)) if len(dates) > 1 else 0.0


def _closing_days(dates: pd.Index, ends: pd.Index) -> tuple[Ints, Ints]:
    """Return the local days of both. If both are monthly, a month's last trading day becomes its last day."""
    days = [local_days(dates), local_days(ends)]
    if all(np.diff(_microseconds(each)).min() > 20 * _DAY for each in days):
        days = [each.where(each.days_in_month - each.day > 4, each + pd.offsets.MonthEnd(0)) for each in days]
    return _microseconds(days[0]), _microseconds(days[1])


def _common_clock(dates: pd.Index, ends: pd.Index) -> tuple[Ints, Ints]:
    """Return comparable times: instants if both have a zone and times of day, and otherwise local times."""
    clocks = local_clock(dates), local_clock(ends)
    have_zones = all(getattr(each, "tz", None) for each in (dates, ends))
    if have_zones and not any(clock.is_normalized for clock in clocks):
        return _microseconds(dates), _microseconds(ends)
    # The clock goes back when summer time ends, but what is known does not.
    return np.maximum.accumulate(_microseconds(clocks[0])), np.maximum.accumulate(_microseconds(clocks[1]))


def _is_intraday(dates: pd.Index) -> bool:
    return not local_days(dates).is_unique


def _microseconds(dates: pd.DatetimeIndex) -> Ints:
    return np.asarray(dates.as_unit("us").asi8)
