"""Costs and limits that are tables of dates × assets, as they stand on the date of an account's orders."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vbport.accounts.lot_table import check_date
from vbport.accounts.orders import OrderOptions
from vbport.accounts.valuation import AccountValuation
from vbport.data.dated_tables import MASK_OPTIONS, DatedTable, TableKey, read_table
from vbport.data.labels import OTHERS, is_table
from vbport.data.market_calendar import MarketCalendar
from vbport.errors import OptionError
from vbport.mandates.by_asset import map_constraints, map_cost


def options_on_date(account: AccountValuation, weights: Any, options: OrderOptions) -> OrderOptions:
    """Return the options with the row in force on the date of the trade in place of each table."""
    wanted = list(weights.keys()) if isinstance(weights, Mapping | pd.Series) else []
    date = account._date if options.date is None else options.date
    on_date = partial(_row_in_force, [*wanted, *account.shares.index], date)
    return options._replace(
        cost=map_cost(options.cost, on_date), constraints=map_constraints(options.constraints, on_date)
    )


def _row_in_force(names: list[Any], date: Any, key: TableKey, value: Any) -> Any:
    if not is_table(value):
        return value
    if date is None:
        raise OptionError(f"`{key.name}` changes by date, and the prices have none. Give the trade's `date`.")
    table = DatedTable.read(key, value)
    assets = pd.Index(names).unique()
    # One table may serve many accounts, so its other columns are no mistake.
    listed = assets.append(table.columns.difference([*assets, OTHERS], sort=False))
    is_needed = np.arange(len(listed)) < len(assets)
    rows = pd.DatetimeIndex([check_date("date", date)])
    row = read_table(key, table, MarketCalendar(None, rows, listed, None, is_needed, 0)).known(None, 1)
    assert row is not None
    values = row.require(is_needed)
    if key.option in MASK_OPTIONS:
        return [asset for asset in assets if values[asset]]
    return {asset: values[asset] for asset in assets}
