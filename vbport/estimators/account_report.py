"""An account's orders, as the record that pages and commands show."""

import pandas as pd

from vbport.accounts.account import Account
from vbport.accounts.trade_list import TradeList
from vbport.data.currencies import unit_values
from vbport.data.exchange_rates import main_unit
from vbport.report.account_text import AccountLabels, OrderSummary
from vbport.support.warning import collect_warnings

RISK_FIGURES = ["volatility", "value_at_risk", "cvar", "expected_return"]


def summarize_orders(
    account: Account,
    trades: TradeList,
    labels: AccountLabels | None = None,
    deposit: float = 0.0,
    band: float | None = None,
) -> OrderSummary:
    """Return the summary of an account's `trades`, which were made with this deposit and band."""
    labels = labels or AccountLabels()
    if account.currencies is not None:
        labels = labels._replace(currency=account.currencies.base)
    table = trades.table.assign(weight_before=account.weights.reindex(trades.table.index, fill_value=0.0))
    if trades.lots is not None:
        by_asset = trades.lots.groupby("asset", sort=False)["tax"].sum(min_count=1)
        table["tax"] = by_asset.reindex(table.index, fill_value=0.0)
    return OrderSummary(
        table,
        account.wealth,
        deposit,
        account.cash,
        trades.cash,
        trades.lots,
        trades.tax_is_complete,
        labels,
        band,
        exchange_rates=_exchange_rates(account, [*table.get("currency", ()), *labels.cash_currencies]),
    )


def _exchange_rates(account: Account, codes: list[str]) -> pd.DataFrame | None:
    """Return each foreign currency's `rate`, in units for one of the base, and its `date`; or None."""
    currencies = account.currencies
    if currencies is None:
        return None
    base = main_unit(currencies.base)[0]
    foreign = sorted({main_unit(code)[0] for code in codes} - {base})
    if not foreign:
        return None
    with collect_warnings():  # The valuation has drawn the same.
        rates = 1 / unit_values(currencies, foreign, account._rate_date)
    dates = []
    for code in foreign:
        published = [currencies._rates.last_published(each, account._rate_date) for each in (code, base)]
        dates.append(min(day for day in published if day is not None))
    return pd.DataFrame({"rate": rates, "date": dates}, pd.Index(foreign, name="currency"))
