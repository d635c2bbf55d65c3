"""The options that make a backtest an account's life: cash flows, a no-trade band and taxes."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.accounts.lots import TaxLots, day_number
from vbport.accounts.taxes import Taxes, check_taxes
from vbport.backtest.schedule import rows_after
from vbport.data.dates import dates_of, local_days
from vbport.data.frames import describe_row, validate_table
from vbport.errors import DataError, DataWarning, OptionError
from vbport.numerics.arrays import Bools, Floats
from vbport.support.options import check_number
from vbport.support.warning import warn


class TaxRules(NamedTuple):
    """A backtest's taxes, with the calendar and the lots that they need."""

    taxes: Taxes
    days: Floats  # periods: the day of each close
    is_year_end: Bools  # periods: whether the tax is settled at its close, as it is at the last
    lots: TaxLots  # at the start, when every price is 1


class AccountRules(NamedTuple):
    """What happens to an account besides its strategy's trades."""

    flows: Floats  # periods: the money paid in as each ends, negative for a withdrawal
    band: float | None
    tax: TaxRules | None

    @property
    def alters_orders(self) -> bool:
        """Whether a trade may differ from its target because of the band or the wash-sale window."""
        return self.band is not None or (self.tax is not None and self.tax.taxes.wash_days > 0)


def make_account_rules(
    rows: pd.Index,
    first_tested: int,
    periods_per_year: float,
    flows: Any,
    band: float | None,
    taxes: Taxes | None,
    lots: TaxLots,
) -> AccountRules:
    """Validate the options of `walk_forward`, and align them with the `rows` of the returns."""
    return AccountRules(
        _align_flows(flows, rows, first_tested, periods_per_year),
        None if band is None else check_number("band", band, at_least=0, below=1),
        None if taxes is None else _tax_rules(check_taxes(taxes), rows, lots),
    )


def _align_flows(flows: Any, rows: pd.Index, first_tested: int, periods_per_year: float) -> Floats:
    """Return the money paid in at each close, from an amount a year or from amounts by date."""
    by_row = np.zeros(len(rows))
    if flows is None:
        return by_row
    if isinstance(flows, Real | str):
        by_row[first_tested:] = check_number("flows", flows) / periods_per_year
        return by_row
    if not isinstance(flows, Mapping | pd.Series | pd.DataFrame):
        raise OptionError(
            f"`flows` is a {type(flows).__name__}. Give an amount of money a year, or a Series of amounts by "
            "date. A withdrawal is negative."
        )
    table = validate_table(pd.Series(flows) if isinstance(flows, Mapping) else flows, "flows", by_day=False)
    if table.values.shape[1] != 1 or not np.isfinite(table.values).all():
        raise DataError("`flows` has several columns, or a missing amount. Give one amount for each date.")
    if dates_of(rows) is None and dates_of(table.rows) is None and not table.rows.isin(rows).all():
        raise DataError("these returns have no dates, so label `flows` with labels of their rows.")
    amounts = table.values[:, 0]
    arrivals = rows_after(table.rows, rows, "flows") - 1
    is_tested = (arrivals >= first_tested) & (arrivals < len(rows))
    if amounts[~is_tested].any():
        warn(
            f"{np.count_nonzero(amounts[~is_tested]):,} of the {len(amounts):,} flows are left out, "
            f"{amounts[~is_tested].sum():,.2f} in all: the backtest runs from after the close "
            f"{describe_row(rows[first_tested - 1])} to that {describe_row(rows[-1])}.",
            DataWarning,
        )
    np.add.at(by_row, arrivals[is_tested], amounts[is_tested])
    return by_row


def _tax_rules(taxes: Taxes, rows: pd.Index, lots: TaxLots) -> TaxRules:
    dates = dates_of(rows)
    if dates is None:
        raise OptionError("`taxes` go by the date, and these returns have none. Give them an index of dates.")
    days = local_days(dates)
    return TaxRules(taxes, day_number(days), np.append(np.diff(days.year) != 0, True), lots)
