"""An account in shares and cash, and the whole-share orders that take it to target weights."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vbport.accounts.order_limits import rounding_mandate
from vbport.accounts.rounding import cash_after, whole_orders
from vbport.data.columnar import as_pandas
from vbport.data.frames import describe_row, validate_table
from vbport.data.labels import AssetLabels, as_mapping
from vbport.errors import DataError, DataWarning, OptionError
from vbport.mandates.constraints import Constraints
from vbport.mandates.cost_rates import CostRates, resolve_costs
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.support.options import check_number, list_names
from vbport.support.warning import warn

_MAX_SHARES = 1e15  # Beyond this, floats cannot count shares one by one.
_ROUNDING_TOLERANCE = 1e-4  # Rounding may pass a limit by this fraction of wealth without a warning.


@dataclass(frozen=True, eq=False, repr=False)
class TradeList:
    """Orders, with sales first because they pay for the purchases.

    Attributes
    ----------
    table : a row for each asset held or wanted, with `price`, `shares` held, the `order` in shares (negative
        to sell), its `value` and `cost`, `shares_after`, `weight_after` and `target_weight`
    cash : what is left after the orders and their costs
    """

    table: pd.DataFrame
    cash: float

    @property
    def orders(self) -> pd.Series:
        """Shares to buy, or if negative to sell, for the assets that trade."""
        return self.table["order"][self.table["order"] != 0]

    @property
    def cost(self) -> float:
        return float(self.table["cost"].sum())

    def __repr__(self) -> str:
        table = self.table.round(4).to_string(max_rows=60)
        return f"{table}\ncosts {self.cost:,.2f}, cash left {self.cash:,.2f}"


class Account:
    """Shares and cash, valued at the latest prices.

    Parameters
    ----------
    prices : {asset: price}, or a table of dates × assets, from which each asset's last price is taken
    shares : {asset: number of shares}, negative for a short position
    cash : in the currency of the prices, negative for a loan

    Examples
    --------
    >>> account = Account({"A": 50, "B": 20}, shares={"A": 10}, cash=500)
    >>> account.orders({"A": 0.2, "B": 0.8}).orders.to_dict()
    {'A': -6, 'B': 40}
    """

    def __init__(self, prices: Any, *, shares: Any = None, cash: float = 0.0) -> None:
        self.prices, self._stale = _latest_prices(prices)
        self.cash = check_number("cash", cash)
        counts = AssetLabels(self.prices.index).broadcast_finite("shares", _as_series("shares", shares), 0.0)
        self.shares = pd.Series(counts, index=self.prices.index, name="shares")[counts != 0]
        self._values = self.shares * self._price(self.shares.index)
        self.wealth = self.cash + float(self._values.sum())
        if not 0 < self.wealth < math.inf:
            raise DataError(
                f"the account is worth {self.wealth:,.2f}, so there is nothing to invest. "
                "Give `cash` (--cash), or the shares that are held."
            )

    def __repr__(self) -> str:
        return (
            f"<Account worth {self.wealth:,.2f}: {len(self.shares)} positions and {self.cash:,.2f} in cash>"
        )

    @property
    def weights(self) -> pd.Series:
        """The positions as fractions of wealth: the `holdings` of a fit."""
        return (self._values / self.wealth).rename("weight")

    def orders(self, weights: Any, *, cost: Any = 0.0, constraints: Constraints | None = None) -> TradeList:
        """Whole-share orders towards `weights`, which with their `cost` never take cash below zero.

        Weights that add up to more than 1 borrow that much and no more. Shares are rounded to the side that
        keeps `constraints`, and a warning says where no side does.
        """
        return make_orders(self, weights, cost, constraints)

    def _price(self, assets: pd.Index) -> Floats:
        prices = self.prices.to_numpy()[AssetLabels(self.prices.index).locate("the portfolio", assets)]
        unusable = ~((prices > 0) & np.isfinite(prices))
        if unusable.any():
            raise DataError(
                f"the price of {list_names(assets[unusable])} is {prices[unusable][0]:g}. "
                "Give a price above zero for every asset that is held or wanted."
            )
        return np.asarray(prices)

    def _tabulate(
        self,
        assets: pd.Index,
        prices: Floats,
        shares: Floats,
        orders: Floats,
        targets: Floats,
        costs: CostRates,
    ) -> TradeList:
        values = orders * prices + 0.0
        columns = {
            "price": prices,
            "shares": shares,
            "order": orders.astype(np.int64),
            "value": values,
            "cost": costs.paid(values),
            "shares_after": shares + orders,
            "weight_after": (shares + orders) * prices / self.wealth,
            "target_weight": targets,
        }
        table = pd.DataFrame(columns, index=assets.set_names("asset") if assets.nlevels == 1 else assets)
        sequence = np.lexsort((-np.abs(values), orders > 0, orders == 0))
        return TradeList(table.iloc[sequence], cash_after(self.cash, values, costs))

    def _warn_of_stale_prices(self, assets: pd.Index) -> None:
        stale = [asset for asset in assets if asset in self._stale]
        if stale:
            warn(
                f"the last row has no price for {list_names(stale)}, so an earlier one was used, for "
                f"{list_names(stale[:1])} the one {self._stale[stale[0]]}. Check those orders.",
                DataWarning,
            )


def make_orders(
    account: Account,
    weights: Any,
    cost: Any,
    constraints: Constraints | None,
    slippage: pd.Series | None = None,
) -> TradeList:
    """Return the whole-share orders that take `account` towards `weights`.

    `slippage` is each asset's volatility / √volume, which a fit knows if it was given volumes.
    """
    given = _as_series("weights", weights)
    spelled = AssetLabels(account.prices.index).respell("`weights`", given.index)
    if spelled != given.index.tolist():
        given = given.set_axis(spelled)
    assets = given.index.append(account.shares.index.difference(given.index, sort=False))
    labels = AssetLabels(assets)
    targets = labels.broadcast_finite("weights", given, 0.0)
    shares = account.shares.reindex(assets, fill_value=0.0).to_numpy()
    is_involved = (targets != 0) | (shares != 0)
    costs = _order_costs(cost, labels, slippage).take(is_involved)
    if not is_involved.any():
        empty = np.zeros(0)
        return account._tabulate(assets[is_involved], empty, empty, empty, empty, costs)
    holdings = labels.broadcast("holdings", account.weights, 0.0)
    mandate = rounding_mandate(constraints, assets, is_involved, holdings, targets, account.wealth)
    targets = targets[is_involved]
    shares = shares[is_involved]
    prices = account._price(mandate.assets)
    is_uncountable = np.abs(targets * account.wealth / prices) + np.abs(shares) > _MAX_SHARES
    if is_uncountable.any():
        raise DataError(
            f"the position in {list_names(mandate.assets[is_uncountable])} runs to more than "
            f"{_MAX_SHARES:.0e} shares. Check the prices and the cash."
        )
    orders = whole_orders(mandate, costs, targets, prices, shares, account.cash)
    trades = account._tabulate(mandate.assets, prices, shares, orders, targets, costs)
    account._warn_of_stale_prices(mandate.assets)
    _warn_of_breaches(mandate, (shares + orders) * prices / account.wealth, trades.cost / account.wealth)
    return trades


def _order_costs(cost: Any, labels: AssetLabels, slippage: pd.Series | None) -> CostRates:
    """Return the costs of orders that are in money."""
    costs = resolve_costs(cost, labels, 1.0)  # Yearly fees play no part in an order.
    needs_volumes = costs.needing("volumes")
    if needs_volumes is None:
        return costs
    if slippage is None:
        raise OptionError(
            f"`{needs_volumes.option}` needs volumes, and an account has none. Fit with `volumes` and "
            "`capital`, and call the fit's own `orders(account)`."
        )
    return costs.at_wealth(1.0, slippage.reindex(labels.assets, fill_value=slippage.max()).to_numpy())


def _warn_of_breaches(mandate: Mandate, weights: Floats, paid: float) -> None:
    breaches = "; ".join(mandate.breaches(weights, _ROUNDING_TOLERANCE + paid))
    if breaches:
        warn(
            f"in whole shares, {breaches}. A share is large beside this account: leave more room in those "
            "limits, or adjust the orders.",
            DataWarning,
        )


def _as_series(name: str, values: Any) -> pd.Series:
    if values is not None and not isinstance(values, Mapping | pd.Series):
        raise OptionError(f"`{name}` is a {type(values).__name__}. Give them by name, as {{asset: number}}.")
    return pd.Series(as_mapping(name, {} if values is None else values), dtype=object)


def _latest_prices(prices: Any) -> tuple[pd.Series, dict[Any, str]]:
    """Return the last price of each asset, and the date of each that is older than the last row."""
    prices = as_pandas(prices, "prices")
    if not isinstance(prices, pd.DataFrame):
        given = _as_series("prices", prices)
        return pd.Series(
            AssetLabels(given.index).broadcast("prices", given, None), given.index, name="price"
        ), {}
    values, rows, assets = validate_table(prices, "prices")
    if not len(values):
        raise DataError("the prices have no rows. Give at least the latest price of each asset.")
    last = len(values) - 1 - np.isnan(values[::-1]).argmin(axis=0)
    stale = {assets[i]: describe_row(rows[last[i]]) for i in np.flatnonzero(last < len(values) - 1)}
    return pd.Series(values[last, np.arange(len(assets))], assets, name="price"), stale
