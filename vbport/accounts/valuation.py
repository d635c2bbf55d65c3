"""An account's shares, cash and lots, valued at the latest prices. `Account` adds the orders."""

import copy
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from vbport.accounts.lot_table import (
    LOT_COLUMNS,
    KnownLots,
    check_date,
    check_lots,
    check_lots_are_held,
    shares_in_lots,
)
from vbport.accounts.lots import TaxPosition
from vbport.accounts.taxes import Taxes
from vbport.data.columnar import as_pandas
from vbport.data.currencies import Currencies, currencies_of, unit_values
from vbport.data.exchange_rates import main_unit
from vbport.data.frames import describe_row, validate_table
from vbport.data.labels import OTHERS, AssetLabels, as_mapping
from vbport.errors import DataError, DataWarning, OptionError
from vbport.numerics.arrays import Floats
from vbport.support.options import check_number, list_names, suggest
from vbport.support.warning import warn


class AccountValuation:
    """The part of `Account` that knows what is held and what it is worth."""

    def __init__(
        self,
        prices: Any,
        *,
        shares: Any = None,
        cash: float = 0.0,
        lots: Any = None,
        currencies: Currencies | None = None,
    ) -> None:
        if not isinstance(currencies, Currencies | None):
            raise OptionError(f"`currencies` is {currencies!r}. Give vbport.Currencies(...), or None.")
        self.currencies = currencies
        self.prices, self._stale, self._price_date = _latest_prices(prices)
        self._date = self._price_date  # of a trade, unless another is given
        self._rate_date = self._price_date  # of the exchange rates, or None for the last
        self._unit_values: dict[str, float] = {}  # of each currency that has been needed, in the base
        self.cash = check_number("cash", cash)
        self.lots = None if lots is None else check_lots(lots, self.prices.index)
        if shares is None and self.lots is not None:
            shares = shares_in_lots(self.lots)
        shares = as_series("shares", shares)
        self._require_prices("`shares`", shares.index.drop(OTHERS, errors="ignore"))
        counts = AssetLabels(self.prices.index).broadcast_finite("shares", shares, 0.0)
        self.shares = pd.Series(counts, index=self.prices.index, name="shares")[counts != 0]
        if self.lots is not None:
            check_lots_are_held(self.lots, self.shares)
        self._value_positions()

    def _value_positions(self) -> None:
        """Set the positions' values and the wealth."""
        self._values = self.shares * self._price(self.shares.index)
        self.wealth = self.cash + float(self._values.sum())
        if not 0 < self.wealth < math.inf:
            raise DataError(
                f"the account is worth {self.wealth:,.2f}, so there is nothing to invest. "
                "Give `cash` (--cash), or the shares that are held."
            )

    def __repr__(self) -> str:
        return (
            f"<Account worth {self.wealth:,.2f}: {len(self.shares)} positions and {self.cash:,.2f} in cash>"
        )

    @property
    def weights(self) -> pd.Series:
        """The positions as fractions of wealth: the `holdings` of a fit."""
        return (self._values / self.wealth).rename("weight")

    def _at_rates_of(self, date: pd.Timestamp | None) -> Self:
        """Return the account valued at the exchange rates that were known on `date`."""
        if self.currencies is None or date is None:
            return self
        changed = copy.copy(self)
        changed._rate_date = date
        changed._unit_values = {}
        changed._value_positions()
        return changed

    def _with_deposit(self, deposit: float, date: pd.Timestamp | None) -> Self:
        """Return the account after a deposit, or a withdrawal, for a trade on `date`."""
        changed = copy.copy(self)
        changed._date = date or self._date
        changed.cash += deposit
        changed.wealth += deposit
        return changed

    def _price(self, assets: pd.Index) -> Floats:
        """Return the prices of assets that are held or wanted, in the base currency."""
        prices = self._quoted_price(assets)
        if self.currencies is None:
            return prices
        codes = currencies_of(self.currencies, assets)
        new = sorted(set(codes) - self._unit_values.keys())
        self._unit_values |= zip(
            new, unit_values(self.currencies, new, self._rate_date).tolist(), strict=True
        )
        return prices * np.array([self._unit_values[code] for code in codes])

    def _require_prices(self, where: str, assets: pd.Index) -> None:
        """Raise if the account has no price for one of the assets. `where` says what names them."""
        if assets.isin(self.prices.index).all():
            return
        spelled = AssetLabels(self.prices.index).respell(where, assets)
        lacking = [asset for asset in spelled if asset not in self.prices.index]
        if lacking:
            raise DataError(
                f"{where} names {list_names(lacking)}, for which the account has no price."
                f"{suggest(lacking[0], self.prices.index)} Give `Account` a price for every asset that is "
                "held or wanted. A broker's export has prices only for those held."
            )

    def _quoted_price(self, assets: pd.Index) -> Floats:
        """Return those prices in the currencies in which the assets trade."""
        try:
            positions = AssetLabels(self.prices.index).locate("the portfolio", assets)
        except DataError:
            self._require_prices("the target", assets)  # Its error has the remedy.
            raise
        prices = self.prices.to_numpy()[positions]
        unusable = ~((prices > 0) & np.isfinite(prices))
        if unusable.any():
            raise DataError(
                f"the price of {list_names(assets[unusable])} is {prices[unusable][0]:g}. "
                "Give a price above zero for every asset that is held or wanted."
            )
        return np.asarray(prices)

    def _quotes(self, assets: pd.Index) -> dict[str, Any]:
        """Return the columns of an order that say what each asset trades at."""
        if self.currencies is None:
            return {"price": self._quoted_price(assets)}
        return {"price": self._quoted_price(assets), "currency": currencies_of(self.currencies, assets)}

    def _known_lots(self, assets: pd.Index, taxes: Taxes, date: Any) -> KnownLots:
        """Return the lots of these assets, for a trade on `date`, or else on that of the prices."""
        if date is None:
            date = self._date
        if date is None:
            raise OptionError(
                "the tax depends on the date of the trade, and the prices have none. Give `date`, such as "
                "'2025-03-14'."
            )
        lots = self.lots
        if lots is None:
            lots = check_lots(dict.fromkeys(LOT_COLUMNS, ()), assets)
        if self.currencies is not None:
            lots = _lots_in_base(lots, self.currencies)
        shares = self.shares.reindex(assets, fill_value=0.0).to_numpy()
        return KnownLots(lots, assets, shares, taxes, check_date("date", date))

    def _tax_position(self, columns: pd.Index, taxes: Taxes, date: Any) -> TaxPosition:
        """Return the lots over the columns of the returns, or raise if some shares have none."""
        assets = pd.Index(AssetLabels(self.prices.index).respell("the returns", columns))
        known = self._known_lots(assets, taxes, date)
        if known.is_incomplete.any():
            raise DataError(
                f"`taxes` needs a lot, with its basis and date, for every share, and "
                f"{list_names(assets[known.is_incomplete])} lack some or are short. Give them as `lots`. "
                "For a position that is not taxed, give its price as its basis."
            )
        prices = np.full(len(assets), np.nan)
        is_held = known.shares != 0
        prices[is_held] = self._price(assets[is_held])
        return TaxPosition(known.lots, prices, self.wealth, known.day)

    def _warn_of_stale_prices(self, assets: pd.Index) -> None:
        stale = [asset for asset in assets if asset in self._stale]
        if stale:
            warn(
                f"the last row has no price for {list_names(stale)}, so an earlier one was used, for "
                f"{list_names(stale[:1])} the one {self._stale[stale[0]]}. Check those orders.",
                DataWarning,
            )


def _lots_in_base(lots: pd.DataFrame, currencies: Currencies) -> pd.DataFrame:
    """Return the lots with each basis at the rate on its date. A foreign lot with no date has no basis."""
    codes = np.array(currencies_of(currencies, lots["asset"]), dtype=str)
    is_dated = lots["acquired"].notna().to_numpy()
    is_domestic = np.array(
        [main_unit(code)[0] == main_unit(currencies.base)[0] for code in codes], dtype=bool
    )
    rates = np.full(len(lots), np.nan)
    rates[is_domestic] = unit_values(currencies, codes[is_domestic].tolist())
    is_converted = is_dated & ~is_domestic
    rates[is_converted] = unit_values(
        currencies, codes[is_converted].tolist(), lots["acquired"][is_converted]
    )
    return lots.assign(basis=lots["basis"] * rates)


def as_series(name: str, values: Any) -> pd.Series:
    """Return an option that is given by asset name as a Series."""
    if values is not None and not isinstance(values, Mapping | pd.Series):
        raise OptionError(f"`{name}` is a {type(values).__name__}. Give them by name, as {{asset: number}}.")
    return pd.Series(as_mapping(name, {} if values is None else values), dtype=object)


def last_date(rows: pd.Index) -> pd.Timestamp | None:
    """Return the date of the last row, or None if the rows are not dated."""
    if isinstance(rows, pd.PeriodIndex):
        rows = rows.end_time
    return rows[-1] if isinstance(rows, pd.DatetimeIndex) and len(rows) else None


def _latest_prices(prices: Any) -> tuple[pd.Series, dict[Any, str], pd.Timestamp | None]:
    """Return each asset's last price, the row of each that is stale, and the date of the last row."""
    prices = as_pandas(prices, "prices")
    if not isinstance(prices, pd.DataFrame):
        given = as_series("prices", prices)
        values = AssetLabels(given.index).broadcast("prices", given, None)
        return pd.Series(values, given.index, name="price"), {}, None
    values, rows, assets = validate_table(prices, "prices")
    if not len(values):
        raise DataError("the prices have no rows. Give at least the latest price of each asset.")
    last = len(values) - 1 - np.isnan(values[::-1]).argmin(axis=0)
    stale = {assets[i]: describe_row(rows[last[i]]) for i in np.flatnonzero(last < len(values) - 1)}
    return pd.Series(values[last, np.arange(len(assets))], assets, name="price"), stale, last_date(rows)
