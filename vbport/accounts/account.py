"""`Account`: shares, cash and tax lots, and the orders that take them to target weights."""

from typing import Any

from vbport.accounts.dated_orders import options_on_date
from vbport.accounts.orders import OrderOptions, make_orders
from vbport.accounts.taxes import Taxes
from vbport.accounts.trade_list import TradeList
from vbport.accounts.valuation import AccountValuation
from vbport.mandates.constraints import Constraints


class Account(AccountValuation):
    """Shares and cash, valued at the latest prices.

    Parameters
    ----------
    prices : {asset: price}, or a table of dates × assets, from which each asset's last price is taken
    shares : {asset: number of shares}, negative for a short position. The default is those of `lots`.
    cash : in the currency of the prices, or the base; negative for a loan
    lots : a table of tax lots, with the columns asset, shares, basis (the cost of one share) and acquired
    currencies : a `Currencies` if each price and basis is in its asset's own currency; cash is in the base.

    Examples
    --------
    >>> account = Account({"A": 50, "B": 20}, shares={"A": 10}, cash=500)
    >>> account.orders({"A": 0.2, "B": 0.8}).orders.to_dict()
    {'A': -6, 'B': 40}
    """

    def orders(
        self,
        weights: Any,
        *,
        cost: Any = 0.0,
        constraints: Constraints | None = None,
        deposit: float = 0.0,
        band: float | None = None,
        fractional: Any = False,
        taxes: Taxes | None = None,
        date: Any = None,
    ) -> TradeList:
        """Return the orders towards `weights`, which with their `cost` never take cash below zero.

        Weights that add up to more than 1 borrow that much and no more.

        Parameters
        ----------
        constraints : Under `no_buy` and `no_sell`, the orders come as near to the weights as those allow.
            Shares are rounded to the side that keeps the other limits, and a warning says where no side does.
        deposit : money that is added to the cash first, or if negative withdrawn
        band : if every weight is within this distance of its target, only the deposit is traded
        fractional : True, or the assets that trade in fractions of a share, to six decimals
        taxes : the rules by which lots are sold and their tax is estimated. No cash is set aside for it.
        date : that of the trade, for `taxes` and dated options. The default is the last date of the prices.

        Examples
        --------
        >>> account = Account({"A": 50, "B": 20}, shares={"A": 14, "B": 15})
        >>> no_sell = Constraints(no_sell=True)
        >>> account.orders({"A": 0.5, "B": 0.5}, deposit=200, constraints=no_sell).orders.to_dict()
        {'B': 10}
        """
        options = OrderOptions(cost, constraints, deposit, band, fractional, taxes, date)
        return make_orders(self, weights, options_on_date(self, weights, options))
