"""Reading the weights of --mix from any file of holdings, and those that a backtest starts from."""

from typing import Any

import pandas as pd

from vbport.cli import data_files
from vbport.cli.aliases import parse_aliases
from vbport.cli.holdings import merge_spellings, read_export
from vbport.cli.output import note
from vbport.cli.returns_source import ReturnsSource
from vbport.cli.saved_allocation import load_saved_allocation
from vbport.data.reading.asset_tables import read_asset_table
from vbport.data.reading.holdings.cash import distinct_currencies
from vbport.data.reading.holdings.read import Holdings, read_holdings_for_assets
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.returns import ReturnsTable
from vbport.errors import DataError
from vbport.support.options import list_names

_MAX_WEIGHT = 10  # A larger number in a list is no weight.


def load_mix_file(path: str, source: ReturnsSource, table: ReturnsTable, aliases: list[str]) -> Any:
    """Return the weights in a saved allocation, a list, a fund's export, or a broker's export of shares."""
    saved = load_saved_allocation(path, source)
    if saved is not None:
        return saved
    dated = data_files.load_dated_table(path, source)
    if dated is not None:
        return dated
    assets = table.returns.columns
    options = ReadOptions(**source.text_format)
    renamed = parse_aliases(aliases, options)
    try:
        found, _ = read_export(path, assets, renamed, options, table.currencies, quiet=True)
    except DataError as error:
        # A list under no header, or another header, may still be one of weights.
        weights = data_files.load_weights(path, source, assets)
        if weights.abs().max() > _MAX_WEIGHT:
            raise error from None
        return weights
    if found.weights is None and _is_bare_list_of_weights(path, source, found):
        return data_files.load_weights(path, source, assets)
    if found.weights is None:
        return _weights_of_shares(path, found, table)
    weights = merge_spellings(found.weights, assets)
    if not data_files.is_fund_export(path, source, found):
        return weights
    return data_files.restrict_to_assets(path, weights, assets, "mix")


def load_stated_weights(
    paths: list[str], source: ReturnsSource, assets: pd.Index, aliases: list[str]
) -> pd.Series | pd.DataFrame:
    """Return dated weights, the weights that one export states, or those of the exports' values and cash.

    The last prices play no part, since they were not known when the backtest starts.
    """
    options = ReadOptions(**source.text_format)
    renamed = parse_aliases(aliases, options)
    for path in paths:
        dated = data_files.load_dated_table(path, source)
        if dated is not None and len(paths) > 1:
            raise DataError(
                f"the weights in {path} cannot be added to another account. Give that file alone."
            )
        if dated is not None:
            return dated.rename(columns=renamed or {})
    exports = {path: read_holdings_for_assets(set(assets), path, renamed, options)[0] for path in paths}
    first = exports[paths[0]]
    currencies = distinct_currencies(
        code for each in exports.values() for code in each._value_currencies.values()
    )
    if len(currencies) > 1 and not (len(exports) == 1 and first._states_weights):
        raise DataError(
            f"the values in {' + '.join(paths)} are in {', '.join(currencies)}, and cannot be added up. Give "
            "one file of the weights held at the start."
        )
    if len(exports) == 1 and first.weights is not None:
        return merge_spellings(first.weights, assets)
    for path, found in exports.items():
        if found.values is None or found.values.isna().any():
            raise DataError(f"{path} has no market values. Give one file of the weights held at the start.")
    values = merge_spellings(
        pd.concat([found.values for found in exports.values()]).groupby(level=0).sum(), assets
    )
    return values / (values.sum() + sum(found.cash or 0.0 for found in exports.values()))


def _is_bare_list_of_weights(path: str, source: ReturnsSource, found: Holdings) -> bool:
    """Return whether the file lists small numbers under no header, such as weights of 2 and −1."""
    if found.shares is None or found.shares.abs().max() > _MAX_WEIGHT:
        return False
    try:
        return not any(read_asset_table(path, **source.text_format).headers)
    except DataError:
        return False


def _weights_of_shares(path: str, found: Holdings, table: ReturnsTable) -> pd.Series:
    """Return each position's share of the account, by the export's own values or else the last closes."""
    assets = table.returns.columns
    if found.values is not None and found.values.notna().all():
        values = merge_spellings(found.values, assets)
        basis = "its own values"
    else:
        shares = merge_spellings(found.shares, assets)
        closes = pd.Series(dtype=float) if table.last_closes is None else table.last_closes
        values = shares * closes.reindex(shares.index)
        basis = "the last prices"
    if values.isna().any():
        raise DataError(
            f"{path} has shares of {list_names(values.index[values.isna()])}, with neither a value nor a "
            "price in FILE. Give weights or market values, or match the names with --aliases OLD=NEW."
        )
    cash = found.cash or 0.0
    wealth = values.sum() + cash
    if values.empty or wealth <= 0:
        raise DataError(f"{path} has no positions, or is worth nothing. Give --mix another file.")
    invested = values.sum() / wealth
    weights = values / wealth
    if not weights.index.isin(assets).all():
        weights = invested * data_files.restrict_to_assets(path, weights, assets, "invested part")
    note(
        f"{path}: the mix has the account's weights at {basis}, with {cash / wealth:.1%} in cash. "
        "Today's holdings favour past winners, so their history flatters them."
    )
    return weights
