"""An account's tax lots as the user gives them, and the table of the lots that its orders sell."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vbport.accounts.lots import TaxLots, day_number
from vbport.accounts.taxes import Taxes
from vbport.data.columnar import as_pandas
from vbport.data.labels import AssetLabels
from vbport.errors import DataError, OptionError
from vbport.numerics.arrays import Bools, Floats
from vbport.support.options import list_names

LOT_COLUMNS = ("asset", "shares", "basis", "acquired")
# Exports round the shares of a lot, so lots may miss their position by this many shares, or this fraction.
_SHARE_TOLERANCE = 1e-6


def check_lots(lots: Any, assets: pd.Index) -> pd.DataFrame:
    """Return the lots with `LOT_COLUMNS`, and their assets as `assets` spells them. NaN is not known."""
    table = pd.DataFrame(lots) if isinstance(lots, Mapping | list) else as_pandas(lots, "lots")
    if isinstance(table, pd.DataFrame) and "asset" not in table and table.index.name == "asset":
        table = table.reset_index()
    if not isinstance(table, pd.DataFrame) or not set(LOT_COLUMNS) <= set(table.columns):
        raise OptionError(
            "`lots` must be a table with the columns asset, shares, basis (the cost of one share) and "
            "acquired (the date), such as `read_holdings(path).lots`."
        )
    names = table["asset"].unique().tolist()
    positions = dict(zip(names, AssetLabels(assets).locate("`lots`", names), strict=True))
    checked = pd.DataFrame(
        {"asset": assets.take([positions[name] for name in table["asset"].tolist()]).tolist()}
    )
    for column in ("shares", "basis"):
        try:
            checked[column] = table[column].to_numpy(dtype=np.float64, na_value=np.nan)
        except (TypeError, ValueError):
            raise DataError(f"the {column} of `lots` are not all numbers. Give numbers.") from None
    checked["acquired"] = _check_dates(table["acquired"])
    is_wrong = ~(checked["shares"] >= 0) | (checked["basis"] < 0) | np.isinf(checked["basis"])
    if is_wrong.any():
        raise DataError(
            f"a lot of {list_names(checked['asset'][is_wrong].unique())} has no shares, or a negative "
            "number of shares or basis. Give the lots of long positions only."
        )
    return checked[checked["shares"] > 0].reset_index(drop=True)


def check_date(name: str, date: Any) -> pd.Timestamp:
    """Return one date, which as text must be written year first."""
    try:
        (checked,) = _check_dates(pd.Series([date]))
    except DataError:
        checked = pd.NaT
    if pd.isna(checked):
        raise OptionError(f"`{name}` is {date!r}. Give a date such as '2025-03-14'.")
    return pd.Timestamp(checked)


def _check_dates(dates: pd.Series) -> pd.DatetimeIndex:
    """Return the days of these dates. Text must be written year first, since 03/04 may be read two ways."""
    try:
        if not (pd.api.types.is_numeric_dtype(dates) and dates.notna().any()):
            return pd.DatetimeIndex(pd.to_datetime(dates, format="ISO8601")).tz_localize(None).normalize()
    except (TypeError, ValueError):
        pass
    raise DataError("`acquired` in `lots` holds something that is not a date. Write dates as 2025-03-14.")


def shares_in_lots(lots: pd.DataFrame) -> pd.Series:
    """Return the shares that the lots add up to, by asset."""
    return lots.groupby("asset", sort=False)["shares"].sum()


def check_lots_are_held(lots: pd.DataFrame, shares: pd.Series) -> None:
    """Raise if the lots of an asset have more shares than are held."""
    totals = shares_in_lots(lots)
    held = shares.reindex(totals.index, fill_value=0.0)
    excess = totals.index[totals > held + _tolerance(held.to_numpy())]
    if len(excess):
        raise DataError(
            f"the lots of {list_names(excess)} have more shares than the account: {totals[excess[0]]:,.10g} "
            f"against {held[excess[0]]:,.10g}. Leave out the lots that have been sold."
        )


def _tolerance(shares: Floats) -> Floats:
    return _SHARE_TOLERANCE * np.maximum(np.abs(shares), 1.0)


class KnownLots:
    """The lots whose tax can be estimated on a date, as arrays over `assets`, of which `shares` are held.

    A lot with no date counts only where the date makes no difference. `table` has the basis in the base.
    """

    def __init__(
        self, table: pd.DataFrame, assets: pd.Index, shares: Floats, taxes: Taxes, date: pd.Timestamp
    ) -> None:
        is_future = table["acquired"] > date
        if is_future.any():
            raise DataError(
                f"a lot of {list_names(table['asset'][is_future].unique())} was acquired on "
                f"{table['acquired'].max():%Y-%m-%d}, after the date of the trade, {date:%Y-%m-%d}. "
                "Give a later `date`, or returns that run up to the present."
            )
        asset = assets.get_indexer(pd.Index(table["asset"].tolist()))
        acquired = day_number(table["acquired"])
        basis = table["basis"].to_numpy()
        needs_date = np.full(len(table), taxes.short_term != taxes.long_term or taxes.wash_days > 0)
        if taxes.method == "fifo":
            needs_date |= table["asset"].duplicated(keep=False).to_numpy()
        is_known = (asset >= 0) & ~np.isnan(basis) & ~(np.isnan(acquired) & needs_date)
        columns = (asset, table["shares"].to_numpy(), basis, acquired)
        self.lots = TaxLots(len(assets), *(column[is_known] for column in columns))
        self.assets = assets
        self.shares = shares
        self.taxes = taxes
        self.day = float(day_number([date])[0])
        self.is_incomplete: Bools = np.abs(shares - self.lots.positions) > _tolerance(shares)

    def tabulate_sales(self, orders: Floats, prices: Floats) -> pd.DataFrame:
        """Return a row for each lot that the orders sell, and one with no tax for shares that have no lot.

        Buying back a short position counts as shares with no lot.
        """
        sales = self.lots.sales(np.maximum(-orders, 0.0), prices, self.day, self.taxes)
        closed = np.minimum(np.maximum(-orders * np.sign(self.shares), 0.0), np.abs(self.shares))
        unknown = closed - np.bincount(sales.asset, sales.shares, len(orders))
        without_lot = np.flatnonzero(unknown > _tolerance(self.shares))
        missing = np.full(len(without_lot), np.nan)
        asset = np.concatenate((sales.asset, without_lot))
        acquired = np.concatenate((self.lots.acquired[sales.lot], missing))
        terms = np.where(acquired < self.day - self.taxes.long_after_days, "long", "short")
        columns = {
            "asset": self.assets[asset].tolist(),
            "acquired": pd.to_datetime(acquired, unit="D"),
            "term": np.where(np.isnan(acquired), "unknown", terms),
            "shares": np.concatenate((sales.shares, unknown[without_lot])),
            "basis": np.concatenate((sales.basis, missing)),
            "gain": np.concatenate((sales.gain, missing)),
            "tax": np.concatenate((sales.tax, missing)),
        }
        return pd.DataFrame(columns).iloc[np.argsort(asset, kind="stable")].reset_index(drop=True)
