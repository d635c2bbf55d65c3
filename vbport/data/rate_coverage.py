"""Leaving out the part of a history that is older than its exchange rates."""

import numpy as np
import pandas as pd

from vbport.data.currencies import Currencies, currencies_of
from vbport.data.dates import dates_of, local_days
from vbport.errors import DataWarning
from vbport.support.options import list_names
from vbport.support.warning import warn


def prices_since_first_rates(currencies: Currencies, prices: pd.DataFrame) -> pd.DataFrame:
    """Return the prices, with each that comes before the first rate for its currency made missing."""
    return prices.mask(_is_before_first_rate(currencies, prices))


def returns_since_first_rates(
    currencies: Currencies, returns: pd.DataFrame, prices: pd.DataFrame | None
) -> pd.DataFrame:
    """Return the returns, less each whose period starts before its first rate. It warns if there is any."""
    is_early = _is_before_first_rate(currencies, returns) & returns.notna()
    if prices is not None:
        has_early_price = (_is_before_first_rate(currencies, prices) & prices.notna()).any()
        is_cut = is_early.any() | has_early_price.reindex(returns.columns, fill_value=False)
    else:
        is_cut = is_early.any()
    if not is_cut.any():
        return returns
    # The first return after the rates begin started before them.
    is_first_left = (returns.notna() & ~is_early).cumsum() == 1
    warn(
        f"the history of {list_names(returns.columns[is_cut])} is older than the exchange rates, and is used "
        "only from the first rate on. To use all of it, give earlier rates.",
        DataWarning,
    )
    return returns.mask(is_early | (is_first_left & is_cut))


def _is_before_first_rate(currencies: Currencies, table: pd.DataFrame) -> pd.DataFrame:
    """Return which cells are dated before the first rate that converts their column.

    A column that would lose every date is left whole, so that converting it reports the missing rate.
    """
    is_before = np.zeros(table.shape, dtype=bool)
    dates = dates_of(table.index)
    if dates is not None:
        days = local_days(dates)
        codes = np.array(currencies_of(currencies, table.columns))
        for code in dict.fromkeys(codes.tolist()):
            first = currencies._rates.first_day(code, currencies.base)
            if first is not None and first < days[-1]:
                is_before[np.ix_(days < first, codes == code)] = True
    return pd.DataFrame(is_before, table.index, table.columns)
