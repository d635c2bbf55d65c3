"""What a strategy is shown: the rows before a rebalance, which it cannot change."""

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from vbport.backtest.exogenous import Dated, Outside
from vbport.backtest.ledger import Market
from vbport.data.history import MIN_ROWS, History, check_returns
from vbport.data.liquidity import PERIODS, VETTED, Liquidity, measure_liquidity
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.support.options import check_number

# Far above what a fit takes for a constant column.
_CLEAR_CHANGE = 1e-7


@dataclass(frozen=True)
class Panel:
    """A stretch of rows, with everything that fitting and accounting on them needs."""

    market: Market
    dates: pd.Index
    assets: pd.Index
    listed_from: Ints
    known_rates: Floats
    periods_per_year: float
    outside: Outside
    labelled: bool  # False if the user gave an array, and so expects arrays

    def cut(self, first: int, stop: int) -> Self:
        """The rows `first:stop`, which are all that a worker has to be sent."""
        rows, (returns, cash_returns, costs) = slice(first, stop), self.market
        return replace(
            self,
            market=Market(returns[rows], cash_returns[rows], costs),
            dates=self.dates[rows],
            listed_from=self.listed_from - first,
            known_rates=self.known_rates[rows],
            outside=self.outside.cut(first, stop),
        )

    @cached_property
    def has_outside(self) -> bool:
        return any(each is not None for each in self.outside)

    @cached_property
    def plain_until(self) -> list[int]:
        """By row: the latest start of a window ending there in which every asset varies, or −1."""
        return self.last_change.min(axis=1).tolist()

    @cached_property
    def all_listed_from(self) -> int:
        return int(self.listed_from.max())

    @cached_property
    def closed_as_zero(self) -> Floats:
        """The returns, with 0 for each empty cell after a listing: the price did not move."""
        return self._close(0, len(self.dates))

    def _close(self, first: int, stop: int) -> Floats:
        returns = self.market.returns[first:stop]
        listed = np.arange(first, stop)[:, None] >= self.listed_from
        return np.where(listed & np.isnan(returns), 0.0, returns)

    def liquidity(self, row: int, traded: Bools) -> Liquidity:
        """As known when `row` starts. The ledger and the strategies both ask here."""
        first, volumes = max(row - PERIODS, 0), self.outside.volumes
        assert volumes is not None
        return measure_liquidity(self._close(first, row), volumes[first:row], traded, self.dates[row - 1])

    @cached_property
    def last_change(self) -> Ints:
        """Rows × assets: the row before the latest change in an asset's returns so far, or −1."""
        values = self.closed_as_zero
        changes = np.abs(np.diff(values, axis=0, prepend=np.nan)) > _CLEAR_CHANGE
        before = np.arange(-1, len(values) - 1, dtype=np.int32)[:, None]
        return np.maximum.accumulate(np.where(changes, before, np.int32(-1)))


class _LazilyDated(History):
    """Its `index` may be given as (dates, rows). Slicing dates is slow, and few fits look at them."""

    __slots__ = ("_index",)
    _index: pd.Index | tuple[pd.Index, slice]

    @property
    def index(self) -> pd.Index:
        if isinstance(self._index, tuple):
            object.__setattr__(self, "_index", self._index[0][self._index[1]])
        return self._index

    @index.setter
    def index(self, index: Any) -> None:
        object.__setattr__(self, "_index", index)


class Window(NamedTuple):
    """The rows `first:stop` of a panel, and the assets that may be held in row `stop`."""

    panel: Panel
    first: int
    stop: int
    investable: Bools

    def every_column(self, gaps: str) -> pd.DataFrame:
        """For our strategies, whose constraints may name any asset. What cannot be held is all NaN."""
        source = self.panel.closed_as_zero if gaps == "closed" else self.panel.market.returns
        values = source[self.first : self.stop].copy()
        if not self.investable.all():
            values[:, ~self.investable] = np.nan
        values.flags.writeable = False
        return pd.DataFrame(values, self.panel.dates[self.first : self.stop], self.panel.assets, copy=False)

    def history(self, periods_per_year: float | None, gaps: str) -> History:
        """What a fit would make of `every_column`. Where every asset is listed and varies, that is known."""
        panel, first, stop, investable = self
        is_plain = panel.all_listed_from <= first <= panel.plain_until[stop - 1] or not np.count_nonzero(
            ((panel.last_change[stop - 1] < first) | (panel.listed_from > first)) & investable
        )
        if gaps != "closed" or not is_plain or stop - first < MIN_ROWS:
            past = self.every_column(gaps)
            return check_returns(past, periods_per_year=periods_per_year, check_scale=False, gaps=gaps)
        rows, frequency = slice(first, stop), periods_per_year
        if frequency != panel.periods_per_year:
            frequency = check_number("periods_per_year", periods_per_year, above=0)
        values, counts = panel.closed_as_zero[rows], investable * (stop - first)
        is_whole = np.count_nonzero(investable) == len(investable)
        values = values.copy() if is_whole else values.compress(investable, axis=1)
        return _LazilyDated(values, (panel.dates, rows), panel.assets, investable, counts, frequency, True)

    @property
    def complete_rows(self) -> slice:
        """Those in which every investable asset was listed."""
        return slice(max(self.first, int(self.panel.listed_from[self.investable].max())), self.stop)

    def complete_block(self) -> pd.DataFrame | Floats:
        """For other strategies: the investable assets, over the complete rows."""
        panel, rows = self.panel, self.complete_rows
        values = panel.closed_as_zero[rows].compress(self.investable, axis=1)
        values.flags.writeable = False
        return pd.DataFrame(values, panel.dates[rows], self.assets, copy=False) if panel.labelled else values

    @property
    def assets(self) -> pd.Index:
        """The investable assets, in an index that a strategy may rename without harm."""
        assets = self.panel.assets
        return assets.view() if self.investable.all() else assets[self.investable]

    def known(self, names: Container[str], *, complete: bool) -> dict[str, Any]:
        """Those of the outside inputs that were given, as far as they are known, by the names of `fit`.

        They go with `complete_block` if `complete`, and else with `every_column`.
        """
        panel, known = self.panel, dict[str, Any]()
        predictors, signals, benchmark, factors, volumes = panel.outside
        if predictors is not None and "predictors" in names:
            known["predictors"] = predictors.frame.iloc[: predictors.known_rows[self.stop]].copy()
        if signals is None and benchmark is None and factors is None and volumes is None:
            return known
        rows = self.complete_rows if complete else slice(self.first, self.stop)
        columns = self.investable if complete and not self.investable.all() else slice(None)
        bare = complete and not panel.labelled

        def scores(table: Dated) -> Any:
            frame = table.between(rows.start, rows.stop).iloc[:, columns]
            return frame.to_numpy()[rows.start - rows.stop :] if bare else frame

        if isinstance(signals, dict) and "signals" in names:
            known["signals"] = {name: scores(table) for name, table in signals.items()}
        elif isinstance(signals, Dated) and "signals" in names:
            known["signals"] = scores(signals)
        by_row = {}
        if benchmark is not None and "benchmark_returns" in names:
            by_row["benchmark_returns"] = pd.Series(benchmark[rows], panel.dates[rows], copy=True)
        if factors is not None and "factors" in names:
            by_row["factors"] = factors.iloc[rows].copy()
        if volumes is not None and "volumes" in names:
            frame = pd.DataFrame(volumes[rows, columns], panel.dates[rows], panel.assets[columns], copy=True)
            by_row["volumes"], frame.attrs[VETTED] = frame, True
        return known | {name: each.to_numpy() if bare else each for name, each in by_row.items()}
