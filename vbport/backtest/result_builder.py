"""Building a `BacktestResult`: the strategies' records as pandas objects, with dates and names."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from vbport.backtest.account_history import AccountHistory
from vbport.backtest.account_ledger import AccountLedger
from vbport.backtest.blocks import BacktestSetup
from vbport.backtest.breaches import BREACH_COLUMNS, no_breaches
from vbport.backtest.ledger import COST_NAMES
from vbport.backtest.result import BacktestResult
from vbport.backtest.risk_check import COLUMNS
from vbport.backtest.settings import BacktestSettings
from vbport.backtest.strategy_record import StrategyRecord
from vbport.numerics.arrays import Floats

_KINDS = pd.Index(COST_NAMES)


def build_result(
    records: Mapping[Hashable, StrategyRecord],
    setup: BacktestSetup,
    settings: BacktestSettings,
    benchmark_returns: pd.Series | None,
    factors: pd.DataFrame | None,
    notes: list[str],
) -> BacktestResult:
    """Return the result over the tested periods, which begin with the first rebalance."""
    panel = setup.panel
    tested = slice(setup.schedule.first_tested, None)
    dates = panel.dates[tested]
    rebalances = panel.dates[setup.schedule.trades]
    names = pd.Index(list(records), tupleize_cols=False)
    books = {name: record.ledger.books for name, record in records.items()}

    def by_strategy(columns: list[Floats], index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(np.column_stack(columns), index, names)

    failures = [
        (name, rebalances[failure.fit], failure.message)
        for name, record in records.items()
        for failure in record.failures
    ]
    breaches = [
        (name, rebalances[rebalance], *breach)
        for name, record in records.items()
        for rebalance, breach in record.breaches
    ]
    risk_forecasts = {}
    if setup.check_risk:
        for name, record in records.items():
            table = np.column_stack([record.risk_forecasts, books[name].gross_returns])
            risk_forecasts[name] = pd.DataFrame(table[tested], dates, COLUMNS)
    return BacktestResult(
        returns=by_strategy([each.net_returns[tested] for each in books.values()], dates),
        weights={
            name: pd.DataFrame(record.ledger.orders.targets, rebalances, panel.assets)
            for name, record in records.items()
        },
        turnover=by_strategy([each.turnover for each in books.values()], rebalances),
        costs=by_strategy([each.costs.sum(axis=1) for each in books.values()], rebalances),
        universe=pd.DataFrame(setup.conditions.tradable, rebalances, panel.assets),
        cash_returns=pd.Series(panel.market.cash_returns[tested], dates, name="cash"),
        best_asset=_best_asset(setup, tested, dates),
        failures=pd.DataFrame(failures, columns=["strategy", "date", "error"]),
        notes=notes,
        settings=settings,
        costs_by_kind={
            name: pd.DataFrame(each.costs, rebalances, _KINDS.view()) for name, each in books.items()
        },
        benchmark_returns=benchmark_returns,
        factors=factors,
        risk_forecasts=risk_forecasts,
        account=_account_history(records, setup, tested, dates, names),
        breaches=pd.DataFrame(breaches, columns=BREACH_COLUMNS) if breaches else no_breaches(),
    )


def _account_history(
    records: Mapping[Hashable, StrategyRecord],
    setup: BacktestSetup,
    tested: slice,
    dates: pd.Index,
    names: pd.Index,
) -> AccountHistory | None:
    """Return the money of each account, or None if there were neither flows nor taxes."""
    rules = setup.account
    if rules is None or (rules.tax is None and not rules.flows.any()):
        return None
    ledgers = [record.ledger for record in records.values() if isinstance(record.ledger, AccountLedger)]

    def by_strategy(columns: list[Floats]) -> pd.DataFrame:
        return pd.DataFrame(np.column_stack(columns)[tested], dates, names)

    return AccountHistory(
        balance=by_strategy([each.balance for each in ledgers]),
        flows=by_strategy([each.flows for each in ledgers]),
        tax=None if rules.tax is None else by_strategy([each.tax for each in ledgers]),
        balance_after_sale=pd.Series([each.balance_after_sale for each in ledgers], names),
    )


def _best_asset(setup: BacktestSetup, tested: slice, dates: pd.Index) -> pd.Series:
    """Return the returns of the asset that grew most, among those that could be held at some time."""
    returns = np.nan_to_num(setup.panel.market.returns[tested])
    growth = np.where(setup.investable.any(axis=0), (1.0 + returns).prod(axis=0), -np.inf)
    best = int(growth.argmax())
    return pd.Series(returns[:, best], dates, name=setup.panel.assets[best], copy=True)
