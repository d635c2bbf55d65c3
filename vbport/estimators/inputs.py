"""From the arguments of `fit`, and a strategy's own dated options, to the `FitInputs` of the fit step."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import pandas as pd

from vbport.data.cash import rate_per_period
from vbport.data.dated_tables import DatedTable, KnownRow, TableKey, read_tables
from vbport.data.forecast_series import published_predictors
from vbport.data.history import History, backtest_series
from vbport.data.liquidity import liquidity_after
from vbport.data.market_calendar import MarketCalendar
from vbport.data.market_data import MarketData, MarketSnapshot
from vbport.data.window_columns import WindowColumns
from vbport.estimators.account_holdings import resolve_holdings
from vbport.estimators.dated_options import find_tables
from vbport.estimators.records import FitInputs
from vbport.support.options import check_number

_FORECAST_SERIES = ("predictors", "signals")
# The dated options that a strategy holds itself, and a backtest therefore does not cut to its window.
_OWN_SERIES = ("mean", "later_means", "covariance", "mean_cov")


class ArrayWindow(NamedTuple):
    """Where a window lies in a backtest's returns, if a wrapper is given it as an array with no labels."""

    universe: pd.Index  # the numbers of all the columns
    shown: pd.Index  # those of the window's
    last_row: int


class BacktestContext(NamedTuple):
    """What a backtest tells a strategy that it may reach only through a pipeline, a search or a user's `fit`.

    It is an attribute of the backtest's own copy of the strategy, and so survives cloning and pickling.
    """

    validated: frozenset[str]  # the dated inputs that the backtest has validated
    assets: pd.Index | None  # all of the backtest's, or None if they have no names
    check_scale: bool  # whether both the backtest and the strategy ask for it
    hidden_sales: float = 0.0  # as in `FitInputs`, at the current rebalance
    is_first_rebalance: bool = True
    known_rows: Mapping[TableKey, KnownRow] = {}  # of the strategy's tables, at the current rebalance
    array_window: ArrayWindow | None = None

    def columns_of(self, history: History) -> WindowColumns | None:
        """Return how the history's columns lie among the backtest's assets, if they are only some."""
        labels = history.assets
        window = self.array_window
        if window is not None:
            is_part = len(labels) == len(window.shown) < len(window.universe)
            return WindowColumns(window.universe, window.shown, labels) if is_part else None
        if self.assets is None or self.assets.equals(labels) or not labels.isin(self.assets).all():
            return None
        return WindowColumns(self.assets, labels, labels)

    def hidden_from(self, history: History) -> pd.Index | None:
        """Return the backtest's assets that have no column in the history, or None if there are none."""
        if self.assets is None or len(self.assets) == len(history.assets):
            return None
        return self.assets[~self.assets.isin(history.assets)]


class FitInputsMixin:
    """The part of a strategy that turns the arguments of `fit`, and its own dated options, into inputs."""

    risk_free: Any
    check_scale: bool
    taxes: Any
    _backtest: BacktestContext | None = None

    def __sklearn_clone__(self) -> Self:
        clone: Self = super().__sklearn_clone__()  # type: ignore[misc]
        if self._backtest is not None:
            clone._backtest = self._backtest
        return clone

    def _dated_options(self) -> dict[str, Any]:
        """Return the options that are set and may be dated, under their names in `MarketData`."""
        risk_free = self.risk_free
        is_zero = type(risk_free) in (float, int) and risk_free == 0
        options = {} if is_zero else {"risk_free": risk_free}
        tables = find_tables(self)
        if tables:
            options["tables"] = tables
        return options

    def _unused_series(self) -> Collection[str]:
        """Return the arguments of `fit` that this strategy ignores, as the baselines do signals."""
        return () if hasattr(self, "information_coefficient") else _FORECAST_SERIES

    def _gather_inputs(
        self, history: History, returns: Any, holdings: Any, capital: float | None, **series: Any
    ) -> FitInputs:
        """Validate the arguments of `fit`. `series` holds the dated ones, with None for any not given."""
        given = self._dated_options()
        for name, data in series.items():
            if data is not None:
                given[name] = data
        backtest = self._backtest
        if given or backtest is not None:
            market = take_snapshot(history, returns, given, self.check_scale, self._unused_series(), backtest)
        else:
            market = MarketSnapshot(history, 0.0, given)
        tax_position = None
        if holdings is not None:
            holdings, wealth, tax_position = resolve_holdings(holdings, history, self.taxes)
            capital = wealth if capital is None else capital
        if capital is not None:
            capital = check_number("capital", capital, above=0)
        if backtest is None:
            inputs = FitInputs(market, holdings, capital)
        else:
            inputs = FitInputs(market, holdings, capital, backtest.hidden_sales, backtest.is_first_rebalance)
        inputs.tax_position = tax_position
        return inputs


def take_snapshot(
    history: History,
    returns: Any,
    given: Mapping[str, Any],
    check_scale: bool = True,
    unused: Collection[str] = (),
    backtest: BacktestContext | None = None,
) -> MarketSnapshot:
    """Return what was known of the `given` dated inputs at the end of the history, made from `returns`."""
    if backtest is None:
        # A backtest may have called a user's function, which in turn fits one of our strategies.
        validated = backtest_series.get() or frozenset()
        hidden_assets = None
    else:
        validated = backtest.validated
        hidden_assets = backtest.hidden_from(history)
    calendar = MarketCalendar.of_history(history, returns, check_scale, validated, hidden_assets)
    columns = None
    known = {}
    if backtest is not None:
        columns = backtest.columns_of(history)
        known = _own_series(given, calendar, backtest, columns)
    market_data = MarketData.align(
        calendar, {name: given[name] for name in given if name not in known}, unused
    )
    known |= market_data.as_of()
    if backtest is not None and "predictors" in known and "predictors" not in unused:
        known["predictors"] = published_predictors(market_data.series["predictors"], len(history.index))
    cash_return = rate_per_period(known.get("risk_free", 0.0), history.periods_per_year)
    liquidity = None
    if "volumes" in known:
        liquidity = liquidity_after(history, known["volumes"], warn_of_gaps="volumes" not in validated)
    return MarketSnapshot(history, cash_return, known, liquidity, hidden_assets, columns)


def _own_series(
    given: Mapping[str, Any],
    calendar: MarketCalendar,
    backtest: BacktestContext,
    columns: WindowColumns | None,
) -> dict[str, Any]:
    """Return what is known of a strategy's own dated options, under the backtest's labels."""
    if backtest.array_window is not None:
        stop = backtest.array_window.last_row + 1
        calendar = replace(calendar, rows=pd.RangeIndex(stop - len(calendar.rows), stop))
    if columns is not None:
        calendar = replace(calendar, assets=columns.names, hidden_assets=columns.hidden_assets)
    known = MarketData.align(calendar, {name: given[name] for name in _OWN_SERIES if name in given}).as_of()
    if "tables" not in given:
        return known
    # The backtest has aligned the strategy's tables once, but a search may have put others in their place.
    assets = calendar.assets if columns is None else columns.universe
    rows = {}
    others = {}
    for key, data in given["tables"].items():
        table = DatedTable.read(key, data)
        row = backtest.known_rows.get(key)
        if row is not None and row.digest == table.digest and row.values.assets.equals(assets):
            rows[key] = row
        else:
            others[key] = table
    return known | {"tables": rows | read_tables(others, calendar).known(None, len(calendar.rows))}
