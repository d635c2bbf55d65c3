"""The risk-free rate as a dated input: one yearly rate, or a series of the returns on cash."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from vbport.data.alignment import compound_onto
from vbport.data.bar_dates import match_periods
from vbport.data.columnar import as_pandas
from vbport.data.dated_series import ConstantValue, DatedSeries
from vbport.data.frames import NumericTable, describe_row, validate_table
from vbport.data.frequency import infer_periods_per_year, require_periods_per_year
from vbport.data.market_calendar import MarketCalendar, is_unlabelled
from vbport.errors import DataError, DataWarning
from vbport.numerics.arrays import Floats, Ints
from vbport.support.options import check_option
from vbport.support.warning import warn

_NAME = "risk-free returns"
_SUSPICIOUS_YEARLY_RATE = 0.25
_ROWS_TO_SPAN_A_WEEKEND = 7


@dataclass(frozen=True)
class CashSeries(DatedSeries):
    """The returns on cash, compounded over each row. A fit gets its last row's return, as a yearly rate."""

    returns: Floats  # over the rows; 0 in those that are not needed
    yearly_rates: Floats  # the rate known as each row starts, and after the last row

    def known(self, first: int | None, stop: int) -> float:
        return float(self.yearly_rates[stop])

    def cut(self, first: int, stop: int) -> Self:
        return replace(
            self, returns=self.returns[first:stop], yearly_rates=self.yearly_rates[first : stop + 1]
        )


def rate_per_period(yearly_rate: float, periods_per_year: float | None) -> float:
    """Convert a yearly risk-free rate into the return on cash in one period."""
    if yearly_rate == 0:
        return 0.0
    return float((1 + yearly_rate) ** (1 / require_periods_per_year(periods_per_year, "`risk_free`")) - 1)


def cash_returns(risk_free: DatedSeries, calendar: MarketCalendar) -> Floats:
    """Return what cash earns in each row, given what `read_risk_free` returned."""
    if isinstance(risk_free, CashSeries):
        return risk_free.returns
    count = len(calendar.rows)
    return np.full(count, rate_per_period(risk_free.known(None, count), calendar.periods_per_year))


def read_risk_free(risk_free: Any, calendar: MarketCalendar) -> DatedSeries:
    """Read a yearly rate, or a series of what cash earned in each period or in shorter ones.

    A series must cover the last row of a fit. In a backtest, that is every row from the last of the first
    window.
    """
    risk_free = as_pandas(risk_free, _NAME)
    if not isinstance(risk_free, pd.Series | pd.DataFrame) and not is_unlabelled(risk_free):
        return ConstantValue(check_option("risk_free", risk_free))
    has_history = len(calendar.rows) > 0
    table = calendar.read_table(risk_free, _NAME) if has_history else validate_table(risk_free, _NAME)
    if len(table.columns) != 1:
        raise DataError(f"`risk_free` has {len(table.columns)} columns. Give one series.")
    if not has_history:
        return ConstantValue(_last_yearly_rate(table, calendar.periods_per_year))
    periods_per_year = require_periods_per_year(calendar.periods_per_year, "`risk_free`")
    first_held = len(calendar.rows) if calendar.first_tested is None else calendar.first_tested
    table = match_periods(table, calendar.rows, _NAME)
    return _compound(table, calendar.rows, first_held - 1, periods_per_year)


def _last_yearly_rate(table: NumericTable, periods_per_year: float | None) -> float:
    """Return the series' last return as a yearly rate, on its own calendar."""
    rows = table.rows[~np.isnan(table.values[:, 0])]
    if not len(rows):
        raise DataError("the risk-free series is empty. Give returns on cash, or one yearly number.")
    frequency = require_periods_per_year(infer_periods_per_year(rows) or periods_per_year, "`risk_free`")
    return _compound(table, rows, len(rows) - 1, frequency).known(None, len(rows))


def _compound(table: NumericTable, rows: pd.Index, first_needed: int, periods_per_year: float) -> CashSeries:
    """Compound the series onto `rows`, which it must cover from the row `first_needed` on."""
    returns, counts = compound_onto(table, rows)
    returns[:first_needed] = 0.0
    missing = ~np.isfinite(returns)
    if missing.any():
        raise DataError(
            f"the risk-free series has no value for {missing.sum():,} of the {len(rows) - first_needed:,} "
            f"periods needed, first {describe_row(rows[missing][0])}. Give it the dates of the returns, "
            f"from the one {describe_row(rows[first_needed])} on, or give one yearly number."
        )
    yearly_rates = _annualise(table, returns, counts, first_needed, periods_per_year)
    _check_rates(returns[first_needed:], yearly_rates[first_needed:], rows[first_needed:])
    return CashSeries(returns, np.append(0.0, yearly_rates))


def _annualise(
    table: NumericTable, returns: Floats, counts: Ints, first_needed: int, frequency: float
) -> Floats:
    """Return each row's yearly rate. `counts` says how many of the series' returns went into each row."""
    # Three days of interest on a Monday are no higher a rate than one on a Tuesday.
    recent = max(min(first_needed, len(counts) - _ROWS_TO_SPAN_A_WEEKEND), 0)
    if counts[recent:].max() > 1:
        frequency = infer_periods_per_year(table.rows[~np.isnan(table.values[:, 0])]) or frequency
    with np.errstate(over="ignore"):
        return np.asarray((1 + np.maximum(returns, -1)) ** (frequency / np.maximum(counts, 1)) - 1)


def _check_rates(returns: Floats, yearly_rates: Floats, rows: pd.Index) -> None:
    """Refuse a rate of 100% a year or more, and warn if the typical rate is suspiciously high."""
    remedy = "A series holds what cash earned in each period, as decimals: not yearly rates or percentages."
    worst = int(np.abs(yearly_rates).argmax())
    if abs(yearly_rates[worst]) >= 1:
        raise DataError(
            f"the risk-free return {describe_row(rows[worst])} is {returns[worst]:g}, "
            f"which is {yearly_rates[worst]:.3g} a year. {remedy}"
        )
    typical = np.median(yearly_rates)
    if typical > _SUSPICIOUS_YEARLY_RATE:
        warn(f"cash typically earns {typical:.0%} a year. {remedy}", DataWarning)
