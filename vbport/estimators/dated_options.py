"""A strategy's options by asset: finding those that are dated, and stating them all for the date of a fit."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.dated_tables import GROUP_OPTIONS, MASK_OPTIONS, DatedTable, KnownRow, TableKey
from vbport.data.labels import AssetLabels, is_table
from vbport.data.market_data import MarketSnapshot
from vbport.data.window_columns import WindowColumns
from vbport.errors import DataWarning, VbportError
from vbport.estimators.records import ForecastT, StrategySpec
from vbport.mandates.builder import resolve_weights
from vbport.mandates.by_asset import map_constraints, map_cost, with_attributes
from vbport.mandates.views import ViewSet, resolve_views
from vbport.support.options import list_names
from vbport.support.warning import collect_warnings, warn

# The options that hold a table as the user gave it. `Constraints` and `Costs` hold a `DatedTable`.
TABLE_OPTIONS = ("benchmark", "cost", "market", "budgets")
BENCHMARK = TableKey("benchmark")
_BUDGETS = TableKey("budgets")
_MARKET = TableKey("market")


def find_tables(strategy: Any) -> dict[TableKey, Any]:
    """Return each table of dates × assets among the strategy's options."""
    tables: dict[TableKey, Any] = {}

    def collect(key: TableKey, value: Any) -> Any:
        if is_table(value):
            tables[key] = value
        return value

    if strategy.constraints is not None:
        map_constraints(strategy.constraints, collect)
    if type(strategy.cost) is not float:
        map_cost(strategy.cost, collect)
    if strategy.benchmark is not None:
        collect(BENCHMARK, strategy.benchmark)
    if strategy.objective is not None:
        collect(_BUDGETS, getattr(strategy.objective, "budgets", None))
    model = getattr(strategy, "model", None)
    if model is not None:
        collect(_MARKET, getattr(model, "market", None))
    return tables


def with_tables_summarised(component: Any) -> Any:
    """Return a copy of a strategy whose repr gives the size and digest of each table, and not its cells."""
    changes = {}
    for name, value in getattr(component, "__dict__", {}).items():
        if name in TABLE_OPTIONS and is_table(value):
            with suppress(VbportError), collect_warnings():  # A fit reports any flaw.
                changes[name] = DatedTable.read(TableKey(name), value)
        elif name in ("model", "objective"):
            changes[name] = with_tables_summarised(value)
    return with_attributes(component, changes)


def spec_on_date(spec: StrategySpec[ForecastT], market: MarketSnapshot) -> StrategySpec[ForecastT]:
    """Return the spec with the row in force in place of each table, over the columns of the history."""
    on_date = partial(value_on_date, market)
    mandate = spec.mandate._replace(
        constraints=map_constraints(spec.mandate.constraints, on_date),
        cost=map_cost(spec.mandate.cost, on_date),
        benchmark=on_date(BENCHMARK, spec.mandate.benchmark),
    )
    objective = spec.objective
    budgets = getattr(objective, "budgets", None)
    if budgets is not None:
        objective = with_attributes(objective, {"budgets": on_date(_BUDGETS, budgets)})
    return spec._replace(mandate=mandate, objective=objective, is_on_date=True)


def model_on_date(model: Any, market: MarketSnapshot) -> Any:
    """Return the model with the capitalisations of the snapshot's date."""
    sizes = getattr(model, "market", None)
    if sizes is None:
        return model
    return with_attributes(model, {"market": value_on_date(market, _MARKET, sizes)})


def resolve_views_on(views: Any, market: MarketSnapshot) -> ViewSet:
    """Return the views as a `ViewSet`. An asset left out of a backtest's window cannot be held."""
    history = market.history
    assets = history.assets
    investable = history.investable
    if market.columns is not None:
        assets = market.columns.names.append(market.columns.hidden_assets)
        investable = np.append(investable, np.zeros(len(assets) - len(investable), dtype=np.bool_))
    return resolve_views(views, assets, investable, history.periods_per_year)


def value_on_date(market: MarketSnapshot, key: TableKey, value: Any) -> Any:
    """Return an option's value as it stands on the snapshot's date, over the columns of the history."""
    columns = market.columns
    if is_table(value):
        row: KnownRow = market.series["tables"][key]
        investable = market.history.investable
        if columns is not None:
            investable = row.values.assets.isin(columns.names[investable])
        value = row.require(investable)
        if key.option in MASK_OPTIONS:
            value = value.assets[value.array != 0].tolist()
    if columns is None:
        return value
    if key.option in MASK_OPTIONS + GROUP_OPTIONS and isinstance(value, list):
        return columns.restate_names(key.name, value)
    if key == BENCHMARK:
        return _restate_benchmark(value, columns)
    return columns.restate(key.name, value)


def _restate_benchmark(benchmark: Any, columns: WindowColumns) -> Any:
    """Return the benchmark without the assets left out of the window, scaled up to the same total."""
    shown = columns.restate("benchmark", benchmark)
    if shown is benchmark:
        return benchmark
    labels = AssetLabels(columns.universe)
    if isinstance(benchmark, Mapping | pd.Series):  # The key "*" stands for the columns that are shown.
        benchmark = {name: weight for name, weight in benchmark.items() if name != "*"}
    weights = pd.Series(resolve_weights("benchmark", benchmark, labels), columns.universe)
    lost = weights[(weights != 0) & ~weights.index.isin(columns.names)]
    if lost.empty:
        return shown
    kept = resolve_weights("benchmark", shown, AssetLabels(columns.labels))
    total = kept.sum() + lost.sum()
    rescale = kept.sum() * total > 0
    warn(
        f"the benchmark holds {list_names(lost.index)}, with no usable returns. "
        f"It is tracked through its other assets{', scaled up to the same total' if rescale else ''}.",
        DataWarning,
    )
    return pd.Series(kept * total / kept.sum() if rescale else kept, columns.labels)
