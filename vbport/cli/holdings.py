"""Reading the current portfolio from --holdings, --aliases, --keep, --cash and --prices."""

import dataclasses
import os
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from vbport.accounts.account import Account
from vbport.cli.data_files import match_assets
from vbport.cli.flags import KEEP_WITHOUT_RETURNS, AccountFlags
from vbport.cli.output import note
from vbport.cli.returns_source import ReturnsSource
from vbport.data.frames import describe_row
from vbport.data.labels import AssetLabels
from vbport.data.reading.files.lines import Lines
from vbport.data.reading.holdings.plain_lists import open_single_file, read_amounts
from vbport.data.reading.holdings.read import read_holdings_for_assets
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.returns import ReturnsTable
from vbport.data.reading.tables.formats import read_cells
from vbport.errors import DataError, OptionError
from vbport.mandates.constraints import Constraints
from vbport.support.options import list_names, suggest


class CurrentHoldings(NamedTuple):
    """The portfolio before trading."""

    weights: pd.Series | None = None  # None if nothing is held
    account: Account | None = None  # None unless shares or cash are known
    kept: pd.Series | None = None  # what --keep took out of both

    def exclude_kept(self, constraints: Constraints | None, assets: pd.Index) -> Constraints | None:
        """Return the constraints with both bounds at 0 for each kept asset, so that it is not traded."""
        excluded = [] if self.kept is None else list(assets.intersection(self.kept.index))
        if not excluded:
            return constraints
        base = constraints or Constraints()
        bounds: dict[str, Any] = {}
        for name, default in (("lower", 0.0), ("upper", 1.0)):
            by_asset = AssetLabels(assets).broadcast(name, getattr(base, name), default)
            bounds[name] = dict(zip(assets, by_asset, strict=True)) | dict.fromkeys(excluded, 0.0)
        return dataclasses.replace(base, **bounds)


def load_holdings(table: ReturnsTable, source: ReturnsSource, flags: AccountFlags) -> CurrentHoldings:
    """Return the portfolio that the flags describe, matched to the assets of `table`."""
    options = ReadOptions(**source.text_format)
    path = flags.holdings
    if path is None:
        return _cash_only(table, flags, options)

    aliases = _parse_aliases(flags.aliases or [], options)
    keep = flags.keep or []
    found, is_of_weights = read_holdings_for_assets(set(table.returns.columns), path, aliases, options)
    wants_orders = flags.cash is not None or flags.prices is not None
    prefers_weights = not wants_orders and (is_of_weights or table.prices is None)
    if found.weights is not None and (found.shares is None or prefers_weights):
        if wants_orders:
            raise OptionError(f"{path} holds weights, and orders need shares. Give shares, or no --cash.")
        weights, kept = _split_kept(found.weights, table.returns, keep, path)
        tradable_share = 1.0 if kept is None else 1 - kept.sum()
        if tradable_share < 1e-9:
            raise OptionError("--keep takes all of the portfolio, so there is nothing to invest. Keep less.")
        return CurrentHoldings(weights / tradable_share, None, kept)

    shares, kept = _split_kept(found.shares, table.returns, keep, path)
    cash = flags.cash
    if cash is None:
        cash = found.cash or 0.0
    elif found.cash is not None:
        note(f"--cash takes the place of the {found.cash:,.2f} in {path}.")
    account = Account(_latest_prices(table, flags.prices, options), shares=shares, cash=cash)
    return CurrentHoldings(None if account.shares.empty else account.weights, account, kept)


def _cash_only(table: ReturnsTable, flags: AccountFlags, options: ReadOptions) -> CurrentHoldings:
    """Return the portfolio without --holdings: an account of --cash, or nothing."""
    if flags.aliases or flags.keep:
        raise OptionError(f"--{'keep' if flags.keep else 'aliases'} is about what is held. Add --holdings.")
    if flags.cash is not None:
        return CurrentHoldings(account=Account(_latest_prices(table, flags.prices, options), cash=flags.cash))
    if flags.prices is not None:
        raise OptionError("--prices is for orders, which need an account. Add --cash or --holdings.")
    return CurrentHoldings()


def _latest_prices(
    table: ReturnsTable, prices: Path | None, options: ReadOptions
) -> pd.Series | pd.DataFrame:
    """Return the prices of --prices, or else the history of prices, of which `Account` takes the last."""
    if prices is not None:
        latest = read_amounts(prices, decimal=options.decimal, encoding=options.encoding)
        latest = latest.rename(match_assets(table.returns.columns, latest.index))
        return latest.reindex(latest.index.union(table.returns.columns, sort=False))
    if table.prices is None:
        raise OptionError(
            "orders need prices, and the data holds returns. Add --prices, with a file that has the columns "
            "asset and price; or give --holdings with the columns asset and weight, and no --cash."
        )
    latest = table.prices.dropna(how="all")
    note(f"Shares are valued at the last prices, those {describe_row(latest.index[-1])}.")
    return latest


def _split_kept(
    amounts: pd.Series, returns: pd.DataFrame, keep: list[str], path: Path
) -> tuple[pd.Series, pd.Series | None]:
    """Return the holdings that may be traded, and those that --keep leaves untouched."""
    amounts = _merge_spellings(amounts, returns.columns)
    names = _kept_names(keep, amounts.index, returns)
    for name in names:
        if name not in amounts.index:
            remedy = suggest(name, amounts.index) or f" It holds {list_names(amounts.index)}."
            raise OptionError(f"--keep names {name!r}, which is not held in {path}.{remedy}")
    is_kept = amounts.index.isin(names)
    unknown = amounts.index[~is_kept].difference(returns.columns, sort=False)
    if len(unknown):
        raise DataError(
            f"{path} names {list_names(unknown, 20)}, with no history of returns."
            f"{suggest(unknown[0], returns.columns)} Match each to an asset with --aliases OLD=NEW, or "
            "leave them untouched with --keep."
        )
    if not is_kept.any():
        return amounts, None
    note(f"Kept untouched: {list_names(amounts.index[is_kept], 20)}. Weights and limits are of the rest.")
    return amounts[~is_kept], amounts[is_kept]


def _merge_spellings(amounts: pd.Series, assets: pd.Index) -> pd.Series:
    """Return the amounts under the assets' own spellings, without zero amounts of unknown assets."""
    unmatched = [name for name in amounts.index if name not in assets]
    matched = match_assets(assets, amounts.index.drop(unmatched))
    if not "".join(map(str, [*unmatched, *assets])).isascii():
        # One by one, since two rows may spell an asset in two ways.
        for name in unmatched:
            matched |= match_assets(assets, pd.Index([name]))
    amounts = amounts[(amounts != 0) | amounts.index.isin(matched)]
    return amounts.groupby(lambda name: matched.get(name, name), sort=False).sum()


def _kept_names(keep: list[str], held: pd.Index, returns: pd.DataFrame) -> list[Any]:
    """Return the holdings that --keep names, or those without returns if it names none."""
    names = []
    for text in keep:
        parts = [text] if text in held else text.split(",")
        names += [part.strip() for part in parts]
    if KEEP_WITHOUT_RETURNS not in names:
        return names
    with_returns = returns.columns[returns.notna().any() | returns.empty]
    named = [name for name in names if name != KEEP_WITHOUT_RETURNS]
    return named + list(held.difference(with_returns, sort=False))


def _parse_aliases(texts: list[str], options: ReadOptions) -> dict[str, str]:
    """Return {old: new} for --aliases: pairs OLD=NEW, or files with those two columns."""
    aliases: dict[str, str] = {}
    for text in texts:
        if "=" in text and not os.path.isfile(text):
            # A name may have a comma in it, as in "Acme, Inc.=ACME".
            parts = text.split(",") if all("=" in part for part in text.split(",")) else [text]
            pairs = [[name.strip() for name in part.split("=", 1)] for part in parts]
        elif os.path.isfile(os.path.expanduser(text)):
            sheets = read_cells(
                open_single_file(text), options, "a row for each alias", _first_separator
            ).values()
            pairs = [list(filter(None, cells.row(row))) for cells in sheets for row in range(len(cells))]
        else:
            pairs = [[text]]
        for pair in filter(None, pairs):
            if len(pair) != 2 or not all(pair):
                raise OptionError(
                    f"`--aliases` has {'='.join(pair)!r}. Give the name in the holdings and the name in the "
                    "returns, as in IE00B4L5Y983=IWDA, or a file with those two columns."
                )
            aliases[pair[0]] = pair[1]
    return aliases


def _first_separator(records: Lines) -> str:
    """Return the delimiter of a file of aliases: a tab, a semicolon or a comma, in that order."""
    return next((separator for separator in "\t;," if separator in records[0]), ",")
