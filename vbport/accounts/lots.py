"""Tax lots as arrays: purchases, sales by each method, and the wash-sale window.

Assets are positions in arrays of one length, money is in one currency, and a day is a count of days since
1970. Lots hold long positions only.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.accounts.taxes import Taxes
from vbport.numerics.arrays import Bools, Floats, Ints

# What is left of a lot is binary rounding, if it is less than this fraction of the position.
_DUST = 1e-12


def day_number(dates: Any) -> Floats:
    """Return the days since 1970 of each date, in its own time zone, with NaN for a missing one."""
    days = pd.DatetimeIndex(dates).tz_localize(None).to_numpy().astype("datetime64[D]")
    return np.where(np.isnat(days), np.nan, days.astype(np.int64))


class SaleQueue(NamedTuple):
    """Every lot, grouped by asset, in the order in which it would be sold."""

    lot: Ints  # its position in the `TaxLots`
    asset: Ints
    shares: Floats
    shares_before: Floats  # in the same asset's earlier lots
    basis: Floats  # a share; under "average", that of the position
    rate: Floats
    is_long_term: Bools
    is_locked: Bools  # whether selling it, or a lot before it, would be a wash sale


class LotSales(NamedTuple):
    """The parts of lots that some sales take, one entry for each."""

    lot: Ints
    asset: Ints
    shares: Floats
    basis: Floats  # a share
    gain: Floats  # negative for a loss
    is_long_term: Bools
    tax: Floats


class TaxLots:
    """The open lots of `size` assets, and each asset's last purchase and last sale at a loss.

    `asset`, `shares`, `basis` (a share) and `acquired` (a day) have an entry for each lot. `buy` and `sell`
    replace the arrays and never write to them, so `copy.copy` gives a snapshot.
    """

    def __init__(
        self, size: int, asset: Any = (), shares: Any = (), basis: Any = (), acquired: Any = ()
    ) -> None:
        self.size = size
        self.asset: Ints = np.asarray(asset, dtype=np.int64)
        self.shares: Floats = np.asarray(shares, dtype=np.float64)
        self.basis: Floats = np.asarray(basis, dtype=np.float64)
        self.acquired: Floats = np.asarray(acquired, dtype=np.float64)
        self.last_loss_sale: Floats = np.full(size, -math.inf)
        self.last_purchase: Floats = np.full(size, -math.inf)
        np.fmax.at(self.last_purchase, self.asset, self.acquired)

    @property
    def positions(self) -> Floats:
        """The shares held of each asset."""
        return self._total(self.asset, self.shares)

    def take(self, assets: Ints | Bools) -> "TaxLots":
        """Return the lots of these assets, numbered in this order."""
        chosen = np.arange(self.size)[assets]
        numbers = np.full(self.size, -1)
        numbers[chosen] = np.arange(len(chosen))
        is_kept = numbers[self.asset] >= 0
        columns = (numbers[self.asset], self.shares, self.basis, self.acquired)
        taken = TaxLots(len(chosen), *(column[is_kept] for column in columns))
        taken.last_purchase = self.last_purchase[chosen]
        taken.last_loss_sale = self.last_loss_sale[chosen]
        return taken

    def buy(self, shares: Floats, prices: Floats, day: float) -> None:
        """Open a lot for each asset whose entry of `shares` is above 0."""
        is_bought = shares > 0
        bought = np.flatnonzero(is_bought)
        self.asset = np.concatenate((self.asset, bought))
        self.shares = np.concatenate((self.shares, shares[bought]))
        self.basis = np.concatenate((self.basis, prices[bought]))
        self.acquired = np.concatenate((self.acquired, np.full(len(bought), day)))
        self.last_purchase = np.where(is_bought, day, self.last_purchase)

    def sales(self, shares: Floats, prices: Floats, day: float, taxes: Taxes) -> LotSales:
        """Return what selling `shares` of each asset would realise. Shares beyond the lots are left out."""
        queue = self.queue(prices, day, taxes)
        wanted = shares[queue.asset] - queue.shares_before
        dust = _DUST * self.positions[queue.asset]
        is_sold = wanted > dust
        sold = np.where(wanted >= queue.shares - dust, queue.shares, wanted)[is_sold]
        asset = queue.asset[is_sold]
        basis = queue.basis[is_sold]
        gain = sold * (prices[asset] - basis)
        tax = queue.rate[is_sold] * gain + 0.0
        return LotSales(queue.lot[is_sold], asset, sold, basis, gain, queue.is_long_term[is_sold], tax)

    def sell(self, shares: Floats, prices: Floats, day: float, taxes: Taxes) -> LotSales:
        """Take the `sales` out of the lots, and return them."""
        sales = self.sales(shares, prices, day, taxes)
        left = self.shares.copy()
        left[sales.lot] -= sales.shares
        is_open = left > 0
        # What is left keeps the average, so that no basis is lost or counted twice.
        basis = self._average_basis() if taxes.method == "average" else self.basis
        self.asset = self.asset[is_open]
        self.shares = left[is_open]
        self.basis = basis[is_open]
        self.acquired = self.acquired[is_open]
        self.last_loss_sale = self.last_loss_sale.copy()
        self.last_loss_sale[sales.asset[_is_loss(sales.basis, prices[sales.asset])]] = day
        return sales

    def no_buy(self, day: float, taxes: Taxes) -> Bools:
        """Return which assets were sold at a loss within the wash-sale window."""
        return _is_within_window(self.last_loss_sale, day, taxes)

    def wash_sales(self, shares: Floats, prices: Floats, day: float, taxes: Taxes, window: int) -> Bools:
        """Return which assets, sold in part, would realise a loss within `window` days of a purchase."""
        sales = self.sales(shares, prices, day, taxes)
        shares_at_a_loss = np.where(_is_loss(sales.basis, prices[sales.asset]), sales.shares, 0.0)
        has_loss = self._total(sales.asset, shares_at_a_loss) > 0
        return has_loss & (day - self.last_purchase <= window) & (shares < self.positions * (1 - _DUST))

    def locked_shares(self, prices: Floats, day: float, taxes: Taxes) -> Floats:
        """Return the shares of each asset that the wash-sale window keeps from being sold."""
        if not taxes.wash_days:
            return np.zeros(self.size)
        queue = self.queue(prices, day, taxes)
        return self._total(queue.asset, np.where(queue.is_locked, queue.shares, 0.0))

    def queue(self, prices: Floats, day: float, taxes: Taxes) -> SaleQueue:
        """Return the lots in the order of sale. "least-tax" leaves those of a wash sale until last."""
        basis = self._average_basis() if taxes.method == "average" else self.basis
        price = prices[self.asset]
        is_long_term = day - self.acquired > taxes.long_after_days
        rate = np.where(is_long_term, taxes.long_term, taxes.short_term)
        is_wash = _is_loss(basis, price) & _is_within_window(self.last_purchase, day, taxes)[self.asset]
        if taxes.method == "least-tax":
            order = np.lexsort((self.acquired, rate * (1 - basis / price), is_wash, self.asset))
        else:
            order = np.lexsort((self.acquired, self.asset))
        asset = self.asset[order]
        shares = self.shares[order]
        is_wash = is_wash[order]
        is_locked = is_wash | (_sum_before(asset, is_wash.astype(np.float64)) > 0)
        before = _sum_before(asset, shares)
        return SaleQueue(
            order, asset, shares, before, basis[order], rate[order], is_long_term[order], is_locked
        )

    def _average_basis(self) -> Floats:
        """Return, for each lot, the average basis of its asset."""
        return self._total(self.asset, self.shares * self.basis)[self.asset] / self.positions[self.asset]

    def _total(self, asset: Ints, amounts: Floats) -> Floats:
        return np.bincount(asset, amounts, self.size).astype(np.float64, copy=False)


class TaxPosition(NamedTuple):
    """What a fit needs to plan for tax. Its assets are the columns of the returns."""

    lots: TaxLots
    prices: Floats  # It may be NaN for an asset with no lots.
    wealth: float  # in the money of the prices, so that a lot's weight is shares × price / wealth
    day: float


def _is_loss(basis: Floats, prices: Floats) -> Bools:
    return basis > prices * (1 + _DUST)


def _is_within_window(days: Floats, day: float, taxes: Taxes) -> Bools:
    return (day - days <= taxes.wash_days) & (taxes.wash_days > 0)


def _sum_before(asset: Ints, amounts: Floats) -> Floats:
    """Return the total of the earlier entries of the same asset, where `asset` is sorted.

    Each asset is summed apart, so that a large position cannot round away a small one.
    """
    rank = np.arange(len(asset)) - np.searchsorted(asset, asset)
    table = np.zeros((asset.max(initial=0) + 1, rank.max(initial=0) + 2))
    table[asset, rank + 1] = amounts
    return np.asarray(table.cumsum(axis=1)[asset, rank])
