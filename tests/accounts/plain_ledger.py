"""A tax ledger written plainly, one lot at a time, against which the arrays are checked."""

from collections import defaultdict
from dataclasses import dataclass


@dataclass
class PlainLot:
    shares: float
    basis: float
    acquired: int


class PlainLedger:
    def __init__(self, taxes):
        self.taxes = taxes
        self.lots = defaultdict(list)  # by asset, oldest first
        self.purchases = defaultdict(list)
        self.loss_sales = defaultdict(list)

    def held(self, asset):
        return sum(lot.shares for lot in self.lots[asset])

    def rate(self, lot, day):
        is_long = day - lot.acquired > self.taxes.long_after_days
        return self.taxes.long_term if is_long else self.taxes.short_term

    def is_recent(self, days, day):
        return self.taxes.wash_days > 0 and any(day - each <= self.taxes.wash_days for each in days)

    def is_wash(self, asset, lot, price, day):
        return lot.basis > price and self.is_recent(self.purchases[asset], day)

    def in_order(self, asset, price, day):
        lots = self.lots[asset]
        if self.taxes.method == "average" and lots:
            average = sum(lot.shares * lot.basis for lot in lots) / self.held(asset)
            for lot in lots:
                lot.basis = average
        if self.taxes.method != "least-tax":
            return list(lots)

        def rank(lot):
            return self.is_wash(asset, lot, price, day), self.rate(lot, day) * (1 - lot.basis / price)

        return sorted(lots, key=rank)

    def sellable(self, asset, price, day):
        total = 0.0
        for lot in self.in_order(asset, price, day):
            if self.is_wash(asset, lot, price, day):
                break
            total += lot.shares
        return total

    def buy(self, asset, shares, price, day):
        self.lots[asset].append(PlainLot(shares, price, day))
        self.purchases[asset].append(day)

    def sell(self, asset, shares, price, day):
        """Sell, and return the gain and the tax."""
        gain = 0.0
        tax = 0.0
        for lot in self.in_order(asset, price, day):
            sold = min(lot.shares, shares)
            if sold < 1e-9:
                continue
            gain += sold * (price - lot.basis)
            tax += sold * (price - lot.basis) * self.rate(lot, day)
            if lot.basis > price:
                self.loss_sales[asset].append(day)
            lot.shares -= sold
            shares -= sold
        self.lots[asset] = [lot for lot in self.lots[asset] if lot.shares > 1e-9]
        return gain, tax
