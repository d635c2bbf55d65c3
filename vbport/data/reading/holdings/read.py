"""Reading a broker's or a fund's export into shares, weights and cash."""

import math
import os
import sys
from collections.abc import Callable, Container, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.reading.files.sources import File, refuse_on_memory_error
from vbport.data.reading.holdings import cash as money
from vbport.data.reading.holdings import descriptions, detection, reconciliation
from vbport.data.reading.holdings.duplicates import drop_duplicates
from vbport.data.reading.holdings.header_vocabulary import is_quantity_header
from vbport.data.reading.holdings.identifiers import KnownNames, asset_keys, check_aliases
from vbport.data.reading.holdings.plain_lists import EXPECTED_CONTENT, open_single_file
from vbport.data.reading.holdings.positions import DERIVATIVE, NO_QUANTITY, PENDING, parse_positions
from vbport.data.reading.holdings.records import (
    FORMAT_REMEDY,
    HEADER,
    ExportRow,
    ExportTable,
    PositionRow,
    group_by,
    is_close,
)
from vbport.data.reading.holdings.snapshots import check_one_date
from vbport.data.reading.holdings.tax_lots import read_lots
from vbport.data.reading.holdings.unused_rows import describe_rows, list_by_reason
from vbport.data.reading.holdings.weights import describe_weight_mismatches, read_weights
from vbport.data.reading.messages import count_noun, warn
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.tables.formats import read_cells
from vbport.errors import DataError
from vbport.support.options import list_names


@dataclass(frozen=True, eq=False, repr=False)
class Holdings:
    """What an export says is held. Each attribute but `set_aside` is None if the file does not have it.

    Attributes
    ----------
    shares : by asset, summed over accounts and lots; negative for a short position
    weights : by asset, as decimals; cash has no row, so they may add up to less than 1
    cash : balances and sweep funds together
    set_aside : every row that was not used, apart from headers, with its `place`, `reason` and `text`
    prices : by asset, as the export quotes them, perhaps in pence or percent of par; NaN where it has none
    values : the export's market values, summed by asset and negative for a short; NaN where it has none
    currencies : the currency of the price, for each asset that the export gives one
    lots : the tax lots, with `asset`, `shares`, the `basis` of a share in the unit of its price, and the date
        `acquired`. A basis or a date that the export leaves open is missing.
    """

    shares: pd.Series | None
    weights: pd.Series | None
    cash: float | None
    set_aside: pd.DataFrame
    prices: pd.Series | None = None
    values: pd.Series | None = None
    # The warnings about figures of the export that contradict each other.
    _discrepancies: tuple[str, ...] = ()
    currencies: pd.Series | None = None
    lots: pd.DataFrame | None = None
    _lot_notes: tuple[str, ...] = ()  # what a user of the lots should know
    # For a page: each asset's full name and class, and the currency of the whole export if it has just one.
    _names: Mapping[Hashable, str] = field(default_factory=dict)
    _classes: Mapping[Hashable, str] = field(default_factory=dict)
    _currency: str = ""
    # The rest is for converting to a base currency: each balance and value with its currency, where stated.
    _balances: tuple[tuple[float, str], ...] = ()
    _value_currencies: Mapping[Hashable, str] = field(default_factory=dict)
    _states_weights: bool = False

    def __repr__(self) -> str:
        table = pd.DataFrame({s.name: s for s in (self.shares, self.weights) if s is not None})
        cash = "no cash stated" if self.cash is None else f"cash {self.cash:,.2f}"
        return f"{table.to_string(max_rows=60)}\n{cash}, {count_noun(len(self.set_aside), 'row')} set aside"


def read_holdings(
    path: str | os.PathLike[str],
    *,
    aliases: Mapping[Any, Any] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    quiet: bool = False,
) -> Holdings:
    """Read positions and cash from a broker's or a fund's export, as it was downloaded.

    An asset is keyed by its ticker, else its ISIN or CUSIP, else its name. No quantity is ever guessed, and
    no two currencies are added up. A DataWarning names figures of the file that contradict each other.

    Parameters
    ----------
    path : a file in any format that `read_returns` takes
    aliases : {a ticker, code or name in the file: the asset's name in the returns}
    decimal : "." or ","
    encoding : the encoding of a text file, such as "cp1250"
    quiet : do not say on standard error what was understood and set aside

    Returns
    -------
    shares, weights : Series by asset, the weights as decimals; None if the file does not state them
    cash : money, or None
    set_aside : a table of the rows that were not used, with the reason for each
    prices, values : the export's own prices and market values, as Series by asset; None if it has none
    lots : a table of tax lots for `Account`, or None if the export has no cost basis
    currencies : the currency of each price, as `Currencies` takes them; None if the export states none

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("held.csv").write_text("Symbol,Quantity\\nAAA,10\\nBBB,5")
    >>> read_holdings("held.csv", quiet=True).shares.to_dict()
    {'AAA': 10.0, 'BBB': 5.0}
    """
    return read_holdings_for_assets(
        (), path, aliases, ReadOptions(decimal=decimal, encoding=encoding), quiet
    )[0]


@refuse_on_memory_error
def read_holdings_for_assets(
    assets: Container[str],
    path: str | os.PathLike[str],
    aliases: Any,
    options: ReadOptions,
    quiet: bool = False,
    *,
    will_convert: bool = False,
) -> tuple[Holdings, bool]:
    """Read as `read_holdings` does, keying a row by whichever of its names is in `assets`.

    Also return whether the file is primarily a list of weights. If the caller `will_convert` it, several
    currencies draw no warning.
    """
    names = KnownNames(check_aliases(aliases), assets)
    file = open_single_file(path)
    rows, tables, chosen = _find_tables(file, options)
    entries = [entry for table in chosen for entry in parse_positions(table, rows, options.decimal, names)]
    check_one_date(entries, rows)
    entries = drop_duplicates(entries)
    by_table = group_by(entries, lambda entry: entry.table)
    balances = [balance for found in by_table for balance in money.table_balances(found)]
    notes = reconciliation.totals_in_notes(rows, chosen[0], options.decimal)
    balances, discrepancies = reconciliation.reconcile_cash(balances, entries, chosen, notes)
    balances = balances or money.summary_balances(rows, tables, len(by_table), options.decimal)
    positions = [entry for entry in entries if not entry.is_cash]
    if not positions and not balances:
        raise DataError(f"{file.name}: no row has an asset and a number. {FORMAT_REMEDY}")

    keys = asset_keys(positions, names)
    shares = _sum_by_asset(keys, [entry.shares for entry in positions], "shares", file.name)
    weights = None
    if positions:
        weights = _sum_by_asset(keys, read_weights(positions, entries), "weight", file.name)
    if shares is not None:
        _check_are_shares(shares, chosen[0].label("shares"), len(chosen[0].columns), file.name)
    if shares is not None and not will_convert:
        _warn_of_currencies(positions, balances, file.name)
    discrepancies += reconciliation.describe_value_mismatches(positions)
    # One fault would often show in several totals.
    if not discrepancies:
        discrepancies += reconciliation.describe_total_mismatches(entries, balances, chosen)
    if not discrepancies:
        discrepancies += reconciliation.describe_account_value_mismatches(entries, balances, notes)
    if weights is not None:
        discrepancies += describe_weight_mismatches(entries)
    cash = money.total_cash(balances, will_convert=will_convert)
    if not math.isfinite(cash or 0.0):
        raise DataError(f"{file.name}: the cash is too large to add up. Correct it.")

    unused = [row for row in rows if row.reason not in ("", HEADER)]
    for reason in (PENDING, DERIVATIVE, NO_QUANTITY):
        if found := [row for row in unused if row.reason == reason]:
            warn(f"{file.name}: left out as {reason}: {describe_rows(found)}.")
    for message in discrepancies:
        warn(message)
    listed = [(row.locate(), row.reason, ", ".join(row.filled)) for row in unused]
    set_aside = pd.DataFrame(listed, columns=["place", "reason", "text"])
    prices = _figure_by_asset(keys, positions, _average_price, "price")
    values = _figure_by_asset(keys, positions, _total_value, "value")
    holdings = Holdings(shares, weights, cash, set_aside, prices, values, tuple(discrepancies))
    quoted = _currency_by_asset(keys, positions, _price_currency)
    lots = read_lots(keys, positions, chosen, rows, options.decimal)
    holdings = replace(
        holdings,
        lots=lots.table,
        _lot_notes=tuple(f"{file.name}: {text}" for text in lots.notes),
        _names=descriptions.asset_names(keys, positions),
        _classes=descriptions.asset_classes(keys, positions),
        _currency=descriptions.only_currency(entries),
        currencies=pd.Series(quoted, name="currency").rename_axis("asset") if quoted else None,
        _balances=tuple((balance.amount, balance.currency) for balance in balances),
        _value_currencies=_value_currencies(keys, positions, entries),
        _states_weights=any(entry.weight is not None for entry in positions),
    )
    if not quiet:
        print(_summarise(file.name, holdings, len(set(keys)), unused), file=sys.stderr)
    if weights is None:
        return holdings, False
    return holdings, shares is None or (cash is None and _leads_with_weights(entries))


def _find_tables(
    file: File, options: ReadOptions
) -> tuple[list[ExportRow], list[ExportTable], list[ExportTable]]:
    """Return an export's rows, all its tables, and those of them that list positions."""
    cells_by_sheet = read_cells(file, options, EXPECTED_CONTENT, detection.choose_separator)
    sheets = {name: detection.list_rows(cells) for name, cells in cells_by_sheet.items()}
    sheets = {name: found for name, found in sheets.items() if found}
    rows = [row for found in sheets.values() for row in found]
    if not rows:
        raise DataError(f"{file.name}: the file is empty. It needs {EXPECTED_CONTENT}.")
    tables = [table for name, found in sheets.items() for table in detection.split_tables(found, name)]
    chosen = detection.choose_tables(tables)
    if not chosen and len(sheets) > 1:
        raise DataError(
            f"{file.name}: none of the sheets {list_names(sheets)} lists positions. {FORMAT_REMEDY}"
        )
    return rows, tables, chosen or [detection.plain_list_table(rows)]


def _figure_by_asset(
    keys: list[Hashable],
    positions: list[PositionRow],
    combine: Callable[[list[PositionRow]], float],
    name: str,
) -> pd.Series | None:
    """Combine each asset's rows into one figure. Return None if no asset has it."""
    rows_by_asset: dict[Hashable, list[PositionRow]] = {}
    for key, entry in zip(keys, positions, strict=True):
        rows_by_asset.setdefault(key, []).append(entry)
    figures = list(map(combine, rows_by_asset.values()))
    if all(map(math.isnan, figures)):
        return None
    return pd.Series(figures, pd.Index(list(rows_by_asset), name="asset"), float, name)


def _currency_by_asset(
    keys: list[Hashable], positions: list[PositionRow], currency_of: Callable[[PositionRow], str]
) -> dict[Hashable, str]:
    """Return the currency of each asset whose rows all state the same."""
    found: dict[Hashable, set[str]] = {}
    for key, entry in zip(keys, positions, strict=True):
        found.setdefault(key, set()).add(currency_of(entry))
    return {key: min(codes) for key, codes in found.items() if len(codes) == 1 and "" not in codes}


def _price_currency(entry: PositionRow) -> str:
    """Return the currency of a row's price, or "" for a bare $ or for a sign that may be the account's."""
    if entry.currency == "$":
        return ""
    if "currency" in entry.table.columns or entry.currency != entry.value_currency:
        return entry.currency
    is_unconverted = is_close((entry.shares or 0.0) * (entry.price or 0.0), entry.value or 0.0, 0.002)
    return entry.currency if is_unconverted else ""


def _value_currencies(
    keys: list[Hashable], positions: list[PositionRow], entries: list[PositionRow]
) -> dict[Hashable, str]:
    """Return the currency of each asset's value, where the export states it or leaves it unconverted."""

    def currency_of(entry: PositionRow) -> str:
        if entry.value is None or entry.value_currency == "base":
            return ""
        if entry.value_currency or are_converted:
            return entry.value_currency
        # A value that is not shares × price has been converted, to a currency that is not named.
        is_local = entry.price is None or is_close((entry.shares or 0.0) * entry.price, entry.value, 0.002)
        return entry.currency if is_local else ""

    are_converted = money.values_are_converted(entries)
    return _currency_by_asset(keys, positions, currency_of)


def _average_price(rows: list[PositionRow]) -> float:
    """Return one asset's price, averaged over its rows by quantity. NaN if their currencies differ."""
    if len(rows) == 1:
        return math.nan if rows[0].price is None else rows[0].price
    priced = [(entry.price, abs(entry.shares or 0.0)) for entry in rows if entry.price is not None]
    if not priced or len({entry.currency for entry in rows} - {""}) > 1:
        return math.nan
    quantity = sum(shares for _, shares in priced)
    if not quantity or len({price for price, _ in priced}) == 1:
        return priced[0][0]
    return sum(price * shares for price, shares in priced) / quantity


def _total_value(rows: list[PositionRow]) -> float:
    """Return one asset's market value. NaN if a row lacks its value, or their currencies differ."""
    if any(entry.value is None for entry in rows) or (len(rows) > 1 and not money.is_one_currency(rows)):
        return math.nan
    # A short position may be marked only in a column of sides.
    return sum(-abs(e.value or 0.0) if (e.shares or 0.0) < 0 else e.value or 0.0 for e in rows)


def _leads_with_weights(entries: list[PositionRow]) -> bool:
    """Return whether the table has a plain `weight` column, beside a count that is not plainly `shares`."""
    table = entries[0].table
    is_plain = entries[0].weight_has_percent_sign or abs(sum(entry.weight or 0.0 for entry in entries)) <= 10
    return (
        is_plain
        and is_quantity_header(table.label("weight"))
        and not is_quantity_header(table.label("shares"))
    )


def _sum_by_asset(keys: list[Hashable], sizes: list[float | None], name: str, file: str) -> pd.Series | None:
    """Add up the rows' amounts by asset; None if any row lacks its amount."""
    if None in sizes:
        return None
    totals: dict[Hashable, float] = {}
    for key, size in zip(keys, sizes, strict=True):
        amount = size or 0.0
        # Rounding keeps 0.1 + 0.2 shares at 0.3.
        totals[key] = float(f"{totals[key] + amount:.15g}") if key in totals else amount
    series = pd.Series(list(totals.values()), pd.Index(list(totals), name="asset"), float, name)
    if not np.isfinite(series).all():
        raise DataError(f"{file}: the amounts are too large to add up. Correct them.")
    return series


def _check_are_shares(shares: pd.Series, header: str, columns: int, name: str) -> None:
    """Refuse fractions that add up to 1 or less under a vague header or none: they may be weights."""
    are_fractions = (shares % 1 != 0).any() and shares.sum() < 1.01
    if are_fractions and columns <= 3 and header.casefold() in ("", "position", "holding", "holdings"):
        raise detection.ambiguous_amounts_error(name, header)


def _warn_of_currencies(positions: list[PositionRow], balances: list[money.CashBalance], name: str) -> None:
    """Warn if the positions and the cash are in more than one currency."""
    quoted = money.distinct_currencies(entry.currency for entry in positions)
    in_cash = money.distinct_currencies(balance.currency for balance in balances if balance.amount)
    cash_currency = in_cash[0] if len(in_cash) == 1 and in_cash != ["base"] else ""
    currencies = money.distinct_currencies([*quoted, cash_currency])
    if len(currencies) > 1:
        cash = f", and the cash is in {cash_currency}" if cash_currency else ""
        warn(
            f"{name}: the currencies differ. Positions are quoted in {', '.join(quoted)}{cash}. "
            "Value the shares at prices in one currency, that of the cash, or convert them (--base, --rates)."
        )


def _summarise(name: str, holdings: Holdings, assets: int, unused: list[ExportRow]) -> str:
    """Return the summary of what was read, and of the rows that were set aside."""
    sizes = {"shares": holdings.shares, "weights": holdings.weights}
    kinds = " and ".join(kind for kind, series in sizes.items() if series is not None)
    cash = "" if holdings.cash is None else f", and {holdings.cash:,.2f} in cash"
    return "\n".join(
        [f"{name}: read as {kinds} of {count_noun(assets, 'asset')}{cash}", *list_by_reason(unused)]
    )
