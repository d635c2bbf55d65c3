"""An account as the `holdings` of a fit: its weights, its value and its tax lots."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.accounts.account import Account
from vbport.accounts.lots import TaxPosition
from vbport.accounts.taxes import Taxes, check_taxes
from vbport.accounts.valuation import last_date
from vbport.data.history import History
from vbport.data.labels import AssetLabels
from vbport.errors import OptionError
from vbport.mandates.builder import resolve_weights
from vbport.numerics.arrays import Floats


class ResolvedHoldings(NamedTuple):
    """The argument `holdings`, over the columns of the returns."""

    weights: Floats
    wealth: float | None = None
    tax_position: TaxPosition | None = None


def resolve_holdings(holdings: Any, history: History, taxes: Taxes | None) -> ResolvedHoldings:
    """Resolve weights by asset, an `Account`, or a backtest's `TaxPosition`."""
    if isinstance(holdings, TaxPosition):
        shares = holdings.lots.positions
        weights = np.where(shares > 0, shares * holdings.prices / holdings.wealth, 0.0)
        return ResolvedHoldings(weights, None, holdings)
    labels = AssetLabels(history.assets)
    if not isinstance(holdings, Account):
        weights = resolve_weights("holdings", holdings, labels)
        if taxes is not None and weights.any():
            raise OptionError(
                "`taxes` needs the tax lots of what is held, and `holdings` has only weights. Give "
                "holdings=Account(prices, shares=..., cash=..., lots=...)."
            )
        return ResolvedHoldings(weights)
    weights = resolve_weights("holdings", holdings.weights, labels)
    if taxes is None or not weights.any():
        return ResolvedHoldings(weights, holdings.wealth)
    date = trade_date(holdings, history)
    if date is None:
        raise OptionError(
            "`taxes` needs the date of the trade. Give returns, or the account's prices, with dates."
        )
    return ResolvedHoldings(
        weights, holdings.wealth, holdings._tax_position(history.assets, check_taxes(taxes), date)
    )


def trade_date(account: Account, history: History) -> pd.Timestamp | None:
    """Return the last date of the returns, or that of the account's prices if it is later."""
    dates = [date.tz_localize(None) for date in (last_date(history.index), account._date) if date is not None]
    return max(dates, default=None)
