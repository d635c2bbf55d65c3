"""The rows and assets of the returns, with which every dated input is aligned."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.alignment import read_exogenous
from vbport.data.bar_dates import average_return, match_periods
from vbport.data.frames import NumericTable, label_like, validate_table
from vbport.data.history import History
from vbport.errors import DataError
from vbport.numerics.arrays import Bools, Floats
from vbport.support.warning import collect_warnings

_FORTNIGHTS_A_YEAR = 26


@dataclass(frozen=True)
class MarketCalendar:
    """The rows and assets of a fit or a backtest, and which of them its dated inputs must cover."""

    returns: Any  # as the user gave them: an input without labels has one row for each of theirs
    rows: pd.Index
    assets: pd.Index
    periods_per_year: float | None
    investable: Bools  # the assets that may be held at some time
    max_gap: int  # the longest run of rows that counts as a market holiday
    check_scale: bool = True
    first_return: int = 0  # the first row in which any asset has a return
    first_tested: int | None = None  # the first row in which a backtest holds a portfolio; None for a fit
    # The last two are for a fit inside a backtest.
    validated: frozenset[str] = frozenset()  # the series that the backtest has validated
    hidden_assets: pd.Index | None = None  # assets of the backtest that have no column here

    @classmethod
    def of_history(
        cls,
        history: History,
        returns: Any,
        check_scale: bool = True,
        validated: frozenset[str] = frozenset(),
        hidden_assets: pd.Index | None = None,
    ) -> "MarketCalendar":
        """Return the calendar of one fit. `returns` are those from which `history` was made."""
        return cls(
            returns,
            history.index,
            history.assets,
            history.periods_per_year,
            history.investable,
            default_max_gap(history.periods_per_year or 0.0),
            check_scale,
            validated=validated,
            hidden_assets=hidden_assets,
        )

    @property
    def is_backtest(self) -> bool:
        return self.first_tested is not None

    @property
    def is_labelled(self) -> bool:
        """Whether the returns have labels, and are not a plain array."""
        return not is_unlabelled(self.returns)

    def read_table(self, data: Any, name: str) -> NumericTable:
        """Validate a table of numbers, on its own dates. One without labels gets those of the returns."""
        data = label_like(data, self.returns)
        if is_unlabelled(data) and not self.is_labelled and len(data) == len(self.returns):
            # A history leaves out empty rows at its ends, and the others keep their numbers.
            return read_exogenous(data, pd.RangeIndex(len(data)), name)
        return read_exogenous(data, self.rows, name)

    def match_periods(self, series: NumericTable, name: str) -> NumericTable:
        """Return a series of returns on the right rows, where either is dated at the start of its periods."""
        return match_periods(series, self.rows, name, self._average_return)

    def _average_return(self) -> Floats:
        """Return the mean of the assets' returns in each row."""
        with collect_warnings():
            table = validate_table(self.returns, "returns")
        return average_return(table.values)[table.rows.get_indexer(self.rows)]

    def require_rows(self, name: str) -> None:
        """Raise if there is no history, for an input that is meaningless without one."""
        if not len(self.rows):
            raise DataError(f"`{name}` needs a history of returns. Give the returns, or leave it out.")


def default_max_gap(periods_per_year: float) -> int:
    """Return the number of rows in two weeks, which is the longest usual market holiday."""
    return round(periods_per_year / _FORTNIGHTS_A_YEAR)


def is_unlabelled(data: Any) -> bool:
    """Return whether a table is a plain array or list, whose rows and columns go by position."""
    return isinstance(data, np.ndarray | list | tuple)
