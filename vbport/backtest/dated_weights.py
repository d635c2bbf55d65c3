"""A table of dated weights, made elsewhere, as a strategy in a backtest."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from vbport.backtest.adapter import StrategyAdapter
from vbport.backtest.fixed_mix import check_total, restrict_to_investable
from vbport.backtest.windows import EstimationWindow
from vbport.data.dated_series import LatestValue
from vbport.data.frames import NumericTable, describe_row, validate_table
from vbport.data.labels import AssetLabels
from vbport.data.market_calendar import MarketCalendar
from vbport.data.market_data import MarketData
from vbport.errors import DataError
from vbport.numerics.arrays import Floats

_SERIES = "target_weights"


def is_weight_table(strategy: Any) -> bool:
    return isinstance(strategy, pd.DataFrame)


def read_weight_table(name: Hashable, weights: pd.DataFrame) -> NumericTable:
    """Validate a table of dates × weights, in which an empty cell is a weight of 0."""
    what = f"weights of strategy {name!r}"
    table = validate_table(weights, what)
    is_faulty = np.isnan(table.values).all(axis=1) | np.isinf(table.values).any(axis=1)
    if is_faulty.any():
        raise DataError(
            f"the {what} are empty or infinite {describe_row(table.rows[is_faulty.argmax()])}. Drop that "
            "row, or give zeros to hold cash."
        )
    if not table.rows.is_unique:
        repeated = table.rows[table.rows.duplicated()][0]
        raise DataError(f"the {what} have two rows {describe_row(repeated)}. Give each date once.")
    values = np.nan_to_num(table.values)
    check_total(name, float(np.abs(values.sum(axis=1)).max()))
    return table._replace(values=values)


class DatedWeightsAdapter(StrategyAdapter):
    """An adapter that trades to the latest row that is known. What cannot be held stays in cash."""

    def __init__(self, name: Hashable, weights: pd.DataFrame, assets: pd.Index) -> None:
        self.name = name
        table = read_weight_table(name, weights)
        is_held = table.values.any(axis=0)
        positions = AssetLabels(assets).locate(f"strategy {name!r}", table.columns[is_held])
        self.dates = table.rows
        self.weights = np.zeros((len(table.rows), len(assets)))
        self.weights[:, positions] = table.values[:, is_held]

    def prepare(self, market_data: MarketData, calendar: MarketCalendar) -> MarketData:
        what = f"weights of strategy {self.name!r}"
        series = LatestValue.align(self.weights, self.dates, calendar.rows, what)
        assert calendar.first_tested is not None
        if series.known(None, calendar.first_tested) is None:
            raise DataError(
                f"the {what} begin {describe_row(self.dates[0])}, after the first rebalance, which is at the "
                f"close {describe_row(calendar.rows[calendar.first_tested - 1])}. Give a later `start`."
            )
        return market_data.updated(MarketData(market_data.rows, {_SERIES: series}))

    def choose(self, window: EstimationWindow, holdings: Floats | None, capital: float | None) -> Floats:
        weights = window.panel.market_data.series[_SERIES].known(window.first, window.stop)
        return restrict_to_investable(weights, window)
