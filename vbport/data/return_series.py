"""The returns of a benchmark index and of factors as dated inputs: their scale, coverage and compounding."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.dated_series import CompoundedSeries
from vbport.data.frames import NumericTable, describe_row
from vbport.data.frequency import infer_periods_per_year
from vbport.data.history import check_table_values
from vbport.data.jumps import describe_jumps
from vbport.data.market_calendar import MarketCalendar
from vbport.errors import DataError, DataWarning
from vbport.numerics.arrays import Bools
from vbport.support.options import list_names
from vbport.support.warning import warn

MIN_BENCHMARK_ROWS = 12
_BENCHMARK = "benchmark returns"
# No index or factor typically moves by more than this, on the scale of |return| × √(periods a year).
_MAX_TYPICAL_MOVE = 1.25
_SCALE_REMEDY = (
    "Give simple returns as decimals: if these are percentages, divide them by 100. If they really are "
    "returns, pass check_scale=False."
)


def read_benchmark_returns(returns: Any, calendar: MarketCalendar) -> CompoundedSeries:
    """Read the returns of one index. It may lack some rows, with a warning, which are then NaN."""
    calendar.require_rows("benchmark_returns")
    table = calendar.read_table(returns, _BENCHMARK)
    if len(table.columns) != 1:
        raise DataError(
            f"`benchmark_returns` has {len(table.columns)} columns: {list_names(table.columns)}. Give one "
            "series. For a mix of the assets, give its weights as `benchmark`."
        )
    dates = table.rows[~np.isnan(table.values[:, 0])]
    if not len(dates):
        raise DataError("`benchmark_returns` is empty. Give the returns of an index.")
    table = table._replace(columns=pd.Index(["benchmark_returns"]))
    _check_benchmark_values(table, infer_periods_per_year(dates), calendar)
    table = calendar.match_periods(table, _BENCHMARK)
    series = CompoundedSeries.align(table, calendar.rows, calendar.max_gap)
    series = replace(series, values=series.values[:, 0], is_holiday=series.is_holiday[:, 0])

    covered = ~np.isnan(series.values)
    span = f" Its first return is {describe_row(dates[0])}, and its last {describe_row(dates[-1])}."
    first_expected = int(covered.argmax())  # An index may start later than the assets.
    if calendar.first_tested is None:
        check_benchmark_overlap(covered, calendar.rows, span)
    else:
        _check_tested_overlap(covered, series.is_holiday, calendar, span)
        first_expected = min(first_expected, calendar.first_tested)
    consequence = "Those periods are left out of whatever is estimated or measured against the benchmark."
    _warn_of_gaps(_BENCHMARK, ~covered, series.is_holiday, first_expected, calendar, consequence)
    return series


def check_benchmark_overlap(covered: Bools, rows: pd.Index, span: str = "") -> None:
    """Raise if the benchmark covers too few of `rows` to estimate its relation to the assets."""
    # All but the first will do, which an index computed from prices on the same dates lacks.
    needed = min(MIN_BENCHMARK_ROWS, max(len(rows) - 1, 3))
    if covered.sum() < needed:
        raise DataError(
            f"`benchmark_returns` covers {covered.sum()} of the {len(rows):,} rows of the returns, which end "
            f"{describe_row(rows[-1])}, and at least {needed} are needed.{span} Give it the dates of the "
            "returns, or finer ones."
        )


def _check_tested_overlap(covered: Bools, is_holiday: Bools, calendar: MarketCalendar, span: str) -> None:
    """Raise if the benchmark has gaps in a backtest, and too few rows are left to measure against it."""
    tested = slice(calendar.first_tested, None)
    if (covered | is_holiday)[tested].all():
        return
    check_benchmark_overlap(covered, calendar.rows, span)
    if covered[tested].sum() < 2:
        raise DataError(
            f"`benchmark_returns` covers {covered[tested].sum()} of the {len(covered[tested]):,} tested "
            f"periods, too few to measure against.{span} Give it the dates of the returns, or finer ones."
        )


def _check_benchmark_values(
    table: NumericTable, own_frequency: float | None, calendar: MarketCalendar
) -> None:
    """Refuse prices and percentages, and mark a loss of more than 100% as missing, in place.

    There are two signs of a wrong scale: a typical move too large for an index, and values that would be
    refused as an asset's returns. Both together are an error, and either alone is a warning.
    """
    check_table_values(table, own_frequency, check_scale=False)
    if not calendar.check_scale:
        return
    large_moves = _describe_large_moves(table, _BENCHMARK, own_frequency or calendar.periods_per_year)
    try:
        check_table_values(table, own_frequency, check_scale=True)
    except DataError as error:
        if large_moves:
            raise DataError(large_moves) from None
        impossible = table.values < -1
        table.values[impossible] = np.nan
        treatment = " Returns below -100% were taken as missing." if impossible.any() else ""
        warn(f"{error}{treatment}", DataWarning)
    else:
        for message in [large_moves] if large_moves else describe_jumps(*table, among=[0]):
            warn(message, DataWarning)


def read_factor_returns(factors: Any, calendar: MarketCalendar) -> CompoundedSeries:
    """Read dates × factor returns, without the column "RF" that Kenneth French's files carry beside them."""
    table = calendar.read_table(factors, "factors")
    kept = np.array([name != "RF" for name in table.columns])
    table = NumericTable(table.values[:, kept], table.rows, table.columns[kept])
    if calendar.check_scale:
        frequency = infer_periods_per_year(table.rows) or calendar.periods_per_year
        large_moves = _describe_large_moves(table, "factors", frequency)
        if large_moves:
            raise DataError(large_moves)
    series = CompoundedSeries.align(calendar.match_periods(table, "factors"), calendar.rows, calendar.max_gap)
    missing = np.isnan(series.values)
    never_covered = missing.all(axis=0)
    if never_covered.any():
        raise DataError(
            f"the factors {list_names(table.columns[never_covered])} cover none of the rows of the returns. "
            "Give them the dates of the returns, or finer ones."
        )
    is_holiday = np.asarray((series.is_holiday | ~missing).all(axis=1))
    consequence = "Strategies are given a return of 0 for those periods."
    _warn_of_gaps("factors", np.asarray(missing.any(axis=1)), is_holiday, 0, calendar, consequence)
    return series


def _describe_large_moves(table: NumericTable, name: str, periods_per_year: float | None) -> str | None:
    """Return a message if the typical move is too large for an index or a factor, and otherwise None."""
    sizes = np.abs(table.values[np.isfinite(table.values)])
    typical = np.median(sizes) if len(sizes) else 0.0
    # With no frequency, rows are taken as months, the longest usual period.
    if typical * np.sqrt(periods_per_year or 12) <= _MAX_TYPICAL_MOVE:
        return None
    return f"the {name} typically move by {typical:.3g}, and look like prices or percentages. {_SCALE_REMEDY}"


def _warn_of_gaps(
    name: str, missing: Bools, is_holiday: Bools, first: int, calendar: MarketCalendar, consequence: str
) -> None:
    """Warn of the holidays, and of the other `missing` rows, from the row `first` on."""
    rows = calendar.rows
    expected = np.arange(len(rows)) >= max(first, calendar.first_return)
    holidays = expected & missing & is_holiday
    if holidays.any():
        warn(
            f"the {name} skip {holidays.sum():,} of the returns' dates, first the one "
            f"{describe_row(rows[holidays.argmax()])}. Those were taken as a closed market.",
            DataWarning,
        )
    gaps = expected & missing & ~is_holiday
    if gaps.any():
        warn(
            f"the {name} have no value for {gaps.sum():,} of the {expected.sum():,} periods from the one "
            f"{describe_row(rows[expected.argmax()])} on, first {describe_row(rows[gaps.argmax()])}. "
            f"{consequence} Give the series the dates of the returns, or finer ones.",
            DataWarning,
        )
