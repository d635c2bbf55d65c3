"""The portfolio from which a backtest starts."""

from typing import Any

import numpy as np
import pandas as pd

from vbport.accounts.account import Account
from vbport.accounts.lots import TaxLots
from vbport.accounts.taxes import Taxes, check_taxes
from vbport.backtest.schedule import RebalanceSchedule
from vbport.backtest.universe import Universe
from vbport.data.dated_tables import TableKey, read_starting_row
from vbport.data.dates import dates_of, local_days
from vbport.data.labels import AssetLabels, is_table
from vbport.data.market_calendar import MarketCalendar
from vbport.errors import DataError, DataWarning, OptionError
from vbport.mandates.builder import resolve_weights
from vbport.numerics.arrays import Floats
from vbport.support.options import list_names
from vbport.support.warning import warn

_MAX_LEVERAGE = 10.0  # Holdings that add up to more are in another unit.


def starting_weights(
    holdings: Any, calendar: MarketCalendar, universe: Universe, schedule: RebalanceSchedule
) -> Floats:
    """Validate the option `holdings`, and return its weights over every asset."""
    assets = calendar.assets
    if holdings is None:
        return np.zeros(len(assets))
    if isinstance(holdings, Account):
        holdings = holdings.weights[holdings.weights != 0]
    if is_table(holdings):
        given, weights = read_starting_row(TableKey("holdings"), holdings, calendar)
    else:
        given = resolve_weights("holdings", holdings, AssetLabels(assets))
        weights = given
    if abs(given.sum()) > _MAX_LEVERAGE:
        raise DataError(
            f"the positions in `holdings` add up to {given.sum():,.6g} times wealth. Give weights as "
            "decimals, not percentages, shares or money."
        )
    is_held = weights != 0
    unlisted = is_held & (universe.listed_from > schedule.first_tested)
    if unlisted.any():
        raise DataError(
            f"`holdings` has {list_names(assets[unlisted])}, with no price when the backtest starts. Give "
            "what was held then, or a later `start`."
        )
    excluded = is_held & ~universe.tradable[0]
    if excluded.any():
        warn(
            f"`holdings` has {list_names(assets[excluded])}, outside the universe at the first rebalance, "
            "and so sold there. See `min_history` and `members`.",
            DataWarning,
        )
    return weights


def starting_lots(
    holdings: Any, weights: Floats, capital: float, taxes: Taxes | None, assets: pd.Index, past: pd.Index
) -> TaxLots:
    """Return the tax lots of `holdings`, scaled to the capital and to prices of 1.

    `past` are the rows before the first that is tested.
    """
    dates = dates_of(past)
    if taxes is None or dates is None or not weights.any():
        return TaxLots(len(assets))
    if not isinstance(holdings, Account):
        raise OptionError(
            "`taxes` needs the tax lots of what is held, and `holdings` has only weights. Give "
            "holdings=Account(prices, shares=..., cash=..., lots=...), at the prices of the start."
        )
    lots, prices, wealth, _ = holdings._tax_position(assets, check_taxes(taxes), local_days(dates)[-1])
    price = prices[lots.asset]
    return TaxLots(
        len(assets), lots.asset, lots.shares * price * capital / wealth, lots.basis / price, lots.acquired
    )
