"""One strategy's record, put together from its blocks in order."""

import copy
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from vbport.backtest.answers import StrategyError
from vbport.backtest.blocks import Failure, Outcome, Run
from vbport.backtest.frictions import describe_large_orders, describe_unplanned_costs
from vbport.backtest.ledger import Ledger
from vbport.backtest.notices import Note, Notices
from vbport.backtest.risk_check import COLUMNS, TAILS
from vbport.data.frames import describe_row
from vbport.errors import VbportError, VbportWarning
from vbport.risk.forecast import RiskForecast


class Track:
    def __init__(self, name: Hashable, planned: frozenset[str], run: Run) -> None:
        self.name, self.planned, self.run, self.schedule = name, planned, run, run.schedule
        self.dates: pd.Index = run.panel.dates
        self.ledger = Ledger(run.panel.market, run.dealing, run.schedule.window)
        self.stops = np.append(run.schedule.trades[1:], len(self.dates))
        # Periods × the forecast's COLUMNS, which the return then follows.
        self.forecasts = np.full((len(self.dates) if run.check_risk else 0, len(COLUMNS) - 1), np.nan)
        self.failures: list[Failure] = []
        self.notices = Notices()

    def add(self, outcome: Outcome) -> None:
        if self.ledger.wiped_out_at is not None:
            return
        fits = slice(outcome.first_fit, outcome.first_fit + len(outcome.orders.made))
        self.ledger.enter(fits, *outcome.orders)
        self.ledger.advance(int(self.stops[fits.stop - 1]))
        for fit, outlook in outcome.outlooks.items():
            self._follow(fit, outlook)
        for notice in outcome.notices:
            self.notices.add(notice)
        end = self.ledger.wiped_out_at
        self.failures += [
            each for each in outcome.failures if end is None or self.schedule.starts[each.fit] <= end
        ]
        if self.failures and self.run.stop_on_failure:
            raise self._error(self.failures[0]) from self.failures[0].error

    def _follow(self, fit: int, outlook: RiskForecast) -> None:
        """Roll a forecast on through the periods that its weights were held, and any that they waited."""
        (returns, cash_returns, _), ledger = self.run.panel.market, self.ledger
        start, trade, stop = self.schedule.starts[fit], self.schedule.trades[fit], self.stops[fit]
        if ledger.wiped_out_at is not None:
            stop = max(trade, min(stop, ledger.wiped_out_at + 1))
        weights = ledger.orders.targets[fit]
        waited = (
            np.nan_to_num(returns[start:trade]) @ weights + (1 - weights.sum()) * cash_returns[start:trade]
        )
        rolled = outlook.roll(np.append(waited, ledger.books.gross_returns[trade:stop]), list(TAILS.values()))
        self.forecasts[trade:stop] = np.column_stack(rolled)[trade - start :]

    def _when(self, fit: int) -> str:
        return describe_row(self.dates[self.schedule.trades[fit]])

    def _error(self, failure: Failure) -> VbportError:
        """One of our own errors keeps its type and attributes, so that callers can still catch it."""
        ours = failure.error if isinstance(failure.error, VbportError) else None
        message = (
            f"strategy {self.name!r} failed at the rebalance {self._when(failure.fit)}: "
            f"{ours or failure.message}\n"
            "To keep the holdings where a fit fails and go on, pass on_error='hold' (--on-error hold)."
        )
        if ours is None:
            return StrategyError(message)
        error = copy.copy(ours)
        error.args = (message,)
        return error

    def notes(self) -> Iterator[Note]:
        """What the user should hear about this strategy, each thing once."""
        who, count = f"strategy {self.name!r}", len(self.schedule.starts)
        for notice in self.notices:
            where = f"in {notice.count:,} of {count:,} fits, first {self._when(notice.first_fit)}"
            yield Note(f"{who}, {where}: {notice.message}", notice.category)
        if self.failures:
            first = self.failures[0]
            yield Note(
                f"{who} failed in {len(self.failures):,} of {count:,} fits and kept its holdings, "
                f"first {self._when(first.fit)}: {first.message}",
                VbportWarning,
            )
        if (end := self.ledger.wiped_out_at) is not None:
            yield Note(f"{who} was wiped out {describe_row(self.dates[end])}, and stays at zero.")
        books, years = (
            self.ledger.books,
            (len(self.dates) - self.schedule.window) / self.run.panel.periods_per_year,
        )
        if self.run.has_capital:
            yield from describe_large_orders(self.name, books, self.dates[self.schedule.trades])
        if end is None:
            yield from describe_unplanned_costs(self.name, books, self.planned, years)
