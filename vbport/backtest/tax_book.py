"""A backtest's tax lots, its realised gains, and the tax that is due on them each year."""

import copy

import numpy as np

from vbport.accounts.lots import LotSales, TaxPosition
from vbport.accounts.taxes import Taxes
from vbport.backtest.account_rules import TaxRules
from vbport.numerics.arrays import Floats

# The price at which a position that has lost everything is written off. Lots are ranked by basis / price.
_WORTHLESS = 1e-30


class TaxBook:
    """The lots of one portfolio. Prices are total-return indices from 1, and `values` are money by asset."""

    def __init__(self, rules: TaxRules, row: int) -> None:
        self.taxes = rules.taxes
        self.lots = copy.copy(rules.lots)
        self.prices = np.ones(self.lots.size)
        self.day = float(rules.days[row - 1])
        self.gains = np.zeros(2)  # short and long term, net, since the last settlement
        self.carried_loss = 0.0

    def position(self, wealth: float) -> TaxPosition:
        """Return what a strategy needs to plan for tax."""
        return TaxPosition(copy.copy(self.lots), self.prices.copy(), wealth, self.day)

    def mark(self, returns: Floats, day: float) -> None:
        """Move the prices on to the next close, and realise the loss of any asset that lost everything."""
        self.day = day
        self.prices = self.prices * np.where(np.isnan(returns), 1.0, 1.0 + returns)
        is_lost = self.prices <= 0
        if is_lost.any():
            self.prices[is_lost] = _WORTHLESS
            self._sell(np.where(is_lost, self.lots.positions, 0.0))
            self.prices[is_lost] = 1.0

    def wash_sale_bounds(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the lowest and the highest value of each position that the wash-sale window allows."""
        locked = self.lots.locked_shares(self.prices, self.day, self.taxes) * self.prices
        return np.minimum(locked, values), np.where(self.lots.no_buy(self.day, self.taxes), values, np.inf)

    def trade(self, amounts: Floats) -> None:
        """Buy and sell these amounts of money."""
        shares = amounts / self.prices
        self._sell(-shares)
        self.lots.buy(shares, self.prices, self.day)

    def sell_fraction(self, fraction: float) -> None:
        """Sell a fraction of every position, to pay for something. It opens no wash-sale window."""
        last_loss_sale = self.lots.last_loss_sale
        self._sell(fraction * self.lots.positions)
        self.lots.last_loss_sale = last_loss_sale

    def settle(self) -> float:
        """Close the tax year, and return the tax that is due."""
        tax, self.carried_loss = net_tax(self.gains, self.carried_loss, self.taxes)
        self.gains = np.zeros(2)
        return tax

    def tax_on_selling_everything(self) -> float:
        """Return the tax that this year would owe, if every position were sold now."""
        sales = self.lots.sales(self.lots.positions, self.prices, self.day, self.taxes)
        return net_tax(self.gains + _gains_by_term(sales), self.carried_loss, self.taxes)[0]

    def _sell(self, shares: Floats) -> None:
        if (shares > 0).any():
            self.gains = self.gains + _gains_by_term(
                self.lots.sell(shares, self.prices, self.day, self.taxes)
            )


def net_tax(gains: Floats, carried_loss: float, taxes: Taxes) -> tuple[float, float]:
    """Return a year's tax, and the loss to carry forward. `gains` are the net short and long term gains.

    Losses, whether carried or of the other term, offset the gains at the higher rate first.
    """
    loss = carried_loss - float(np.minimum(gains, 0.0).sum())
    tax = 0.0
    rates = (taxes.short_term, taxes.long_term)
    for rate, gain in sorted(zip(rates, np.maximum(gains, 0.0).tolist(), strict=True), reverse=True):
        offset = min(gain, loss)
        loss -= offset
        tax += rate * (gain - offset)
    return tax, loss


def _gains_by_term(sales: LotSales) -> Floats:
    return np.array([sales.gain[~sales.is_long_term].sum(), sales.gain[sales.is_long_term].sum()])
