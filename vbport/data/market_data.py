"""`MarketData`: every dated input beside the returns, and what was known of it on a date.

A fit, a backtest and the commands all read their dated inputs here, so each input is validated and aligned
in one way. To add an input, write a reader that validates it and returns one of the rules of
`dated_series.py`, and give it a row in `READERS`. Its value then appears in every snapshot under that name.
"""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from vbport.data.alignment import latest_rows
from vbport.data.bar_dates import warn_of_late_values
from vbport.data.cash import read_risk_free
from vbport.data.covariances import FactorRisk, drop_assets
from vbport.data.dated_series import CompoundedSeries, DatedSeries
from vbport.data.dated_tables import read_tables
from vbport.data.dates import parse_labels
from vbport.data.forecast_series import (
    read_covariance_series,
    read_later_means,
    read_mean_series,
    read_predictors,
)
from vbport.data.history import History
from vbport.data.liquidity import Liquidity, read_volumes
from vbport.data.market_calendar import MarketCalendar
from vbport.data.membership import read_membership
from vbport.data.return_series import read_benchmark_returns, read_factor_returns
from vbport.data.signal_scores import read_signals
from vbport.data.window_columns import WindowColumns
from vbport.errors import DataError, DataWarning, OptionError
from vbport.numerics.arrays import Ints
from vbport.support.warning import collect_warnings, warn

# Each input's reader, by the name under which users give it. The comments say what a snapshot holds.
READERS: dict[str, Callable[[Any, MarketCalendar], DatedSeries]] = {
    # Latest value
    "predictors": read_predictors,  # a DataFrame of the rows published so far
    "signals": read_signals,  # the same over the assets, or a Series without dates; or a dict of either
    "mean": read_mean_series,  # expected returns by asset, or None before the first
    "later_means": read_later_means,  # {stage: the same}, for each stage of a plan after the first
    "covariance": partial(read_covariance_series, "covariance"),  # a matrix or a FactorRisk, or None
    "mean_cov": partial(read_covariance_series, "mean_cov"),  # the same, or a number
    "tables": read_tables,  # a `KnownRow` for each option by asset that is dated, by its `TableKey`
    # Compounded
    "risk_free": read_risk_free,  # the latest yearly rate
    "benchmark_returns": read_benchmark_returns,  # an array over the rows; NaN where not covered
    "factors": read_factor_returns,  # rows × factors; NaN where not covered
    # Summed
    "volumes": read_volumes,  # rows × assets
    # Mask
    "members": read_membership,  # True or False for each asset
}
# The series whose snapshots have one entry for each row, and so no dates of their own.
_BY_ROW = frozenset({"benchmark_returns", "factors", "volumes"})
# The series of returns, whose readers match them with bars that are dated at their start.
_COMPOUNDED = frozenset({"risk_free", "benchmark_returns", "factors"})


@dataclass(frozen=True)
class MarketData:
    """Dated series by name, aligned with the `rows` of the returns."""

    rows: pd.Index
    series: Mapping[str, DatedSeries]

    @classmethod
    def align(
        cls, calendar: MarketCalendar, given: Mapping[str, Any], unused: Container[str] = ()
    ) -> "MarketData":
        """Validate the `given` inputs, keyed as in `READERS`, and align them with the calendar.

        A flaw in one that the caller names as `unused` is a warning instead of an error.
        """
        series = {}
        for name, data in given.items():
            try:
                series[name] = _read(name, data, calendar)
            except (DataError, OptionError) as error:
                if name not in unused:
                    raise
                warn(f"this strategy does not use `{name}`, which has a flaw: {error}", DataWarning)
        return cls(calendar.rows, series)

    def as_of(self, date: Any = None) -> dict[str, Any]:
        """Return what was known of each series on `date`, which by default is that of the last row.

        A date between two rows counts as the earlier row.
        """
        if date is None:
            return self.window(None, len(self.rows), self.series)
        row = latest_rows(self.rows, parse_labels(pd.Index([date]), "date"), "dated inputs")[0]
        if row < 0:
            raise DataError(f"nothing was known on {date}, before the first return. Give a later date.")
        return self.window(None, int(row) + 1, self.series)

    def window(self, first: int | None, stop: int, names: Container[str]) -> dict[str, Any]:
        """Return `as_of` the row before `stop`, for the series in `names`, going back to the row `first`."""
        return {name: series.known(first, stop) for name, series in self.series.items() if name in names}

    def compounded(self, name: str) -> CompoundedSeries:
        """Return the whole of a series of returns, for measuring after the fact."""
        series = self.series[name]
        assert isinstance(series, CompoundedSeries)
        return series

    def cut(self, first: int, stop: int) -> "MarketData":
        """Return the data that windows within the rows `first:stop` need, with those rows numbered from 0."""
        series = {name: each.cut(first, stop) for name, each in self.series.items()}
        return MarketData(self.rows[first:stop], series)

    def updated(self, other: "MarketData") -> "MarketData":
        """Return these series and those of `other`, which replace any of the same name."""
        return MarketData(self.rows, {**self.series, **other.series})


def _read(name: str, data: Any, calendar: MarketCalendar) -> DatedSeries:
    if name not in calendar.validated:
        series = READERS[name](data, calendar)
        if name not in _COMPOUNDED:
            warn_of_late_values(data, calendar.rows, "dated options" if name == "tables" else name)
        return series
    # The backtest has judged the whole series, which is surer than one window, and has given its warnings.
    with collect_warnings():
        return READERS[name](data, replace(calendar, check_scale=False))


class MarketSnapshot(NamedTuple):
    """What was known of the market at the end of the last row of a history."""

    history: History
    cash_return: float  # in one period
    series: Mapping[str, Any]  # as from `MarketData.as_of`
    liquidity: Liquidity | None = None
    hidden_assets: pd.Index | None = None  # as in `MarketCalendar`
    columns: WindowColumns | None = None  # where a backtest shows a wrapper only some of its assets

    def on_rows(self, history: History, rows: Ints) -> "MarketSnapshot":
        """Return the snapshot for `history`, which has only these `rows` of the present one."""
        series = dict(self.series)
        for name in series.keys() & _BY_ROW:
            series[name] = series[name][rows]
        return self._replace(history=history, series=series)

    def by_asset(self, name: str) -> Any:
        """Return the input `name`, a mean or a covariance, over the assets that can be held, or None."""
        if self.columns is not None:
            return self.columns.relabel(drop_assets(self.series.get(name), self.columns.hidden_assets))
        return drop_assets(self.series.get(name), self.hidden_assets)

    @property
    def factor_risk(self) -> FactorRisk | None:
        """The strategy's factor model on this date, if its covariance is one."""
        covariance = self.series.get("covariance")
        return self.by_asset("covariance") if isinstance(covariance, FactorRisk) else None

    @property
    def loadings(self) -> pd.DataFrame | None:
        """The loadings (assets × factors) of `factor_risk`."""
        model = self.factor_risk if "covariance" in self.series else None
        return None if model is None else model.loadings
