"""The costs that a backtest's ledger charges, which may change by date."""

from functools import partial
from typing import Any

from vbport.data.dated_tables import KnownRow, TableKey
from vbport.data.labels import AssetLabels
from vbport.data.market_calendar import MarketCalendar
from vbport.data.market_data import MarketData
from vbport.mandates.by_asset import cost_tables, map_cost
from vbport.mandates.cost_rates import CostRates, resolve_costs
from vbport.numerics.arrays import Bools, Ints


def costs_by_trade(cost: Any, calendar: MarketCalendar, rows: Ints, tradable: Bools) -> list[CostRates]:
    """Return the costs as known when each of `rows` starts, or just one entry if they are constant.

    `tradable` (rows × assets) says which assets need a cost then.
    """
    labels = AssetLabels(calendar.assets)
    tables = cost_tables(cost)
    if not tables:
        return [resolve_costs(cost, labels, calendar.periods_per_year)]
    series = MarketData.align(calendar, {"tables": tables}).series["tables"]
    rates = []
    for row, needed in zip(rows.tolist(), tradable, strict=True):
        on_date = map_cost(cost, partial(_value_in_force, series.known(None, row), needed))
        rates.append(resolve_costs(on_date, labels, calendar.periods_per_year))
    return rates


def _value_in_force(known: dict[TableKey, KnownRow], needed: Bools, key: TableKey, value: Any) -> Any:
    return known[key].require(needed) if key in known else value
