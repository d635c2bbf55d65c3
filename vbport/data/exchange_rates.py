"""A table of exchange rates against one currency, and the cross rates that follow from it."""

import os
import re
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.columnar import as_pandas
from vbport.data.dates import dates_of, local_days, parse_labels
from vbport.data.frames import validate_table
from vbport.data.reading.by_asset import read_dated_table
from vbport.errors import DataError, DataWarning, OptionError
from vbport.numerics.arrays import Floats
from vbport.support.options import list_names
from vbport.support.warning import warn

# Each of these is a hundredth of its currency. GBp and ZAc are written as GBX and ZAC.
_SUBUNITS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}
_CODE = re.compile("[A-Za-z]{3}")
_MAX_AGE = pd.Timedelta(days=7)


def check_currency(name: str, code: Any) -> str:
    """Return a currency's code in capitals, and GBX for GBp."""
    if not isinstance(code, str) or not _CODE.fullmatch(code.strip()):
        raise OptionError(f"`{name}` is {code!r}. Give a currency's code of three letters, such as 'USD'.")
    return "GBX" if code.strip() == "GBp" else code.strip().upper()


def main_unit(code: str) -> tuple[str, float]:
    """Return the currency that a code is counted in, and how many of the code's units make one of it."""
    return (_SUBUNITS[code], 100.0) if code in _SUBUNITS else (code, 1.0)


class ExchangeRates:
    """The units of each currency for one unit of `per`, by day. `rates` is a table, a path, or None."""

    def __init__(self, rates: Any, per: str) -> None:
        self.per = per
        self.table = None if rates is None else _read_rates(rates, per)

    def convert(self, code: str, base: str, days: pd.DatetimeIndex | None) -> Floats:
        """Return the value in `base` of one unit of `code` on each day, or with None on the table's last."""
        source, source_units = main_unit(code)
        target, target_units = main_unit(base)
        count = 1 if days is None else len(days)
        if source == target or not count:
            return np.full(count, target_units / source_units)
        if self.table is None:
            raise DataError(
                f"there are no exchange rates to convert {code} to {base}. Give `rates` (--rates)."
            )
        if days is None:
            days = self.table.index[-1:]
        return target_units * self._rates_on(target, days) / (source_units * self._rates_on(source, days))

    def first_day(self, code: str, base: str) -> pd.Timestamp | None:
        """Return the first day on which `code` converts to `base`, or None if no rate here limits that."""
        pair = {main_unit(code)[0], main_unit(base)[0]}
        if self.table is None or len(pair) == 1:
            return None
        firsts = [self.table[each].first_valid_index() for each in pair - {self.per} if each in self.table]
        return max((day for day in firsts if day is not None), default=None)

    def last_published(self, code: str, day: pd.Timestamp | None) -> pd.Timestamp | None:
        """Return the date of the rate that applies on `day`, or None for a currency that needs no rate."""
        if self.table is None or code == self.per:
            return None
        days = self.table[code].dropna().index
        return days[-1] if day is None else days[days <= day.tz_localize(None)][-1]

    def _rates_on(self, code: str, days: pd.DatetimeIndex) -> Floats:
        """Return the latest rate on or before each day."""
        assert self.table is not None
        if code == self.per:
            return np.ones(len(days))
        if code not in self.table or self.table[code].isna().all():
            raise DataError(
                f"there is no exchange rate for {code}. The rates are for one {self.per}, and cover "
                f"{list_names(self.table.dropna(axis=1, how='all').columns)}. Add a column {code}, or if "
                f"they are for one {code}, say so with `per` (--rates-per)."
            )
        published = self.table[code].dropna()
        latest = published.index.searchsorted(days.as_unit("us"), side="right") - 1
        if latest.min() < 0:
            raise DataError(
                f"there is no exchange rate for {code} on or before {days.min():%Y-%m-%d}: its first is on "
                f"{published.index[0]:%Y-%m-%d}. Give earlier rates, or drop the rows before that."
            )
        ages = days - published.index[latest]
        if ages.max() > _MAX_AGE:
            oldest = ages.argmax()
            warn(
                f"the exchange rate for {code} on {days[oldest]:%Y-%m-%d} is that of "
                f"{published.index[latest[oldest]]:%Y-%m-%d}, {ages[oldest].days:,} days earlier. Give rates "
                "that cover every date.",
                DataWarning,
            )
        return np.asarray(published.to_numpy()[latest])

    def __str__(self) -> str:
        if self.table is None:
            return "None"
        days = self.table.index
        return f"<{self.table.shape[1]} currencies from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}>"


def _read_rates(rates: Any, per: str) -> pd.DataFrame:
    """Return validated rates as days × currencies, oldest first."""
    frame = read_dated_table(rates) if isinstance(rates, str | os.PathLike) else as_pandas(rates, "rates")
    if isinstance(frame, pd.Series):
        frame = frame.to_frame()
    dates = dates_of(parse_labels(frame.index, "rates")) if isinstance(frame, pd.DataFrame) else None
    if frame is None or dates is None or frame.dropna(how="all").empty:
        raise DataError(
            "the exchange rates are not a table of dates × currencies. Give one with the dates as its index "
            "or first column, or the path of the European Central Bank's eurofxref-hist.csv."
        )
    # The ECB's file has its newest row first, and a comma at the end of each.
    frame = frame.set_axis(local_days(dates).as_unit("us")).sort_index()
    frame = frame.dropna(axis=1, how="all").dropna(how="all")
    for header in frame.columns:
        if not isinstance(header, str) or not _CODE.fullmatch(header.strip()):
            raise DataError(
                f"the exchange rates have the column {header!r}. Name each by its currency, such as USD, "
                f"and give its units for one {per}."
            )
    table = validate_table(frame.rename(columns=lambda code: code.strip().upper()), "rates", by_day=False)
    is_invalid = (table.values <= 0) | np.isinf(table.values)
    if is_invalid.any():
        row, column = np.argwhere(is_invalid)[0]
        raise DataError(
            f"the exchange rate is {table.values[row, column]:g} for {table.locate(row, column)}. Give a "
            "number above 0, or leave the cell empty."
        )
    checked = pd.DataFrame(*table)
    if per in checked and (checked[per].dropna() != 1).any():
        raise DataError(
            f"the exchange rates are taken to be for one {per}, but their column {per} is not 1. Name the "
            "currency that they are quoted against, as `per` (--rates-per)."
        )
    return checked
