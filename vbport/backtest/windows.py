"""A backtest's panel of data, and the estimation window of it that a strategy sees before each rebalance."""

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from vbport.accounts.lots import TaxPosition
from vbport.backtest.ledger import MarketReturns
from vbport.data.cash import rate_per_period
from vbport.data.history import MIN_ROWS, History, check_returns
from vbport.data.liquidity import LOOKBACK, Liquidity, measure_liquidity
from vbport.data.market_data import MarketData, MarketSnapshot
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.support.options import check_number

# A change in returns that is far above what a fit takes for a constant column.
_CLEAR_CHANGE = 1e-7
# The dated inputs that a backtest passes to a `fit` or a function, as arguments of these names.
_FIT_ARGUMENTS = ("predictors", "signals", "benchmark_returns", "factors", "volumes")


@dataclass(frozen=True)
class BacktestPanel:
    """Consecutive rows of a backtest, with everything that fitting and accounting on them needs."""

    market: MarketReturns  # what the ledger applies
    market_data: MarketData  # what a strategy may know
    assets: pd.Index
    listed_from: Ints  # the row of each asset's first return
    periods_per_year: float
    labelled: bool  # False if the user gave an array, and so expects arrays

    @property
    def dates(self) -> pd.Index:
        return self.market_data.rows

    def cut(self, first: int, stop: int) -> Self:
        """Return the rows `first:stop`, which are all that a worker has to be sent."""
        returns, cash_returns = self.market
        return replace(
            self,
            market=MarketReturns(returns[first:stop], cash_returns[first:stop]),
            market_data=self.market_data.cut(first, stop),
            listed_from=self.listed_from - first,
        )

    @cached_property
    def filled_returns(self) -> Floats:
        """The returns, with 0 for each empty cell after a listing: the price did not move."""
        return self._fill_closed_markets(0, len(self.dates))

    @cached_property
    def last_change(self) -> Ints:
        """Rows × assets: the row before the latest change in an asset's returns so far, or −1."""
        values = self.filled_returns
        changes = np.abs(np.diff(values, axis=0, prepend=np.nan)) > _CLEAR_CHANGE
        previous_rows = np.arange(-1, len(values) - 1, dtype=np.int32)[:, None]
        return np.maximum.accumulate(np.where(changes, previous_rows, np.int32(-1)))

    @cached_property
    def all_vary_from(self) -> list[int]:
        """For each row, the latest start of a window ending there in which every asset varies, or −1."""
        return self.last_change.min(axis=1).tolist()

    @cached_property
    def all_listed_from(self) -> int:
        """The first row in which every asset is listed."""
        return int(self.listed_from.max())

    def liquidity(self, row: int, traded: Bools) -> Liquidity:
        """Return the liquidity known when `row` starts, which the ledger and the strategies both use."""
        first = max(row - LOOKBACK, 0)
        volumes = self.market_data.series["volumes"].known(first, row)
        return measure_liquidity(self._fill_closed_markets(first, row), volumes, traded, self.dates[row - 1])

    def _fill_closed_markets(self, first: int, stop: int) -> Floats:
        returns = self.market.returns[first:stop]
        listed = np.arange(first, stop)[:, None] >= self.listed_from
        return np.where(listed & np.isnan(returns), 0.0, returns)


class _LazilyIndexedHistory(History):
    """A history whose `index` may be given as (dates, slice). Slicing is slow, and few fits read dates."""

    __slots__ = ("_index",)
    _index: pd.Index | tuple[pd.Index, slice]

    @property
    def index(self) -> pd.Index:
        if isinstance(self._index, tuple):
            dates, rows = self._index
            object.__setattr__(self, "_index", dates[rows])
        return self._index

    @index.setter
    def index(self, index: Any) -> None:
        object.__setattr__(self, "_index", index)


class EstimationWindow(NamedTuple):
    """The rows `first:stop` of a panel, and the assets that may be held in the row `stop`.

    It has two views of the returns: `all_assets_frame` for our strategies, and `complete_block` for others.
    """

    panel: BacktestPanel
    first: int
    stop: int
    investable: Bools
    is_first_rebalance: bool = True  # whether no earlier one had an asset to choose
    tax_position: TaxPosition | None = None  # over every asset, where the backtest keeps tax lots

    @property
    def assets(self) -> pd.Index:
        """The investable assets, in an index that a strategy may rename without harm."""
        assets = self.panel.assets
        return assets.view() if self.investable.all() else assets[self.investable]

    @property
    def complete_rows(self) -> slice:
        """The rows in which every investable asset was listed."""
        return slice(max(self.first, int(self.panel.listed_from[self.investable].max())), self.stop)

    @property
    def risk_free(self) -> float:
        """The latest known yearly rate on cash."""
        return float(self.panel.market_data.series["risk_free"].known(self.first, self.stop))

    def all_assets_frame(self, gaps: str) -> pd.DataFrame:
        """Return every asset's returns, as constraints may name any. Those not investable are all NaN."""
        panel, first, stop, investable, _, _ = self
        source = panel.filled_returns if gaps == "closed" else panel.market.returns
        values = source[first:stop].copy()
        if not investable.all():
            values[:, ~investable] = np.nan
        values.flags.writeable = False
        return pd.DataFrame(values, panel.dates[first:stop], panel.assets, copy=False)

    def complete_block(self) -> pd.DataFrame | Floats:
        """Return the investable assets' returns over the complete rows, with no empty cell."""
        panel = self.panel
        rows = self.complete_rows
        values = panel.filled_returns[rows].compress(self.investable, axis=1)
        values.flags.writeable = False
        return pd.DataFrame(values, panel.dates[rows], self.assets, copy=False) if panel.labelled else values

    def history(self, periods_per_year: float | None, gaps: str) -> History:
        """Return `check_returns` of `all_assets_frame`, skipping the checks where they could find nothing."""
        panel, first, stop, investable, _, _ = self
        # They find nothing if each investable asset is listed throughout, and varies.
        is_regular = panel.all_listed_from <= first <= panel.all_vary_from[stop - 1]
        if not is_regular:
            irregular = (panel.last_change[stop - 1] < first) | (panel.listed_from > first)
            is_regular = not np.count_nonzero(irregular & investable)
        if gaps != "closed" or not is_regular or stop - first < MIN_ROWS:
            past = self.all_assets_frame(gaps)
            return check_returns(past, periods_per_year=periods_per_year, check_scale=False, gaps=gaps)
        if periods_per_year != panel.periods_per_year:
            periods_per_year = check_number("periods_per_year", periods_per_year, above=0)
        rows = slice(first, stop)
        values = panel.filled_returns[rows]
        is_whole = np.count_nonzero(investable) == len(investable)
        values = values.copy() if is_whole else values.compress(investable, axis=1)
        index = (panel.market_data.rows, rows)
        counts = investable * (stop - first)
        return _LazilyIndexedHistory(values, index, panel.assets, investable, counts, periods_per_year, True)

    def snapshot(self, history: History, names: Container[str]) -> MarketSnapshot:
        """Return what the fit step knows of the series in `names`. `history` is this window's."""
        panel, first, stop, investable, _, _ = self
        known = panel.market_data.window(first, stop, names)
        cash_return = rate_per_period(known["risk_free"], history.periods_per_year)
        liquidity = panel.liquidity(stop, investable) if "volumes" in known else None
        snapshot = MarketSnapshot(history, cash_return, known, liquidity)
        if len(history.values) < stop - first:  # A history leaves out empty rows at its ends.
            return snapshot.on_rows(history, panel.dates[first:stop].get_indexer(history.index))
        return snapshot

    def fit_arguments(self, names: Container[str], *, complete: bool) -> dict[str, Any]:
        """Return the known part of each dated input in `names`, in the form in which a user gives it.

        They match `complete_block` if `complete`, and otherwise `all_assets_frame`.
        """
        panel = self.panel
        market_data = panel.market_data
        wanted = [name for name in _FIT_ARGUMENTS if name in names and name in market_data.series]
        if not wanted:
            return {}
        rows = self.complete_rows if complete else slice(self.first, self.stop)
        columns = self.investable if complete and not self.investable.all() else slice(None)
        as_arrays = complete and not panel.labelled
        arguments = market_data.window(rows.start, rows.stop, wanted)
        for name, known in arguments.items():
            if name == "predictors":
                arguments[name] = known.copy()
            elif name == "signals":
                arguments[name] = _select_scores(known, columns, rows.stop - rows.start, as_arrays)
            else:
                labelled = self._label_rows(name, known, rows, columns)
                arguments[name] = labelled.to_numpy() if as_arrays else labelled
        return arguments

    def _label_rows(self, name: str, values: Floats, rows: slice, columns: Any) -> pd.Series | pd.DataFrame:
        """Put dates and names on a series that has a value for each of `rows`."""
        panel = self.panel
        dates = panel.dates[rows]
        if name == "volumes":
            return pd.DataFrame(values[:, columns], dates, panel.assets[columns], copy=True)
        if name == "factors":
            return pd.DataFrame(np.nan_to_num(values), dates, panel.market_data.compounded(name).columns)
        return pd.Series(values, dates)


def _select_scores(known: Any, columns: Any, row_count: int, as_arrays: bool) -> Any:
    """Return a snapshot's signals for these columns; `as_arrays`, only for the last `row_count` rows."""
    if isinstance(known, dict):
        return {name: _select_scores(each, columns, row_count, as_arrays) for name, each in known.items()}
    if isinstance(known, pd.Series):
        return known.to_numpy()[columns].copy() if as_arrays else known.iloc[columns].copy()
    scores = known.iloc[:, columns]
    return scores.to_numpy()[-row_count:] if as_arrays else scores
