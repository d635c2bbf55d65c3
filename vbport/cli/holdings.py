"""Reading the current portfolio from --holdings, --aliases, --keep, --cash and --prices."""

import dataclasses
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.accounts.account import Account
from vbport.accounts.valuation import last_date
from vbport.cli.account_orders import lots_of_exports, stated_date
from vbport.cli.aliases import parse_aliases
from vbport.cli.data_files import match_assets
from vbport.cli.export_currencies import export_in_base
from vbport.cli.flags import KEEP_WITHOUT_RETURNS, AccountFlags
from vbport.cli.output import note
from vbport.cli.parsing import without_none
from vbport.cli.price_list import load_price_list
from vbport.cli.reconciliation import describe_price_mismatches, find_price_mismatches
from vbport.cli.returns_source import ReturnsSource
from vbport.data.currencies import Currencies, currencies_of, unit_values
from vbport.data.dated_tables import DatedTable
from vbport.data.frames import describe_row
from vbport.data.labels import AssetLabels
from vbport.data.reading.holdings.read import Holdings, read_holdings_for_assets
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.returns import ReturnsTable
from vbport.errors import DataError, DataWarning, OptionError
from vbport.mandates.constraints import Constraints
from vbport.support.options import check_choice, list_names, suggest
from vbport.support.warning import warn

_REMEDY = (
    "Correct the export, convert it with --base, give --prices, or say which is right: --trust export "
    "takes the export's values, and --trust prices its shares and cash at the prices."
)


class _Export(NamedTuple):
    """One file of --holdings."""

    name: str
    found: Holdings
    is_of_weights: bool  # whether it is primarily a list of weights


class CurrentHoldings(NamedTuple):
    """The portfolio before trading."""

    weights: pd.Series | None = None  # None if nothing is held
    account: Account | None = None  # None unless shares or cash are known
    kept: pd.Series | None = None  # what --keep took out of both
    exports: tuple[Holdings, ...] = ()  # each file, as it was read
    discrepancies: tuple[str, ...] = ()  # the figures that do not reconcile, unless --trust settled them

    def require_reconciled(self) -> None:
        """Raise DataError if the account does not reconcile. Call it before any order is made."""
        if self.discrepancies:
            raise DataError(
                f"there are no orders until the account reconciles: see the warnings above. {_REMEDY}"
            )

    def exclude_kept(self, constraints: Constraints | None, assets: pd.Index) -> Constraints | None:
        """Return the constraints with both bounds at 0 for each kept asset, so that it is not traded."""
        excluded = [] if self.kept is None else list(assets.intersection(self.kept.index))
        if not excluded:
            return constraints
        base = constraints or Constraints()
        bounds: dict[str, Any] = {}
        for name, default in (("lower", 0.0), ("upper", 1.0)):
            bound = getattr(base, name)
            if isinstance(bound, DatedTable):
                bounds[name] = bound.to_frame()
                bounds[name][excluded] = 0.0
                continue
            by_asset = AssetLabels(assets).broadcast(name, bound, default)
            bounds[name] = dict(zip(assets, by_asset, strict=True)) | dict.fromkeys(excluded, 0.0)
        return dataclasses.replace(base, **bounds)


def load_holdings(
    table: ReturnsTable,
    source: ReturnsSource,
    flags: AccountFlags,
    *,
    quotes: pd.Series | None = None,
    date: pd.Timestamp | None = None,
) -> CurrentHoldings:
    """Return the portfolio that the flags describe, matched to the assets of `table`.

    Several exports are added up. Each is reconciled with the prices, and a difference draws a warning.
    `quotes` are prices that take the place of those of `table` and --prices. The exchange rates are those of
    `date`, by default --date or else that of the prices.
    """
    options = ReadOptions(**source.text_format)
    if flags.trust is not None:
        check_choice("--trust", flags.trust, ("export", "prices"))
    currencies = table.currencies or source.load_currencies(table.returns.columns)
    if date is None:
        date = stated_date(source.currency_flags) or date_of_prices(table if flags.prices is None else None)
    if not flags.holdings:
        return _cash_only(table, flags, options, currencies, quotes, date)

    exports = _read_exports(flags, table.returns.columns, options, currencies, date)
    label = " + ".join(export.name for export in exports)
    wants_orders = flags.cash is not None or flags.prices is not None or quotes is not None
    if _are_weights(exports, wants_orders, has_prices=table.prices is not None):
        if wants_orders:
            name = next(export.name for export in exports if export.found.shares is None)
            raise OptionError(f"{name} holds weights, and orders need shares. Give shares, or no --cash.")
        weights, kept = _split_kept(_combined_weights(exports), table.returns, flags.keep or [], label)
        tradable_share = 1.0 if kept is None else 1 - kept.sum()
        if tradable_share < 1e-9:
            raise OptionError("--keep takes all of the portfolio, so there is nothing to invest. Keep less.")
        return CurrentHoldings(weights / tradable_share, None, kept, tuple(each.found for each in exports))

    all_shares = _add_up([export.found.shares for export in exports])
    shares, kept = _split_kept(all_shares, table.returns, flags.keep or [], label)
    balances = [export.found.cash for export in exports if export.found.cash is not None]
    if flags.cash is not None and balances:
        note(f"--cash takes the place of the {sum(balances):,.2f} in {label}.")
    cash = sum(balances) if flags.cash is None else flags.cash
    prices = _latest_prices(table, flags.prices, options) if quotes is None else quotes
    quoted = [_as_priced(export, shares.index, currencies, date) for export in exports]
    prices, discrepancies = _reconcile(quoted, shares.index, prices, table.returns, flags.trust)
    lots = lots_of_exports([export.found for export in exports], shares, _last_prices(prices))
    account = Account(prices, shares=shares, cash=cash, lots=lots, currencies=currencies)._at_rates_of(date)
    weights = None if account.shares.empty else account.weights
    return CurrentHoldings(weights, account, kept, tuple(each.found for each in exports), discrepancies)


def read_export(
    path: Any,
    assets: pd.Index,
    aliases: dict[str, str] | None,
    options: ReadOptions,
    currencies: Currencies | None,
    date: Any = None,
    *,
    quiet: bool = False,
) -> tuple[Holdings, bool]:
    """Return an export, in any base currency at the rates of `date`, and whether it is a list of weights."""
    found, is_of_weights = read_holdings_for_assets(
        set(assets), path, aliases, options, quiet, will_convert=currencies is not None
    )
    if currencies is None:
        return found, is_of_weights
    return export_in_base(str(path), found, currencies, date), is_of_weights


def _last_prices(prices: Any) -> pd.Series:
    return prices if isinstance(prices, pd.Series) else prices.ffill().iloc[-1]


def date_of_prices(table: ReturnsTable | None) -> pd.Timestamp:
    """Return the date of the table's last prices. Prices from anywhere else count as today's."""
    date = None
    if table is not None and table.prices is not None:
        date = last_date(table.prices.dropna(how="all").index)
    return date or pd.Timestamp.today().normalize()


def _as_priced(export: _Export, traded: pd.Index, currencies: Currencies | None, date: Any) -> _Export:
    """Return the export with its values in the currencies of the assets' prices, to compare the two."""
    if currencies is None:
        return export
    values = export.found.values
    if values is not None:
        values = values[values.index.isin(traded)]
        values = values / unit_values(currencies, currencies_of(currencies, values.index), date)
    return export._replace(found=dataclasses.replace(export.found, values=values, prices=None, weights=None))


def _read_exports(
    flags: AccountFlags, assets: pd.Index, options: ReadOptions, currencies: Currencies | None, date: Any
) -> list[_Export]:
    """Read each file of --holdings. One that is given twice is refused."""
    aliases = parse_aliases(flags.aliases or [], options)
    exports: list[_Export] = []
    for path in flags.holdings or []:
        export = _Export(str(path), *read_export(path, assets, aliases, options, currencies, date))
        for earlier in exports:
            if os.path.samefile(path.expanduser(), os.path.expanduser(earlier.name)):
                raise OptionError(f"--holdings gives {path} twice, which would double it. Give it once.")
            shares = export.found.shares
            if shares is not None and len(shares) > 1 and shares.equals(earlier.found.shares):
                warn(
                    f"{earlier.name} and {path} hold the same shares, and are added up. If they are one "
                    "account, give only one.",
                    DataWarning,
                )
        exports.append(export)
    return exports


def _are_weights(exports: list[_Export], wants_orders: bool, has_prices: bool) -> bool:
    """Return whether the exports are to be used as weights, and not as shares."""
    if any(export.found.shares is None for export in exports):
        return True
    if wants_orders or any(export.found.weights is None for export in exports):
        return False
    return not has_prices or (len(exports) == 1 and exports[0].is_of_weights)


def _combined_weights(exports: list[_Export]) -> pd.Series:
    """Return the weights of one export, or of several by their own market values and cash."""
    if len(exports) == 1:
        return exports[0].found.weights
    for export in exports:
        if export.found.values is None or export.found.values.isna().any():
            raise OptionError(
                f"weights cannot be added to another account without its size, and {export.name} does not "
                "state its values. Give shares or market values in every file, or one file of weights."
            )
    values = _add_up([export.found.values for export in exports])
    return values / (values.sum() + sum(export.found.cash or 0.0 for export in exports))


def _add_up(amounts: list[Any]) -> pd.Series:
    """Return the sum by asset of several series."""
    return pd.concat(amounts).groupby(level=0, sort=False).sum()


def _reconcile(
    exports: list[_Export], traded: pd.Index, prices: Any, returns: pd.DataFrame, trust: str | None
) -> tuple[Any, tuple[str, ...]]:
    """Return the prices to trade at, and a message for each difference that --trust does not settle."""
    last_prices = _last_prices(prices)
    discrepancies: list[str] = []
    export_prices: dict[Any, float] = {}
    for export in exports:
        discrepancies += export.found._discrepancies
        figures = _stated_figures(export.found, returns.columns)
        mismatches = find_price_mismatches(figures[figures.index.isin(traded)], last_prices, returns)
        if not mismatches:
            continue
        message = describe_price_mismatches(export.name, mismatches)
        discrepancies.append(message)
        export_prices |= {each.asset: each.export_price for each in mismatches}
        if trust is None:
            warn(
                f"{message} Weights and sums of money may be wrong until --prices or --trust settles it.",
                DataWarning,
            )
        else:
            note(f"{message} As --trust says, they are valued by the {trust}.")
    if trust == "export" and export_prices:
        prices = _with_last_prices(prices, pd.Series(export_prices))
        unchecked = returns.columns.difference(traded, sort=False)
        if len(unchecked):
            warn(
                f"no export values {list_names(unchecked)}, so their prices stand as they are. Check their "
                "unit and currency before you buy, or give --prices.",
                DataWarning,
            )
    return prices, () if trust else tuple(discrepancies)


def _stated_figures(found: Holdings, assets: pd.Index) -> pd.DataFrame:
    """Return an export's shares, price, value and weight under the assets' spellings; NaN if not stated."""
    stated = {"shares": found.shares, "price": found.prices, "value": found.values, "weight": found.weights}
    figures = pd.DataFrame(without_none(**stated)).reindex(columns=list(stated))
    spellings: dict[Any, Any] = {}
    for name in figures.index.difference(assets, sort=False):
        spellings |= match_assets(assets, pd.Index([name]))
    figures = figures.rename(spellings)
    return figures[~figures.index.duplicated()]


def _cash_only(
    table: ReturnsTable,
    flags: AccountFlags,
    options: ReadOptions,
    currencies: Currencies | None,
    quotes: pd.Series | None,
    date: pd.Timestamp,
) -> CurrentHoldings:
    """Return the portfolio without --holdings: an account of --cash, or nothing."""
    for name in ("keep", "aliases", "trust"):
        if getattr(flags, name):
            raise OptionError(f"--{name} is about what is held. Add --holdings.")
    if flags.cash is not None:
        prices = _latest_prices(table, flags.prices, options) if quotes is None else quotes
        return CurrentHoldings(
            account=Account(prices, cash=flags.cash, currencies=currencies)._at_rates_of(date)
        )
    if flags.prices is not None:
        raise OptionError("--prices is for orders, which need an account. Add --cash or --holdings.")
    return CurrentHoldings()


def _latest_prices(
    table: ReturnsTable, prices: Path | None, options: ReadOptions
) -> pd.Series | pd.DataFrame:
    """Return the prices of --prices, or else the history of prices, of which `Account` takes the last.

    Each is in its asset's own currency.
    """
    table = table.as_quoted or table
    if prices is not None:
        latest = load_price_list(prices, decimal=options.decimal, encoding=options.encoding)
        latest = latest.rename(match_assets(table.returns.columns, latest.index))
        return latest.reindex(latest.index.union(table.returns.columns, sort=False))
    if table.prices is None:
        raise OptionError(
            "orders need prices, and the data holds returns. Add --prices, with a file that has the columns "
            "asset and price; or give --holdings with the columns asset and weight, and no --cash."
        )
    latest = table.prices.dropna(how="all")
    note(f"Shares are valued at their prices {describe_row(latest.index[-1])}.")
    if table.last_closes is None:
        return latest
    return _with_last_prices(latest, table.last_closes.dropna())


def _with_last_prices(prices: Any, replacements: pd.Series) -> Any:
    """Return prices by asset, or by date and asset, with these in place of each asset's last."""
    if isinstance(prices, pd.Series):
        return replacements.reindex(prices.index).fillna(prices)
    values = prices.to_numpy(dtype=float, copy=True)
    last_rows = len(values) - 1 - np.isnan(values[::-1]).argmin(axis=0)
    wanted = replacements.reindex(prices.columns).to_numpy(dtype=float)
    columns = np.flatnonzero(~np.isnan(wanted))
    values[last_rows[columns], columns] = wanted[columns]
    return pd.DataFrame(values, prices.index, prices.columns)


def _split_kept(
    amounts: pd.Series, returns: pd.DataFrame, keep: list[str], path: str
) -> tuple[pd.Series, pd.Series | None]:
    """Return the holdings that may be traded, and those that --keep leaves untouched."""
    amounts = merge_spellings(amounts, returns.columns)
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


def merge_spellings(amounts: pd.Series, assets: pd.Index) -> pd.Series:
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
