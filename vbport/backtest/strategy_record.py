"""One strategy's track record in a backtest, assembled from the results of its blocks."""

import copy
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from vbport.backtest.account_ledger import AccountLedger, open_ledger
from vbport.backtest.adapter import StrategyAdapter, StrategyError
from vbport.backtest.blocks import BacktestSetup, BlockResult, FitFailure
from vbport.backtest.breaches import BreachLog, describe_breaches
from vbport.backtest.frictions import describe_large_orders, describe_unplanned_costs
from vbport.backtest.risk_check import COLUMNS, TAILS
from vbport.backtest.warning_tally import Note, WarningTally
from vbport.data.frames import describe_row
from vbport.errors import DivergenceError, OptionError, VbportError, VbportWarning
from vbport.mandates.terms import Breach
from vbport.risk.forecast import RiskForecast


class StrategyRecord:
    """A strategy's ledger, risk forecasts, failures, warnings and breaches."""

    def __init__(self, name: Hashable, adapter: StrategyAdapter, setup: BacktestSetup) -> None:
        self.name = name
        self.planned = adapter.planned
        self.setup = setup
        self.schedule = setup.schedule
        self.dates: pd.Index = setup.panel.dates
        self.ledger = open_ledger(
            setup.panel.market,
            setup.conditions,
            setup.account,
            setup.schedule.first_tested,
            adapter.has_limits,
        )
        # The row at which each rebalance's weights stop being held.
        self.stops = np.append(setup.schedule.trades[1:], len(self.dates))
        # Periods × COLUMNS, but for the last, which is the realised return.
        self.risk_forecasts = np.full((len(self.dates) if setup.check_risk else 0, len(COLUMNS) - 1), np.nan)
        self.failures: list[FitFailure] = []
        self.tally = WarningTally()
        self._breach_log = BreachLog()

    @property
    def breaches(self) -> list[tuple[int, Breach]]:
        """Each breach, with the number of its rebalance."""
        return self._breach_log.traded_before(self.ledger.traded)

    def add(self, block: BlockResult) -> None:
        """Trade the next block's targets. Raise its first failure, unless the backtest holds on errors."""
        if self.ledger.wiped_out_at is not None:
            return
        fits = slice(block.first_fit, block.first_fit + len(block.orders.made))
        self.ledger.enter(fits, *block.orders)
        self.ledger.advance(int(self.stops[fits.stop - 1]))
        self._breach_log.extend(block.breaches)
        self._breach_log.settle(self.ledger)
        for fit, forecast in block.risk_forecasts.items():
            self._roll_forward(fit, forecast)
        for counted in block.warnings:
            self.tally.add(counted)
        end = self.ledger.wiped_out_at
        self.failures += [
            failure for failure in block.failures if end is None or self.schedule.starts[failure.fit] <= end
        ]
        if self.failures and self.setup.stop_on_failure:
            raise self._make_error(self.failures[0]) from self.failures[0].error

    def _roll_forward(self, fit: int, forecast: RiskForecast) -> None:
        """Update a risk forecast through any delay, and then through the periods in which it was held."""
        returns, cash_returns = self.setup.panel.market
        ledger = self.ledger
        start = self.schedule.starts[fit]
        trade = self.schedule.trades[fit]
        stop = self.stops[fit]
        if ledger.wiped_out_at is not None:
            stop = max(trade, min(stop, ledger.wiped_out_at + 1))
        weights = ledger.orders.targets[fit]
        delay = slice(start, trade)
        during_delay = np.nan_to_num(returns[delay]) @ weights + (1 - weights.sum()) * cash_returns[delay]
        realised = np.append(during_delay, ledger.books.gross_returns[trade:stop])
        rolled = forecast.roll(realised, list(TAILS.values()))
        self.risk_forecasts[trade:stop] = np.column_stack(rolled)[trade - start :]

    def _describe_date(self, fit: int) -> str:
        return describe_row(self.dates[self.schedule.trades[fit]])

    def _make_error(self, failure: FitFailure) -> VbportError:
        """Return the error with the strategy and date added. One of ours keeps its type and attributes."""
        ours = failure.error if isinstance(failure.error, VbportError) else None
        message = (
            f"strategy {self.name!r} failed at the rebalance {self._describe_date(failure.fit)}: "
            f"{ours or failure.message}"
        )
        # A wrong option, or a failure of the very first fit, would most likely recur on every date.
        if isinstance(ours, DivergenceError) or (failure.fit > 0 and not isinstance(ours, OptionError)):
            message += "\nTo keep the holdings and go on, pass on_error='hold' (--on-error hold)."
        if ours is None:
            return StrategyError(message)
        error = copy.copy(ours)
        error.args = (message,)
        return error

    def notes(self) -> Iterator[Note]:
        """Yield the strategy's warnings, failures and remarks on its costs, each once."""
        who = f"strategy {self.name!r}"
        count = len(self.schedule.starts)
        for counted in self.tally:
            where = f"in {counted.count:,} of {count:,} fits, first {self._describe_date(counted.first_fit)}"
            yield Note(f"{who}, {where}: {counted.message}", counted.category)
        if self.failures:
            first = self.failures[0]
            yield Note(
                f"{who} failed in {len(self.failures):,} of {count:,} fits and kept its holdings, "
                f"first {self._describe_date(first.fit)}: {first.message}",
                VbportWarning,
            )
        breaches = self.breaches
        if breaches:
            yield describe_breaches(self.name, breaches, self.dates[self.schedule.trades])
        end = self.ledger.wiped_out_at
        if isinstance(self.ledger, AccountLedger) and self.ledger.ran_out:
            yield Note(
                f"{who} ran out of money {describe_row(self.dates[end])}. Its balance stays at zero, and its "
                "later returns count as 0.",
                VbportWarning,
            )
        elif end is not None:
            yield Note(f"{who} was wiped out {describe_row(self.dates[end])}, and stays at zero.")
        books = self.ledger.books
        if self.setup.has_capital:
            yield from describe_large_orders(self.name, books, self.dates[self.schedule.trades])
        if end is None:
            years = (len(self.dates) - self.schedule.first_tested) / self.setup.panel.periods_per_year
            yield from describe_unplanned_costs(self.name, books, self.planned, years)
