"""From the flags of orders to the keywords of `orders`, and from exports to an account's lots and labels."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vbport.accounts.lot_table import check_date
from vbport.accounts.taxes import Taxes
from vbport.cli.asset_lists import load_asset_list
from vbport.cli.currency_flags import CurrencyFlags
from vbport.cli.data_files import load_group_members, match_assets
from vbport.cli.order_flags import OrderFlags
from vbport.cli.output import note
from vbport.cli.returns_source import ReturnsSource
from vbport.data.csv_export import to_csv
from vbport.data.reading.holdings.read import Holdings
from vbport.errors import OptionError
from vbport.report.account_text import AccountLabels, OrderSummary
from vbport.support.files import atomic_write
from vbport.support.options import check_number


def stated_date(flags: CurrencyFlags | OrderFlags) -> pd.Timestamp | None:
    """Return the date of --date, if it is given."""
    return None if flags.date is None else check_date("--date", flags.date)


def order_keywords(
    flags: OrderFlags,
    source: ReturnsSource,
    assets: pd.Index,
    taxes: Taxes | None,
    exports: tuple[Holdings, ...],
) -> dict[str, Any]:
    """Return the keywords deposit, band, fractional and date. With `taxes`, note what they rest on."""
    fractional: Any = flags.fractional
    if flags.fractional_list and not fractional:
        fractional = load_asset_list("--fractional-list", flags.fractional_list, source, assets)
    if flags.band is not None and 1 <= flags.band <= 100:
        raise OptionError(
            f"--band is {flags.band:g}. For {flags.band:g}% of wealth, give {flags.band / 100:g}."
        )
    if flags.band is not None:
        check_number("band", flags.band, at_least=0, below=1)
    date = stated_date(flags)
    if taxes is None and date is not None and source.load_currencies(assets) is None:
        raise OptionError(
            "--date is for tax and exchange rates. Add --short-term and --long-term, or --base."
        )
    if taxes is not None:
        date = date or pd.Timestamp.today().normalize()
        note(f"Tax is estimated for a trade on {date:%Y-%m-%d}, under no country's tax code.")
        for export in exports:
            for text in export._lot_notes:
                note(text)
    return {"deposit": flags.flow, "band": flags.band, "fractional": fractional, "date": date}


def lots_of_exports(exports: list[Holdings], shares: pd.Series, prices: pd.Series) -> pd.DataFrame | None:
    """Return the exports' lots of these `shares`, with each basis in the unit of `prices`."""
    # Where one export is short of what another holds, the lots do not make up the position.
    shorts = [
        asset
        for export in exports
        if export.shares is not None
        for asset in export.shares.index[export.shares < 0]
    ]
    held = shares.index[shares > 0].difference(shorts, sort=False)
    tables = []
    for export in exports:
        if export.lots is None:
            continue
        spellings = match_assets(held, pd.Index(export.lots["asset"].unique()))
        lots = export.lots[export.lots["asset"].isin(list(spellings))]
        assets = lots["asset"].map(spellings)
        basis = lots["basis"].to_numpy()
        if export.prices is not None:
            # The export may quote in pence or in percent of par where the prices do not, or the reverse.
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = prices.reindex(assets).to_numpy() / export.prices[lots["asset"]].to_numpy()
                basis = basis * 100.0 ** np.nan_to_num(np.log10(ratios) / 2).round().clip(-1, 1)
        tables.append(lots.assign(asset=assets, basis=basis))
    tables = [table for table in tables if len(table)]
    return pd.concat(tables, ignore_index=True) if tables else None


def account_labels(
    exports: tuple[Holdings, ...], groups: str | None, source: ReturnsSource, assets: pd.Index
) -> AccountLabels:
    """Return the exports' names and one currency, and the groups of --groups or else their asset classes."""
    names: dict[Any, str] = {}
    group_of: dict[Any, str] = {}
    for export in exports:
        names |= export._names
        group_of |= export._classes
    if groups is not None:
        members = load_group_members(groups, source, assets)
        group_of = {asset: group for group, listed in members.items() for asset in listed}
    currencies = {export._currency for export in exports}
    cash_currencies = tuple(
        code for export in exports for amount, code in export._balances if amount and len(code) == 3
    )
    return AccountLabels(names, group_of, currencies.pop() if len(currencies) == 1 else "", cash_currencies)


def save_orders(orders: OrderSummary, path: Path) -> None:
    """Write a row for each order, sales first."""
    table = orders.traded
    columns = {
        "side": np.where(table["order"] > 0, "buy", "sell"),
        "shares": table["order"].abs(),
        **table.filter(["price", "currency"]),
        "value": table["value"].abs().round(2),
        "cost": table["cost"].round(2),
    }
    if "tax" in table:
        columns["estimated_tax"] = table["tax"].round(2)
    with atomic_write(path) as scratch:
        scratch.write_text(to_csv(pd.DataFrame(columns)), encoding="utf-8", newline="")
