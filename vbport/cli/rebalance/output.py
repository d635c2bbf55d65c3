"""Printing the results of `vbport rebalance` as tables, CSV or JSON."""

from typing import Any

import pandas as pd

from vbport.cli.order_output import print_exchange_rates, print_tax, tax_as_json
from vbport.cli.output import Format, note, print_csv, print_json, print_table, print_text
from vbport.cli.parsing import without_none
from vbport.report.account_text import (
    OrderSummary,
    describe_drift,
    describe_exchange_rates,
    describe_orders,
    describe_risk_change,
    describe_tax,
)

_WEIGHT_FORMATS = {
    "before": "z.1%",
    "target": "z.1%",
    "after": "z.1%",
    "drift before": "+z.1%",
    "drift after": "+z.1%",
}
# Each column's heading and format.
_ORDER_COLUMNS = {
    "price": ("price", ",.8g"),
    "currency": ("in", ""),
    "shares": ("held", ",.12g"),
    "order": ("order", "+,.12g"),
    "value": ("value", "+,.2f"),
    "cost": ("cost", ",.2f"),
    "shares_after": ("after", ",.12g"),
}


def print_rebalancing(orders: OrderSummary, output_format: Format) -> None:
    """Print the results on standard output."""
    if output_format is Format.json:
        print_json(_as_json(orders))
    elif output_format is Format.csv:
        sentences = (describe_orders(orders), describe_exchange_rates(orders), describe_tax(orders))
        note(" ".join(filter(None, sentences)))
        print_csv(orders.table.rename(columns={"tax": "estimated_tax"}))
    else:
        _print_tables(orders)


def _print_tables(orders: OrderSummary) -> None:
    cash = pd.DataFrame([orders.cash_weights], ["(cash)"], orders.weights.columns)
    for name, weights in (("asset", orders.weights), ("group", orders.group_weights)):
        if weights is not None:
            shown = pd.concat([weights, cash]).set_axis(list(_WEIGHT_FORMATS), axis=1).rename_axis(name)
            print_table(shown, _WEIGHT_FORMATS, title=f"Weights by {name}")
            print()
    print_text(f"{describe_drift(orders)} {describe_risk_change(orders)}", end="\n\n")
    if len(orders.traded):
        table = orders.traded.filter(list(_ORDER_COLUMNS))
        styles = [_ORDER_COLUMNS[column] for column in table.columns]
        print_table(
            table.set_axis([name for name, _ in styles], axis=1), dict(styles), title="Orders, sales first"
        )
        print()
    print_text(describe_orders(orders).replace("−", "-"))
    print_exchange_rates(orders)
    print_tax(orders)


def _as_json(orders: OrderSummary) -> dict[str, Any]:
    """Return the document of --format json."""
    document = {
        "orders": orders.traded["order"],
        "trades": orders.table.rename(columns={"tax": "estimated_tax"}),
        "wealth_before": orders.wealth_before,
        "deposit": orders.deposit,
        "cost": orders.cost,
        "cash": orders.cash,
    }
    if orders.exchange_rates is not None:
        document["exchange_rates"] = orders.exchange_rates.astype({"date": str})
    optional = without_none(
        currency=orders.labels.currency or None, groups=orders.group_weights, risk=orders.risk
    )
    return document | optional | tax_as_json(orders)
