"""An export's values, weights and cash in the base currency. Its prices stay as it quotes them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vbport.cli.output import note
from vbport.data.currencies import Currencies, unit_values
from vbport.data.exchange_rates import main_unit
from vbport.data.labels import OTHERS
from vbport.data.reading.holdings.read import Holdings
from vbport.errors import DataError
from vbport.support.options import list_names

_PERCENT = 0.01


def export_in_base(name: str, found: Holdings, currencies: Currencies, date: Any) -> Holdings:
    """Return the export `name` in the base, at the rates of `date`, or with None at the latest."""
    cash = _total_cash(name, found, currencies, date)
    values = _position_values(name, found, currencies, date)
    weights = found.weights
    # Stated weights are in one currency already, and may be those of a part of a fund.
    if values is not None and values.notna().all() and not found._states_weights:
        total = values.sum() + (cash or 0.0)
        weights = (values / total).rename("weight") if total > 0 else None
    return replace(found, cash=cash, values=values, weights=weights, _currency=currencies.base)


def prices_in_own_currency(found: Holdings, currencies: Currencies, date: Any) -> pd.Series:
    """Return the export's price of each asset, in the currency that `currencies` gives the asset.

    Where it has no price, or quotes another currency, the price comes from the position's value, at the
    rates of `date`.
    """
    assert found.shares is not None
    codes = _asset_codes(found.shares.index, currencies.assets)
    prices = pd.Series(np.nan, codes.index) if found.prices is None else found.prices[codes.index]
    if found.currencies is not None:
        prices = prices.where(found.currencies.reindex(codes.index).fillna(codes) == codes)
    if prices.notna().all():
        return prices
    values = _position_values("the export", found, currencies, date)
    if values is None:
        return prices
    units = pd.Series(unit_values(currencies, codes.tolist(), date), codes.index)
    return prices.combine_first(values / (units * found.shares.where(found.shares != 0)))


def _asset_codes(assets: pd.Index, known: dict[Any, str]) -> pd.Series:
    """Return the currency of each of the assets that has one."""
    return pd.Series({asset: known.get(asset, known.get(OTHERS)) for asset in assets}, dtype=object).dropna()


def _total_cash(name: str, found: Holdings, currencies: Currencies, date: Any) -> float | None:
    """Return the sum of the export's balances in the base."""
    if not found._balances:
        return None
    total = 0.0
    for amount, code in found._balances:
        if not amount:
            continue
        if code == "$":
            code = _only_dollar(name, currencies)
        elif code in ("", "base"):
            code = currencies.base
            note(f"{name} does not state the currency of {amount:,.2f} in cash, which counts as {code}.")
        total += amount * float(unit_values(currencies, [code], date)[0])
    return total


def _only_dollar(name: str, currencies: Currencies) -> str:
    """Return the one dollar among the base and the assets' currencies, which a bare $ must mean."""
    dollars = {code for code in (currencies.base, *currencies.assets.values()) if code.endswith("D")}
    if len(dollars) != 1:
        raise DataError(f"{name} has money in $, and does not say which dollar. Write its code, such as USD.")
    return dollars.pop()


def _position_values(name: str, found: Holdings, currencies: Currencies, date: Any) -> pd.Series | None:
    """Return each position's value in the base: the export's if it states the currency, or shares × price."""
    priced = _priced_values(found, currencies, date)
    if found.values is None:
        return priced
    stated = found.values[list(found._value_currencies)]
    codes = [
        _only_dollar(name, currencies) if code == "$" else code for code in found._value_currencies.values()
    ]
    converted = stated * unit_values(currencies, codes, date)
    # Beside a price in pence, a value may be in pence or in pounds, so the price is surer.
    is_sure = np.array([main_unit(code)[1] == 1 for code in codes], dtype=bool)
    values = converted[is_sure].reindex(found.values.index)
    if priced is not None:
        values = values.fillna(priced)
    values = values.fillna(converted)
    unstated = values.index[values.isna() & found.values.notna()]
    if len(unstated):
        note(
            f"{name} does not state the currency of the value of {list_names(unstated)}, which counts as "
            f"{currencies.base}."
        )
    return values.fillna(found.values)


def _priced_values(found: Holdings, currencies: Currencies, date: Any) -> pd.Series | None:
    """Return shares × price in the base, with NaN where the price or its currency is not known."""
    if found.shares is None or found.prices is None:
        return None
    known = currencies.assets | ({} if found.currencies is None else found.currencies.to_dict())
    codes = _asset_codes(found.shares.index, known)
    units = pd.Series(unit_values(currencies, codes.tolist(), date), codes.index)
    values = (found.shares * found.prices * units).reindex(found.shares.index).rename("value")
    if found.values is None:
        return values
    # A bond's price is in percent of par, which its value shows, be that in its own currency or the base.
    in_base = (found.values / values).abs()
    in_own = in_base * units * np.array([main_unit(code)[1] for code in codes])
    ratios = pd.concat([in_base, in_own], axis=1).reindex(values.index)
    with np.errstate(divide="ignore"):
        is_percent = np.log(ratios / _PERCENT).abs().min(axis=1) < np.log(ratios).abs().min(axis=1)
    return values.mask(is_percent, _PERCENT * values)
