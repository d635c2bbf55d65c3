"""`TradeList`: orders, with the cash that they leave and the lots that they sell."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class TradeList:
    """Orders, with sales first because they pay for the purchases.

    Attributes
    ----------
    table : a row for each asset held or wanted, with `price`, `shares` held, the `order` in shares (negative
        to sell), its `value` and `cost`, `shares_after`, `weight_after` and `target_weight`. With
        `currencies`, the price is in the `currency` in which the asset trades, and money is in the base.
    cash : what is left after any deposit or withdrawal, the orders and their costs
    lots : with `taxes`, a row for each lot sold: its `asset`, the date `acquired`, the `term`, and the
        `shares`, `basis`, `gain` and estimated `tax`. The last three are NaN for shares that have no lot.
    tax_is_complete : False if an asset is sold of which some shares have no lot
    """

    table: pd.DataFrame
    cash: float
    lots: pd.DataFrame | None = None
    tax_is_complete: bool = True

    @property
    def orders(self) -> pd.Series:
        """Shares to buy, or if negative to sell, for the assets that trade."""
        return self.table["order"][self.table["order"] != 0]

    @property
    def cost(self) -> float:
        return float(self.table["cost"].sum())

    @property
    def tax(self) -> float | None:
        """The estimated tax on the lots sold, negative for a net loss; None without `taxes`."""
        return None if self.lots is None else float(self.lots["tax"].sum())

    def __repr__(self) -> str:
        decimals = dict.fromkeys(self.table, 4) | dict.fromkeys(("shares", "order", "shares_after"), 6)
        table = self.table.round(decimals).to_string(max_rows=60)
        text = f"{table}\ncosts {self.cost:,.2f}, cash left {self.cash:,.2f}"
        if self.tax is None:
            return text
        return f"{text}, estimated tax {self.tax:,.2f}{'' if self.tax_is_complete else ' (incomplete)'}"
