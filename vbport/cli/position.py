"""From --holdings, --aliases, --keep, --cash and --prices to what is held."""

import dataclasses
import os
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from vbport.accounts.account import Account
from vbport.cli.flags import WITHOUT_RETURNS, Held
from vbport.cli.inputs import Source
from vbport.cli.loading import among
from vbport.cli.output import note
from vbport.data.frames import describe_row
from vbport.data.labels import Labels
from vbport.data.reading.bytes.lines import Lines
from vbport.data.reading.holdings.amounts import open_one, read_amounts
from vbport.data.reading.holdings.read import read_against
from vbport.data.reading.records import Options
from vbport.data.reading.returns import Table
from vbport.data.reading.tables.formats import read_cells
from vbport.errors import DataError, OptionError
from vbport.mandates.constraints import Constraints
from vbport.support.options import list_names, suggest


class Position(NamedTuple):
    """The weights held, if any; the account, if it is known in shares; and what --keep took out of both."""

    weights: pd.Series | None = None
    account: Account | None = None
    kept: pd.Series | None = None

    def limits(self, constraints: Constraints | None, assets: pd.Index) -> dict[str, Any]:
        """The option that stops a fit from buying more of what is kept."""
        closed = [] if self.kept is None else list(assets.intersection(self.kept.index))
        if not closed:
            return {}
        limits, bounds = constraints or Constraints(), {}
        for name, default in (("lower", 0.0), ("upper", 1.0)):
            given = Labels(assets).spread(name, getattr(limits, name), default)
            bounds[name] = dict(zip(assets, given, strict=True)) | dict.fromkeys(closed, 0.0)
        return {"constraints": dataclasses.replace(limits, **bounds)}  # type: ignore[arg-type]


def load_position(table: Table, source: Source, held: Held) -> Position:
    holdings, cash, prices = held.holdings, held.cash, held.prices
    aliases, keep = held.aliases or [], held.keep or []
    options = Options(**source.spelling)
    if holdings is None:
        if aliases or keep:
            raise OptionError(f"--{'keep' if keep else 'aliases'} is about what is held. Add --holdings.")
        if cash is None and prices is not None:
            raise OptionError("--prices is for orders, which need an account. Add --cash or --holdings.")
        return Position(account=None if cash is None else Account(_latest(table, prices, options), cash=cash))

    renamed = _parse_aliases(aliases, options)
    found, is_of_weights = read_against(set(table.returns.columns), holdings, renamed, options)
    wants_orders = cash is not None or prices is not None
    prefers_weights = not wants_orders and (is_of_weights or table.prices is None)
    if found.weights is not None and (found.shares is None or prefers_weights):
        if wants_orders:
            raise OptionError(f"{holdings} holds weights, and orders need shares. Give shares, or no --cash.")
        weights, kept = _split(found.weights, table.returns, keep, holdings)
        rest = 1.0 if kept is None else 1 - kept.sum()
        if rest < 1e-9:
            raise OptionError("--keep takes all of the portfolio, so there is nothing to invest. Keep less.")
        return Position(weights / rest, None, kept)
    shares, kept = _split(found.shares, table.returns, keep, holdings)
    if cash is not None and found.cash is not None:
        note(f"--cash takes the place of the {found.cash:,.2f} in {holdings}.")
    cash = (found.cash or 0.0) if cash is None else cash
    account = Account(_latest(table, prices, options), shares=shares, cash=cash)
    return Position(None if account.shares.empty else account.weights, account, kept)


def _latest(table: Table, prices: Path | None, options: Options) -> pd.Series | pd.DataFrame:
    if prices is not None:
        latest = read_amounts(prices, decimal=options.decimal, encoding=options.encoding)
        latest = latest.rename(among(table.returns.columns, latest.index))
        return latest.reindex(latest.index.union(table.returns.columns, sort=False))
    if table.prices is None:
        raise OptionError(
            "orders need prices, and the data holds returns. Add --prices, with a file that has the columns "
            "asset and price; or give --holdings with the columns asset and weight, and no --cash."
        )
    latest = table.prices.dropna(how="all")
    note(f"Shares are valued at the last prices, those {describe_row(latest.index[-1])}.")
    return latest


def _split(
    amounts: pd.Series, returns: pd.DataFrame, keep: list[str], path: Path
) -> tuple[pd.Series, pd.Series | None]:
    """The holdings that may be traded, and those to leave untouched."""
    # One by one, since two rows may spell an asset in two ways.
    odd = [name for name in amounts.index if name not in returns.columns]
    spelt = among(returns.columns, amounts.index.drop(odd))
    if not "".join(map(str, [*odd, *returns.columns])).isascii():
        for name in odd:
            spelt |= among(returns.columns, pd.Index([name]))
    amounts = amounts[(amounts != 0) | amounts.index.isin(spelt)]
    amounts = amounts.groupby(lambda name: spelt.get(name, name), sort=False).sum()
    names = [n.strip() for text in keep for n in ([text] if text in amounts.index else text.split(","))]
    if WITHOUT_RETURNS in names:
        names = [name for name in names if name != WITHOUT_RETURNS]
        names += list(
            amounts.index.difference(returns.columns[returns.notna().any() | returns.empty], sort=False)
        )
    for name in names:
        if name not in amounts.index:
            remedy = suggest(name, amounts.index) or f" It holds {list_names(amounts.index)}."
            raise OptionError(f"--keep names {name!r}, which is not held in {path}.{remedy}")
    is_kept = amounts.index.isin(names)
    if len(unknown := amounts.index[~is_kept].difference(returns.columns, sort=False)):
        raise DataError(
            f"{path} names {list_names(unknown, 20)}, with no history of returns."
            f"{suggest(unknown[0], returns.columns)} Match each to an asset with --aliases OLD=NEW, or "
            "leave them untouched with --keep."
        )
    if not is_kept.any():
        return amounts, None
    note(f"Kept untouched: {list_names(amounts.index[is_kept], 20)}. Weights and limits are of the rest.")
    return amounts[~is_kept], amounts[is_kept]


def _parse_aliases(given: list[str], options: Options) -> dict[str, str]:
    """Pairs OLD=NEW, or files with those two columns."""
    aliases: dict[str, str] = {}
    for text in given:
        if "=" in text and not os.path.isfile(text):
            # A name may have a comma in it, as in "Acme, Inc.=ACME".
            parts = text.split(",") if all("=" in part for part in text.split(",")) else [text]
            pairs = [[name.strip() for name in part.split("=", 1)] for part in parts]
        elif os.path.isfile(os.path.expanduser(text)):
            sheets = read_cells(open_one(text), options, "a row for each alias", _first_separator).values()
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
    return next((separator for separator in "\t;," if separator in records[0]), ",")
