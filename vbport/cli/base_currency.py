"""Converting a command's data to the base currency of its flags or its mandate."""

import os
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vbport.cli.aliases import parse_aliases
from vbport.cli.currency_flags import CurrencyFlags
from vbport.cli.output import note
from vbport.cli.parsing import without_none
from vbport.data.currencies import (
    Currencies,
    convert_returns_since,
    currencies_of,
    prices_since_first_rates,
    unit_values,
    with_assets,
)
from vbport.data.labels import OTHERS
from vbport.data.reading.asset_currencies import read_asset_currencies
from vbport.data.reading.holdings.read import read_holdings_for_assets
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.returns import ReturnsTable
from vbport.errors import DataError, OptionError
from vbport.estimators.mandate_currencies import read_mandate_currencies
from vbport.support.options import list_names
from vbport.support.warning import collect_warnings


def stated_currencies(flags: CurrencyFlags, encoding: str | None) -> Currencies | None:
    """Return the mandate's [currencies] with the flags in place of its keys, or None if there is no base."""
    keywords = {} if flags.mandate is None else read_mandate_currencies(flags.mandate)
    keywords |= without_none(base=flags.base, rates=flags.rates, per=flags.rates_per)
    if flags.currencies:
        keywords["assets"] = keywords.get("assets", {}) | _parse_currencies(flags.currencies, encoding)
    if not keywords:
        return None
    if "base" not in keywords:
        raise OptionError("there is no currency to convert to. Add --base, as in --base EUR.")
    return Currencies(**keywords)


def _parse_currencies(texts: list[str], encoding: str | None) -> dict[Any, str]:
    """Return {asset: currency} for --currencies: files, pairs ASSET=CODE, and a code for all the others."""
    codes: dict[Any, str] = {}
    for text in texts:
        if os.path.isfile(os.path.expanduser(text)):
            codes |= read_asset_currencies(text, encoding=encoding)
            continue
        for part in text.split(","):
            asset, _, code = (each.strip() for each in part.rpartition("="))
            if len(code) != 3:
                raise OptionError(
                    f"`--currencies` has {part!r}. Give a file, or codes as in USD,ISF=GBX, where the code "
                    "that stands alone is for all other assets."
                )
            if codes.setdefault(asset or OTHERS, code) != code:
                raise OptionError(f"`--currencies` gives two for {asset or 'all others'}. Give one.")
    return codes


def with_exports(
    currencies: Currencies, flags: CurrencyFlags, assets: pd.Index, text_format: dict[str, Any]
) -> Currencies:
    """Return the currencies with those that --holdings states, for the assets that have none by name."""
    options = ReadOptions(**text_format)
    paths = flags.holdings if isinstance(flags.holdings, list) else [flags.holdings]
    stated: dict[Any, str] = {}
    for path in paths:
        if path is None or not os.path.isfile(os.path.expanduser(path)):
            continue
        with collect_warnings():  # The export is read again for its positions, and warns then.
            aliases = parse_aliases(flags.aliases or [], options)
            found, _ = read_holdings_for_assets(set(assets), path, aliases, options, quiet=True)
        for asset, code in ({} if found.currencies is None else found.currencies).items():
            if asset not in currencies.assets and stated.setdefault(asset, code) != code:
                raise DataError(
                    f"the exports quote {asset!r} in both {stated[asset]} and {code}. Give the currency of "
                    f"its prices, as in --currencies {asset}={code}."
                )
    return with_assets(currencies, stated)


def convert_and_describe(
    stated: Currencies, currencies: Currencies, returns: pd.DataFrame, prices: pd.DataFrame | None
) -> pd.DataFrame:
    """Return the returns in the base, with a note of each currency. `stated` lacks those of the exports."""
    codes = dict(zip(returns.columns, currencies_of(currencies, returns.columns), strict=True))
    converted = convert_returns_since(currencies, returns, prices)
    counts = ", ".join(f"{count:,} in {code}" for code, count in Counter(codes.values()).most_common())
    note(f"Returns and money are in {currencies.base}, unhedged. The assets are quoted: {counts}.")
    default = stated.assets.get(OTHERS)
    overridden = [asset for asset, code in codes.items() if asset not in stated.assets and code != default]
    if default and overridden:
        note(
            f"The currency of {list_names(overridden)} is the export's, and not {default}. If their price "
            "histories are in another, name them in --currencies."
        )
    return converted


def with_prices_in_base(table: ReturnsTable, currencies: Currencies) -> ReturnsTable:
    """Return the table, whose returns are in the base already, with its prices in the base too."""
    converted = replace(table, currencies=currencies, as_quoted=table)
    if table.prices is None:
        return converted
    with collect_warnings():  # The returns have drawn the same.
        prices = currencies.convert_prices(prices_since_first_rates(currencies, table.prices))
        closes = table.last_closes
        if closes is not None:
            closes = closes.dropna()
            dates = table.prices[closes.index][::-1].notna().idxmax()
            closes = closes * unit_values(
                currencies, currencies_of(currencies, closes.index), np.asarray(dates)
            )
    return replace(converted, prices=prices, last_closes=closes)
