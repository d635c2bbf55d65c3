"""Printing an account's orders and their tax, for `rebalance` and `allocate`."""

from typing import Any

from vbport.cli.output import print_table, print_text
from vbport.report.account_text import (
    OrderSummary,
    describe_exchange_rates,
    describe_lot_currency,
    describe_tax,
)

_LOT_FORMATS = {"shares": ",.10g", "basis": ",.2f", "gain": "+,.2f", "estimated tax": ",.2f"}


def print_exchange_rates(orders: OrderSummary) -> None:
    """Print the exchange rates and their dates, if anything was converted."""
    if orders.exchange_rates is not None:
        print_text(describe_exchange_rates(orders))


def print_tax(orders: OrderSummary) -> None:
    """Print the lots that are sold and their estimated tax, or how to get it."""
    text = describe_tax(orders).replace("−", "-")
    if orders.lots is None and text:
        text += " For an estimate, add --short-term and --long-term."
    if orders.lots is not None and len(orders.lots):
        lots = orders.lots.set_index("asset").rename(columns={"tax": "estimated tax"})
        lots["acquired"] = lots["acquired"].dt.strftime("%Y-%m-%d").fillna("unknown")
        print()
        print_table(lots, _LOT_FORMATS, title="Lots sold")
        print()
        text = f"{describe_lot_currency(orders)} {text}".strip()
    if text:
        print_text(text)


def tax_as_json(orders: OrderSummary) -> dict[str, Any]:
    """Return the keys of --format json on tax, if it was estimated."""
    if orders.lots is None:
        return {}
    dates = orders.lots["acquired"].dt.strftime("%Y-%m-%d")
    return {
        "estimated_tax": orders.tax,
        "tax_is_complete": orders.tax_is_complete,
        "lots": orders.lots.assign(acquired=dates).to_dict("records"),
    }
