"""An account's orders, as the record that pages and commands show."""

from vbport.accounts.account import Account
from vbport.accounts.trade_list import TradeList
from vbport.report.account_text import AccountLabels, OrderSummary

RISK_FIGURES = ["volatility", "value_at_risk", "cvar"]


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
    )
