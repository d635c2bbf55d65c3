"""The benchmark against which a backtest's summary measures tracking error, alpha and beta."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from vbport.backtest.warning_tally import Note
from vbport.backtest.windows import BacktestPanel
from vbport.data.dated_series import NamedSeries
from vbport.data.dated_tables import TableKey, TableSeries
from vbport.data.market_data import MarketData

_SEVERAL_BENCHMARKS = (
    "the strategies have different dated benchmarks, so the summary has no tracking error. Give "
    "`benchmark_returns`, or backtest each alone."
)


def measured_benchmark(
    panel: BacktestPanel, data_by_strategy: Iterable[MarketData], first_tested: int, notes: list[Note]
) -> pd.Series | None:
    """Return the benchmark's returns in the tested periods, or None. Any remark is added to `notes`.

    They are `benchmark_returns`, with 0 on its holidays and NaN in other periods that it lacks. Without
    those, they are the returns before costs of the dated weights that the strategies have as `benchmark`.
    """
    tested = slice(first_tested, None)
    if "benchmark_returns" in panel.market_data.series:
        given = panel.market_data.compounded("benchmark_returns")
        returns = np.where(given.is_holiday, 0.0, given.values)[tested]
        return pd.Series(returns, panel.dates[tested], name="benchmark")
    tables = {table.digest: table for table in map(_dated_benchmark, data_by_strategy) if table is not None}
    if len(tables) > 1:
        notes.append(Note(_SEVERAL_BENCHMARKS))
    if len(tables) != 1:
        return None
    (table,) = tables.values()
    weights = table.values[table.in_force[first_tested:-1]]  # as each period starts
    invested = (weights * np.nan_to_num(panel.market.returns[tested])).sum(axis=1)
    cash = (1 - weights.sum(axis=1)) * panel.market.cash_returns[tested]
    return pd.Series(invested + cash, panel.dates[tested], name="benchmark")


def _dated_benchmark(market_data: MarketData) -> TableSeries | None:
    """Return a strategy's `benchmark`, if that is a table of dates × weights."""
    tables = market_data.series.get("tables")
    table = tables.members.get(TableKey("benchmark")) if isinstance(tables, NamedSeries) else None
    return table if isinstance(table, TableSeries) else None
