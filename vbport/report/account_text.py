"""An account's orders as a plain record, and the sentences that describe them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from vbport.report.formatting import format_count, format_number

TAX_REMARK = (
    "Tax figures are estimates for planning, under simple rules that are no country's tax code. A loss "
    "counts as a negative tax, which holds only if there are gains to set it against. No cash "
    "is set aside for tax."
)


class AccountLabels(NamedTuple):
    """What an export says of an account, apart from amounts."""

    names: Mapping[Any, str] = {}  # by asset
    groups: Mapping[Any, str] = {}
    currency: str = ""
    cash_currencies: tuple[str, ...] = ()


class OrderSummary(NamedTuple):
    """An account before and after its orders."""

    table: pd.DataFrame  # that of a `TradeList`, with weight_before, and with taxes each asset's tax
    wealth_before: float
    deposit: float  # negative for a withdrawal
    cash_before: float
    cash: float
    lots: pd.DataFrame | None  # those sold, with taxes
    tax_is_complete: bool
    labels: AccountLabels
    band: float | None = None
    risk: pd.DataFrame | None = None  # before and after × the figures of a risk forecast, over a year
    exchange_rates: pd.DataFrame | None = None  # foreign currencies × the rate for one of the base, and date

    @property
    def wealth(self) -> float:
        """The account's value after the deposit, of which the new weights are fractions."""
        return self.wealth_before + self.deposit

    @property
    def traded(self) -> pd.DataFrame:
        return self.table[self.table["order"] != 0]

    @property
    def cost(self) -> float:
        return float(self.table["cost"].sum())

    @property
    def tax(self) -> float | None:
        return None if self.lots is None else float(self.lots["tax"].sum())

    @property
    def weights(self) -> pd.DataFrame:
        """Each asset's weight before and after, its target, and its drift from that; largest target first."""
        columns = ["weight_before", "target_weight", "weight_after"]
        weights = self.table[columns].sort_values(columns[1::-1], ascending=False, kind="stable")
        return weights.assign(
            drift_before=weights["weight_before"] - weights["target_weight"],
            drift_after=weights["weight_after"] - weights["target_weight"],
        )

    @property
    def cash_weights(self) -> list[float]:
        """The same columns for cash."""
        before = self.cash_before / self.wealth_before
        target = 1 - float(self.table["target_weight"].sum())
        after = self.cash / self.wealth
        return [before, target, after, before - target, after - target]

    @property
    def group_weights(self) -> pd.DataFrame | None:
        """The same columns by group, or None if there are not two groups."""
        weights = self.weights
        groups = [self.labels.groups.get(asset) or "Not classified" for asset in weights.index]
        if len(set(groups) - {"Not classified"}) < 2:
            return None
        return weights.groupby(pd.Index(groups, name="group"), sort=False).sum()

    def money(self, amount: float) -> str:
        """Format an amount, with the account's currency where that is known."""
        number = format_number(abs(amount), ",.2f")
        sign = "−" if amount <= -0.005 else ""
        currency = self.labels.currency
        return f"{sign}{currency}{number}" if len(currency) < 2 else f"{sign}{number} {currency}"


def describe_orders(orders: OrderSummary) -> str:
    """Say what the account is worth, how many orders it needs, what they cost, and what cash they leave."""
    text = f"The account, worth {orders.money(orders.wealth_before)}"
    if orders.deposit:
        kind = "deposit" if orders.deposit > 0 else "withdrawal"
        text += f" before a {kind} of {orders.money(abs(orders.deposit))}"
    if orders.traded.empty:
        return f"{text}, needs no orders."
    return (
        f"{text}, needs {format_count(len(orders.traded), 'order')}. Trading costs "
        f"{orders.money(orders.cost)}, and leaves {orders.money(orders.cash)} in cash."
    )


def describe_exchange_rates(orders: OrderSummary) -> str:
    """State the exchange rates and their dates, or return "" if nothing was converted."""
    if orders.exchange_rates is None:
        return ""
    parts = []
    for date, rates in orders.exchange_rates.groupby("date")["rate"]:
        quotes = " and ".join(f"{rate:,.6g} {code}" for code, rate in rates.items())
        parts.append(f"{quotes}, as of {date:%Y-%m-%d}")
    return f"Exchange rates for 1 {orders.labels.currency}: {'; '.join(parts)}."


def describe_lot_currency(orders: OrderSummary) -> str:
    """Name the currency of the lots' figures, or return "" if it is not known."""
    if len(orders.labels.currency) < 2:
        return ""
    text = f"The cost basis, gain and tax are in {orders.labels.currency}"
    if orders.exchange_rates is None:
        return f"{text}."
    return f"{text}, with each basis at the exchange rate on the day of its purchase."


def describe_drift(orders: OrderSummary) -> str:
    """Say how far the weights are from their targets, before and after."""
    weights = orders.weights
    if weights.empty:
        return "The account holds nothing but cash."
    before = weights["drift_before"].abs()
    text = f"The largest drift from a target is {100 * before.max():.1f} points, in {before.idxmax()}"
    if orders.band is not None and before.max() <= orders.band + 1e-12:
        only = ", so only the flow of money is traded" if orders.deposit else ""
        text += f". That is within the band of {100 * orders.band:g} points{only}"
    if orders.traded.empty:
        return f"{text}."
    return f"{text}. After the orders it is {100 * weights['drift_after'].abs().max():.1f}."


def describe_tax(orders: OrderSummary) -> str:
    """State the estimated tax, or that sales have no estimate. Return "" if there is nothing to say."""
    is_sale = orders.table["order"] < 0
    if orders.lots is None or orders.tax is None:
        return "The sales may be taxed: no tax is estimated here." if is_sale.any() else ""
    if orders.lots.empty:
        return "Nothing is sold, so the estimated tax is 0."
    if orders.lots["tax"].isna().all():
        return "The tax cannot be estimated: the cost or the date of what is sold is not known."
    gain = float(orders.lots["gain"].sum())
    text = (
        f"The sales realise a net {'gain' if gain >= 0 else 'loss'} of {orders.money(abs(gain))}, and the "
        f"estimated tax is {orders.money(orders.tax)}."
    )
    return text if orders.tax_is_complete else f"{text} That is incomplete: some shares have no known lot."


def describe_risk_change(orders: OrderSummary) -> str:
    """Say how the forecast volatility changes, or return "" if there is no forecast."""
    if orders.risk is None:
        return ""
    before, after = orders.risk["volatility"]
    return f"The volatility forecast for the next year goes from {before:.1%} to {after:.1%}."
