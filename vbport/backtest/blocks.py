"""A backtest's unit of parallel work: one strategy, fitted on a block of consecutive windows.

The blocks are the same for any `n_jobs`, and so are the results.
"""

import pickle
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from vbport.backtest.account_ledger import open_ledger
from vbport.backtest.account_rules import AccountRules
from vbport.backtest.adapter import StrategyAdapter
from vbport.backtest.breaches import BreachLog
from vbport.backtest.ledger import TargetOrders, TradingConditions
from vbport.backtest.schedule import RebalanceSchedule
from vbport.backtest.warning_tally import CountedWarning, tally_warnings
from vbport.backtest.windows import BacktestPanel, EstimationWindow
from vbport.data.history import inside_backtest
from vbport.data.market_data import MarketData
from vbport.numerics.arrays import Bools, Ints
from vbport.risk.forecast import RiskForecast

FITS_PER_BLOCK = 32


class BacktestSetup(NamedTuple):
    """The data, schedule and options that all strategies of a backtest share."""

    panel: BacktestPanel
    schedule: RebalanceSchedule
    investable: Bools  # rebalances × assets
    conditions: TradingConditions
    has_capital: bool
    stop_on_failure: bool
    check_risk: bool
    account: AccountRules | None  # None without flows, a band or taxes


# Not a tuple: Dask would scatter a large one, and scattered data is gone for good with a lost worker.
@dataclass(frozen=True)
class WindowBlock:
    """Consecutive windows of one strategy, with all that a worker needs to fit them."""

    name: Hashable
    adapter: StrategyAdapter
    first_fit: int  # the number of its first rebalance in the whole backtest
    panel: BacktestPanel
    firsts: Ints  # These two are as in the schedule, but count from the first row of `panel`.
    starts: Ints
    investable: Bools
    first_choice: int  # the number of the backtest's first rebalance with an asset to choose
    # For a strategy that needs its holdings, and so keeps a ledger as it goes.
    conditions: TradingConditions | None
    account: AccountRules | None
    # For any other, where its trades are known without a ledger: they are its targets in these assets.
    tradable: Bools | None
    has_capital: bool
    stop_on_failure: bool
    check_risk: bool


@dataclass
class FitFailure:
    """An exception from the fit of one rebalance."""

    fit: int
    message: str
    error: Exception | None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out an exception that cannot be pickled, so that the message still returns from a worker."""
        try:
            pickle.loads(pickle.dumps(self.error))
        except Exception:
            return vars(self) | {"error": None}
        return vars(self)


class BlockResult(NamedTuple):
    """The target weights, risk forecasts, failures, warnings and breaches of one block."""

    name: Hashable
    first_fit: int
    orders: TargetOrders
    risk_forecasts: dict[int, RiskForecast]  # by the number of the fit
    failures: list[FitFailure]
    warnings: list[CountedWarning]
    breaches: BreachLog


def cut_blocks(
    name: Hashable, adapter: StrategyAdapter, market_data: MarketData, setup: BacktestSetup
) -> Iterator[WindowBlock]:
    """Yield a strategy's blocks. One that uses its holdings needs every earlier fit, so has only one."""
    schedule = setup.schedule
    panel = replace(setup.panel, market_data=market_data)
    count = len(schedule.starts)
    size = count if adapter.uses_holdings else FITS_PER_BLOCK
    first_choice = int(setup.investable.any(axis=1).argmax())
    alters_orders = setup.conditions.has_order_fees or (
        setup.account is not None and setup.account.alters_orders
    )
    trades_are_known = not (adapter.uses_holdings or alters_orders)
    for first_fit in range(0, count, size):
        fits = slice(first_fit, first_fit + size)
        firsts = schedule.firsts[fits]
        starts = schedule.starts[fits]
        offset = 0 if adapter.uses_holdings else int(firsts[0])  # A ledger counts rows as the backtest does.
        yield WindowBlock(
            name=name,
            adapter=adapter,
            first_fit=first_fit,
            panel=panel.cut(offset, int(starts[-1]) + 1),
            firsts=firsts - offset,
            starts=starts - offset,
            investable=setup.investable[fits],
            first_choice=first_choice,
            conditions=setup.conditions if adapter.uses_holdings else None,
            account=setup.account if adapter.uses_holdings else None,
            tradable=setup.conditions.tradable[fits] if trades_are_known else None,
            has_capital=setup.has_capital,
            stop_on_failure=setup.stop_on_failure,
            check_risk=setup.check_risk,
        )


def first_window(block: WindowBlock) -> WindowBlock:
    """Return the block of this one's first window alone."""
    return replace(
        block,
        firsts=block.firsts[:1],
        starts=block.starts[:1],
        investable=block.investable[:1],
        tradable=None if block.tradable is None else block.tradable[:1],
        check_risk=False,
    )


def run_block(block: WindowBlock, advance: Callable[[int], None] | None = None) -> BlockResult:
    """Fit each window of the block in order. `advance` moves a progress bar on."""
    adapter = block.adapter.fresh()
    panel = block.panel
    starts = block.starts.tolist()
    ledger = None
    if block.conditions is not None:
        ledger = open_ledger(panel.market, block.conditions, block.account, starts[0], adapter.has_limits)
    orders = TargetOrders.blank(*block.investable.shape)
    targets, made, min_order = orders
    holdings = None
    capital = None
    tax_position = None
    failures = []
    risk_forecasts = {}
    breaches = BreachLog()
    asset_counts = np.count_nonzero(block.investable, axis=1).tolist()
    with tally_warnings() as tally, inside_backtest(panel.market_data.series):
        for i, (first, start) in enumerate(zip(block.firsts.tolist(), starts, strict=True)):
            tally.fit = block.first_fit + i
            if ledger is not None:
                ledger.advance(start)
                if ledger.wiped_out_at is not None:
                    break
                if breaches.pending:
                    breaches.settle(ledger)
                holdings = ledger.holdings_after(i)
                capital = ledger.wealth if block.has_capital else None
                tax_position = ledger.tax_position()
            window = EstimationWindow(
                panel, first, start, block.investable[i], tally.fit == block.first_choice, tax_position
            )
            try:
                if asset_counts[i]:  # With nothing to choose from, the portfolio is cash.
                    targets[i] = adapter.choose(window, holdings, capital)
                    forecast = adapter.risk_forecast(window, targets[i]) if block.check_risk else None
                    if forecast is not None:
                        risk_forecasts[tally.fit] = forecast
            except Exception as error:
                made[i] = False
                targets[i] = block.investable[i]  # The positions that may be kept: see `TargetOrders.made`.
                # A traceback keeps its window alive, so only an error that will be raised is kept.
                kept = error if block.stop_on_failure else None
                failures.append(FitFailure(tally.fit, f"{type(error).__name__}: {error}", kept))
                if block.stop_on_failure:
                    break
            min_order[i] = adapter.min_order
            if adapter.has_limits and asset_counts[i]:
                limits = adapter.stated_limits(window, holdings, capital)
                if limits is not None and block.tradable is not None and made[i] and not min_order[i]:
                    breaches.record(tally.fit, limits, targets[i] * block.tradable[i], None)
                elif limits is not None:
                    breaches.pending[tally.fit] = limits
            if ledger is not None:
                ledger.enter(i, targets[i], made[i], min_order[i])
            if advance is not None:
                advance(1)
    return BlockResult(block.name, block.first_fit, orders, risk_forecasts, failures, list(tally), breaches)
