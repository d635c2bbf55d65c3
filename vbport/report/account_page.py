"""The page of an account's orders, for its owner. An allocation's report includes the same sections."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from vbport.report import account_text
from vbport.report.account_text import OrderSummary
from vbport.report.formatting import TableColumn
from vbport.report.html import collapsible_table, container, element, list_notes, table, write_document

_ROWS_IN_VIEW = 60
_LOTS_IN_VIEW = 20
# In each table, the first columns are those that must fit a phone.
_WEIGHTS = {
    "weight_before": TableColumn("Now"),
    "weight_after": TableColumn("After"),
    "target_weight": TableColumn("Target"),
    "drift_after": TableColumn("Drift after", spec="+.1%"),
    "drift_before": TableColumn("Drift now", spec="+.1%"),
    "name": TableColumn("Name", spec=""),
}
_ORDERS = {
    "order": TableColumn("Shares to trade", spec="+,.12g"),
    "value": TableColumn("Value", spec="+,.2f"),
    "tax": TableColumn("Estimated tax", spec=",.2f"),
    "price": TableColumn("Price", spec=",.2f"),
    "currency": TableColumn("Price in", spec=""),
    "cost": TableColumn("Cost", spec=",.2f"),
    "shares_after": TableColumn("Shares after", spec=",.12g"),
    "weight_after": TableColumn("Weight after", spec=".2%"),
    "target_weight": TableColumn("Target", spec=".2%"),
    "name": TableColumn("Name", spec=""),
}
_LOTS = {
    "shares": TableColumn("Shares", spec=",.10g"),
    "gain": TableColumn("Gain", spec="+,.2f"),
    "tax": TableColumn("Estimated tax", spec=",.2f"),
    "acquired": TableColumn("Bought", spec=""),
    "term": TableColumn("Term", spec=""),
    "basis": TableColumn("Cost of a share", spec=",.2f"),
}
_RISKS = {
    "volatility": TableColumn("Volatility"),
    "value_at_risk": TableColumn("Loss exceeded 1 year in 20"),
    "cvar": TableColumn("Average loss in those years"),
}


def write_account_page(title: str, orders: OrderSummary, notes: Sequence[str], path: Path) -> None:
    """Write the page of a rebalancing."""
    findings = (account_text.describe_drift(orders), *account_findings(orders))
    parts = (
        element("h1", title),
        container("div", (element("p", text) for text in findings), "finding"),
        *account_sections(orders),
        *list_notes("Notes and warnings", notes),
        element("footer", "Made with vbport. Prices move, so check each order before it is placed."),
    )
    write_document(path, title, parts)


def account_findings(orders: OrderSummary) -> list[str]:
    """Return the sentences on the orders, their tax and the risk."""
    describers = (
        account_text.describe_orders,
        account_text.describe_exchange_rates,
        account_text.describe_tax,
        account_text.describe_risk_change,
    )
    return [text for text in (describe(orders) for describe in describers) if text]


def account_sections(orders: OrderSummary) -> Iterator[str]:
    """Yield the sections on the orders, the lots sold, and the weights and risk before and after."""
    yield from _orders(orders)
    yield from _lots(orders)
    yield from _before_and_after(orders)
    yield from _risk(orders)


def _with_names(frame: pd.DataFrame, orders: OrderSummary) -> pd.DataFrame:
    names = [orders.labels.names.get(asset, "") for asset in frame.index]
    return frame.assign(name=names) if any(names) else frame


def _orders(orders: OrderSummary) -> Iterator[str]:
    yield element("h2", "Orders")
    trades = _with_names(orders.traded, orders)
    if trades.empty:
        yield element("p", account_text.describe_orders(orders))
        return
    columns = {name: column for name, column in _ORDERS.items() if name in trades}
    if trades["price"].min() < 1:
        columns["price"] = TableColumn("Price", spec=",.6g")
    yield from collapsible_table(trades, "Asset", columns, _ROWS_IN_VIEW)
    remarks = ["In whole shares."] if (trades["order"] % 1 == 0).all() else []
    if (trades["order"] < 0).any():
        remarks.append("Sales have a minus sign, and come first, since they pay for the purchases.")
    if len(orders.labels.currency) > 1:
        remarks.append(f"Money is in {orders.labels.currency}.")
    yield element("p", " ".join(remarks), "aside")


def _lots(orders: OrderSummary) -> Iterator[str]:
    if orders.lots is None or orders.lots.empty:
        return
    lots = orders.lots.set_index("asset")
    lots["acquired"] = lots["acquired"].dt.strftime("%Y-%m-%d").fillna("unknown")
    yield element("h2", "Lots sold, and estimated tax")
    yield from collapsible_table(lots, "Asset", _LOTS, _LOTS_IN_VIEW)
    remark = f"{account_text.describe_lot_currency(orders)} {account_text.TAX_REMARK}"
    yield element("p", remark.strip(), "aside")


def _before_and_after(orders: OrderSummary) -> Iterator[str]:
    yield element("h2", "Before and after")
    cash = pd.DataFrame([orders.cash_weights], ["Cash"], orders.weights.columns)
    for title, weights in (("Group", orders.group_weights), ("Asset", orders.weights)):
        if weights is not None:
            shown = pd.concat([weights.set_axis(weights.index.to_flat_index()), cash])
            shown = _with_names(shown, orders) if title == "Asset" else shown
            columns = {name: column for name, column in _WEIGHTS.items() if name in shown}
            yield from collapsible_table(shown, title, columns, _ROWS_IN_VIEW)
    yield element(
        "p", "Weights are shares of the account's value. Drift is the weight less its target.", "aside"
    )


def _risk(orders: OrderSummary) -> Iterator[str]:
    if orders.risk is not None:
        yield element("h2", "Risk before and after")
        yield table(orders.risk, "Over the next year", _RISKS)
        before, after = orders.risk["expected_return"]
        remark = (
            f"The losses assume a return of {before:z.1%} a year now, with compounding, and {after:z.1%} "
            "after the orders. These are forecasts from past returns, and losses can be larger."
        )
        yield element("p", remark, "aside")
