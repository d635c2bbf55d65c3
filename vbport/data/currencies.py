"""`Currencies`: converting prices and returns from each asset's own currency to a base currency."""

import copy
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.columnar import as_pandas
from vbport.data.dates import dates_of, local_days, parse_labels
from vbport.data.exchange_rates import ExchangeRates, check_currency
from vbport.data.frames import NumericTable, validate_table
from vbport.data.frequency import usual_step
from vbport.data.labels import OTHERS, AssetLabels, as_mapping
from vbport.data.spelling import normalise_name
from vbport.errors import DataError, DataWarning, OptionError
from vbport.numerics.arrays import Floats
from vbport.support.options import list_names, suggest
from vbport.support.warning import warn

_DAYS_A_MONTH = 30.44


class Currencies:
    """Each asset's currency, and the exchange rates that convert it to a base currency.

    A price in the currency c is worth price × rate(base) / rate(c), at the latest rate on or before its date.

    Parameters
    ----------
    base : the currency of the results, such as "EUR"
    assets : {asset: currency}, where the key "*" stands for all others; or one currency for all
        GBX and GBp are a hundredth of GBP, and so are ZAc of ZAR and ILA of ILS.
    rates : dates × currencies, or the path of such a file, as the European Central Bank's is
        The units of each currency for one unit of `per`.
    per : the currency that the rates are quoted against

    Examples
    --------
    >>> rates = pd.DataFrame({"USD": [1.25], "GBP": [0.8]}, pd.to_datetime(["2025-03-14"]))
    >>> currencies = Currencies(base="EUR", assets={"*": "USD", "ISF": "GBX"}, rates=rates)
    >>> currencies.convert_prices({"SPY": 500, "ISF": 800}).to_dict()
    {'SPY': 400.0, 'ISF': 10.0}
    """

    def __init__(
        self,
        *,
        base: str,
        assets: Mapping[Any, str] | pd.Series | str | None = None,
        rates: pd.DataFrame | str | os.PathLike[str] | None = None,
        per: str = "EUR",
    ) -> None:
        self.base = check_currency("base", base)
        self.assets = _check_assets(assets)
        self.per = check_currency("per", per)
        self._rates = ExchangeRates(rates, self.per)

    def convert_prices(self, prices: Any, *, date: Any = None) -> Any:
        """Return prices, or any amounts of money such as volumes, in the base currency.

        `prices` is dates × assets, or {asset: price} on `date`, which by default is that of the last rates.
        """
        prices = as_pandas(prices, "prices")
        if isinstance(prices, Mapping | pd.Series) and not _is_dated_series(prices):
            given = as_mapping("prices", prices)
            assets = pd.Index(list(given), tupleize_cols=False)
            amounts = AssetLabels(assets).broadcast("prices", given, None)
            converted = amounts * unit_values(self, currencies_of(self, assets), date)
            return pd.Series(converted, assets, name=getattr(prices, "name", None))
        if date is not None:
            raise OptionError("`date` is for prices by asset, and these have their own dates. Leave it out.")
        table, days = _read_dated(prices, "prices")
        _warn_of_unused_names(self.assets, table.columns)
        is_priced = ~np.isnan(table.values)
        return _labelled_like(prices, table, table.values * self._values_by_asset(table, days, is_priced))

    def convert_returns(self, returns: Any) -> Any:
        """Return simple returns (dates × assets) in the base currency, unhedged.

        Each is (1 + local return) × the change in the currency's value over the same period − 1. The period
        starts at the asset's previous return, or for its first at the row before. Returns from before the
        first rates become NaN, with a warning.
        """
        return convert_returns_since(self, returns, None)

    def _values_by_asset(self, table: NumericTable, days: pd.DatetimeIndex, needed: np.ndarray) -> Floats:
        """Return the value of one unit of each asset's currency, as days × assets; NaN if not `needed`."""
        codes = np.array(currencies_of(self, table.columns))
        values = np.full(needed.shape, np.nan)
        for code in dict.fromkeys(codes.tolist()):
            columns = np.flatnonzero(codes == code)
            rows = np.flatnonzero(needed[:, columns].any(axis=1))
            values[np.ix_(rows, columns)] = self._rates.convert(code, self.base, days[rows])[:, None]
        return values

    def __repr__(self) -> str:
        return (
            f"Currencies(base={self.base!r}, assets={self.assets!r}, rates={self._rates}, per={self.per!r})"
        )


def currencies_of(currencies: Currencies, assets: Iterable[Hashable]) -> list[str]:
    """Return the currency of each asset, or raise for one that has none."""
    assets = list(assets)
    known = currencies.assets
    by_spelling = {normalise_name(name): code for name, code in known.items()}
    default = known.get(OTHERS, "")
    codes = [known.get(asset) or by_spelling.get(normalise_name(asset), default) for asset in assets]
    lacking = [asset for asset, code in zip(assets, codes, strict=True) if not code]
    if lacking:
        raise DataError(
            f"the currency of {list_names(lacking)} is not known. Give it in `assets` (--currencies), or "
            f'give that of "{OTHERS}" for all the others.'
        )
    return codes


def unit_values(currencies: Currencies, codes: Sequence[str], dates: Any = None) -> Floats:
    """Return the value in the base of one unit of each of `codes`.

    `dates` is one date, a date for each, or None for that of the last rates.
    """
    checked = np.array([check_currency("currency", code) for code in codes], dtype=str)
    days = None
    if dates is not None and len(checked):
        listed = list(dates) if pd.api.types.is_list_like(dates) else [dates] * len(checked)
        days = _days_of(parse_labels(pd.Index(listed), "dates"), "amounts")
    values = np.empty(len(checked))
    for code in dict.fromkeys(checked.tolist()):
        is_in = checked == code
        values[is_in] = currencies._rates.convert(
            code, currencies.base, None if days is None else days[is_in]
        )
    return values


def with_assets(currencies: Currencies, assets: Mapping[Any, str]) -> Currencies:
    """Return a copy that knows these assets' currencies too. An asset that it already names keeps its own."""
    extended = copy.copy(currencies)
    extended.assets = _check_assets(assets) | currencies.assets
    return extended


def convert_where_covered(currencies: Currencies, table: pd.DataFrame, *, are_returns: bool) -> pd.DataFrame:
    """Convert an index's returns, or volumes, which may go back further and cover more than the assets do.

    Rows before the first rates, and columns of no known currency, are left out. Whatever then lacks
    them reports it.
    """
    known = currencies.assets
    if OTHERS not in known:
        table = table.loc[:, table.columns.map(normalise_name).isin(list(map(normalise_name, known)))]
    rates = currencies._rates.table
    if rates is not None and set(currencies_of(currencies, table.columns)) != {currencies.base}:
        days = _days_of(table.index, "returns" if are_returns else "volumes")
        starts = days.insert(0, _day_before_first(days))[:-1] if are_returns else days
        table = table[starts >= rates.index[0]]
    return currencies.convert_returns(table) if are_returns else currencies.convert_prices(table)


def convert_returns_since(currencies: Currencies, returns: Any, prices: pd.DataFrame | None) -> Any:
    """Return `convert_returns`. An asset's first return starts at its first price, if `prices` has it."""
    returns = as_pandas(returns, "returns")
    table, days = _read_dated(returns, "returns")
    _warn_of_unused_names(currencies.assets, table.columns)
    has_return = ~np.isnan(table.values)
    first_rows = has_return.argmax(axis=0)
    starts = days.insert(0, _day_before_first(days))[first_rows]
    if prices is not None:
        first_priced = prices.notna().idxmax().reindex(table.columns)
        starts = starts.where(first_priced.isna(), local_days(pd.DatetimeIndex(first_priced)))
    codes = np.array(currencies_of(currencies, table.columns))
    table, starts = _since_first_rates(currencies, table, days, starts)
    has_return = ~np.isnan(table.values)
    is_listed = has_return.any(axis=0)
    opening = np.full(len(codes), np.nan)
    opening[is_listed] = unit_values(currencies, codes[is_listed].tolist(), starts[is_listed])
    closing = np.where(has_return, currencies._values_by_asset(table, days, has_return), np.nan)
    previous = pd.DataFrame(np.vstack([opening, closing[:-1]])).ffill().to_numpy()
    change = closing / previous - 1
    if np.nan_to_num(change).any():
        _warn_of_month_starts(days)
    # This form leaves a return exactly as it is where the currency does not move.
    return _labelled_like(returns, table, table.values + change * (1 + table.values))


def _first_rate_days(currencies: Currencies, assets: pd.Index) -> list[pd.Timestamp | None]:
    """Return the first day on which each asset converts, or None for one that no rate limits."""
    codes = currencies_of(currencies, assets)
    by_code = {code: currencies._rates.first_day(code, currencies.base) for code in set(codes)}
    return [by_code[code] for code in codes]


def _since_first_rates(
    currencies: Currencies, table: NumericTable, days: pd.DatetimeIndex, starts: pd.DatetimeIndex
) -> tuple[NumericTable, pd.DatetimeIndex]:
    """Leave out, with a warning, the returns whose periods start before their first exchange rate.

    `starts` has the day on which each asset's first period starts, and is returned for what is left. An asset
    that would lose every return is left whole, so that converting it reports the missing rate.
    """
    values = table.values.copy()
    new_starts = list(starts)
    shortened = []
    for column, first_day in enumerate(_first_rate_days(currencies, table.columns)):
        if first_day is None or starts[column] >= first_day:
            continue
        covered = np.flatnonzero(~np.isnan(values[:, column]) & (days >= first_day))
        if len(covered) > 1:
            values[: covered[1], column] = np.nan
            new_starts[column] = days[covered[0]]
            shortened.append(column)
    if shortened:
        latest = max(new_starts[column] for column in shortened)
        warn(
            f"the history of {list_names(table.columns[shortened])} is older than the exchange rates, and is "
            f"used only from the first rate on, which leaves as little as {latest:%Y-%m-%d} to "
            f"{days[-1]:%Y-%m-%d}. To use all of it, give earlier rates.",
            DataWarning,
        )
    return table._replace(values=values), pd.DatetimeIndex(new_starts)


def prices_since_first_rates(currencies: Currencies, prices: pd.DataFrame) -> pd.DataFrame:
    """Return dated prices, with each that comes before the first rate for its currency made missing."""
    days = _days_of(prices.index, "prices")
    firsts = _first_rate_days(currencies, prices.columns)
    return prices.mask(np.column_stack([days < (first or days.min()) for first in firsts]))


def _check_assets(assets: Any) -> dict[Hashable, str]:
    """Return {asset: currency}."""
    if isinstance(assets, str):
        assets = {OTHERS: assets}
    if not isinstance(assets, Mapping | pd.Series | None):
        raise OptionError(f'`assets` is {assets!r}. Give each currency, as in {{"*": "USD", "ISF": "GBX"}}.')
    given = as_mapping("assets", {} if assets is None else assets)
    return {asset: check_currency(f"assets[{asset!r}]", code) for asset, code in given.items()}


def _warn_of_unused_names(known: Mapping[Hashable, str], assets: pd.Index) -> None:
    """Warn of a name that may be misspelt, which would leave its asset in the currency of the key "*"."""
    if OTHERS not in known or len(assets) == 1:  # One series, such as an index, lacks most names.
        return
    names = AssetLabels(assets).respell("`assets`", known)
    others = assets.difference(names, sort=False)
    for name, code in zip(names, known.values(), strict=True):
        hint = "" if name in assets or name == OTHERS or code == known[OTHERS] else suggest(name, others)
        if hint:
            warn(
                f"{name!r} is said to be in {code}, but is not among the assets, and those that are not "
                f"named count as {known[OTHERS]}.{hint}",
                DataWarning,
            )


def _is_dated_series(values: Any) -> bool:
    return isinstance(values, pd.Series) and isinstance(values.index, pd.DatetimeIndex | pd.PeriodIndex)


def _read_dated(data: Any, name: str) -> tuple[NumericTable, pd.DatetimeIndex]:
    """Return the validated table, and the local day of each row."""
    table = validate_table(data, name, by_day=False)
    return table, _days_of(table.rows, name)


def _days_of(labels: pd.Index, name: str) -> pd.DatetimeIndex:
    dates = dates_of(labels)
    if dates is None or dates.hasnans:
        raise DataError(f"the {name} have no dates, so no exchange rate applies. Give each row its date.")
    return local_days(dates)


def _labelled_like(given: Any, table: NumericTable, values: Floats) -> pd.DataFrame | pd.Series:
    if isinstance(given, pd.Series):
        return pd.Series(values[:, 0], table.rows, name=given.name)
    return pd.DataFrame(values, table.rows, table.columns)


def _day_before_first(days: pd.DatetimeIndex) -> pd.Timestamp:
    """Return the day on which the first period began, which is one usual step before it ended."""
    if len(days) < 2:
        raise DataError("one row of returns does not tell when its period began. Give two, or the prices.")
    step = usual_step(np.asarray((days[1:] - days[:-1]).days))
    months = round(step / _DAYS_A_MONTH)
    first = days[0]
    if months < 1 or abs(step - _DAYS_A_MONTH * months) > 4:
        return first - pd.Timedelta(days=step)
    earlier = first - pd.DateOffset(months=months)
    is_last_trading_day = first.days_in_month - first.day <= 4
    return earlier + pd.offsets.MonthEnd(0) if is_last_trading_day else earlier


def _warn_of_month_starts(days: pd.DatetimeIndex) -> None:
    """Warn of monthly rows that are dated at the start, where many sources mean the whole of that month."""
    if len(days) > 2 and (days.day <= 4).all() and (days[1:] - days[:-1]).days.min() > 20:
        warn(
            "the returns are dated at the starts of months, and each was converted as the period that ends "
            "on its date. If each is for the month that starts then, date it at that month's end.",
            DataWarning,
        )
