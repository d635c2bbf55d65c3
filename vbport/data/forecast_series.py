"""The dated inputs of a forecast: predictors, and the user's own expected returns and covariances."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.alignment import read_exogenous
from vbport.data.dated_series import ConstantValue, DatedSeries, LatestTable, LatestValue, NamedSeries
from vbport.data.dates import parse_labels
from vbport.data.frames import describe_row
from vbport.data.market_calendar import MarketCalendar, is_unlabelled
from vbport.errors import DataError, DataWarning
from vbport.numerics.arrays import Bools
from vbport.support.options import list_names
from vbport.support.warning import warn


def read_predictors(predictors: Any, calendar: MarketCalendar) -> DatedSeries:
    """Read dates × predictors, dated when they became known. Without a history they play no part."""
    rows = calendar.rows
    if not len(rows):
        return ConstantValue(None)
    is_numbered = is_unlabelled(predictors) and isinstance(rows, pd.RangeIndex)
    if is_numbered and len(predictors) > len(calendar.returns):
        warn(
            f"the predictors have {len(predictors):,} rows and the returns have {len(calendar.returns):,}. "
            "They were matched by row number, from the first. Give one for each, or a dated series.",
            DataWarning,
        )
        table = read_exogenous(predictors, pd.RangeIndex(len(predictors)), "predictors")
    else:
        table = calendar.read_table(predictors, "predictors")
    return LatestTable.align(table, rows, "predictors", keeps_past=True)


def find_unpublished(predictors: LatestTable, stop: int) -> Bools:
    """Return which predictors have no value before the last of the rows `:stop`, and so explain no return."""
    earlier = predictors.frame.to_numpy()[: predictors.published[stop - 1]]
    return np.asarray(np.isnan(earlier).all(axis=0))


def published_predictors(predictors: DatedSeries, stop: int) -> pd.DataFrame | None:
    """Return the predictors for a backtest's window, leaving out with a warning those that start later."""
    assert isinstance(predictors, LatestTable)
    known = predictors.known(None, stop)
    unpublished = find_unpublished(predictors, stop)
    if not unpublished.any():
        return known
    warn(
        f"the predictors {list_names(known.columns[unpublished])} had no value yet, and were left out. "
        "Start them earlier, or start the returns later.",
        DataWarning,
    )
    return None if unpublished.all() else known.loc[:, ~unpublished]


def refuse_unpublished(unpublished: Bools, names: pd.Index, last_row: Any) -> None:
    """Raise if any predictor has no value before the last return, which has the label `last_row`."""
    if unpublished.any():
        raise DataError(
            f"the predictors have no value of {list_names(names[unpublished])} before the last return, "
            f"{describe_row(last_row)}. Give predictors that overlap the returns, dated as they are."
        )


def read_mean_series(mean: Any, calendar: MarketCalendar) -> DatedSeries:
    """Read expected returns by asset, or a table of dates × assets in which each stands until its next."""
    if not isinstance(mean, pd.DataFrame):
        return ConstantValue(mean)
    table = calendar.read_table(mean, "dated means")
    filled = pd.DataFrame(table.values, columns=table.columns).ffill().to_numpy()
    has_values = ~np.isnan(filled).all(axis=1)
    means = _RowsByAsset(filled[has_values], table.columns)
    return LatestValue.align(means, table.rows[has_values], calendar.rows, "dated means")


def read_later_means(means: Sequence[Any], calendar: MarketCalendar) -> DatedSeries:
    """Read the expected returns of a plan's stages after the first, which are numbered from 1."""
    return NamedSeries({stage: read_mean_series(mean, calendar) for stage, mean in enumerate(means, start=1)})


class _RowsByAsset:
    """A sequence of Series by asset, each made only when it is asked for."""

    def __init__(self, values: np.ndarray, assets: pd.Index) -> None:
        self._values = values
        self._assets = assets

    def __getitem__(self, rows: int | slice) -> Any:
        if isinstance(rows, slice):
            return _RowsByAsset(self._values[rows], self._assets)
        return pd.Series(self._values[rows], self._assets)


def read_covariance_series(name: str, covariance: Any, calendar: MarketCalendar) -> DatedSeries:
    """Read a covariance in any form, or dated ones. Each is validated when a fit uses it."""
    if not is_dated_covariance(covariance):
        return ConstantValue(covariance)
    dates, matrices = split_dated_covariance(name, covariance)
    return LatestValue.align(matrices, dates, calendar.rows, f"dates of `{name}`")


def is_dated_covariance(covariance: Any) -> bool:
    """Return whether it is {date: covariance}, or a frame with rows of (date, asset) as `rolling` gives."""
    if isinstance(covariance, pd.DataFrame):
        return bool(covariance.index.nlevels == covariance.columns.nlevels + 1)
    if not isinstance(covariance, Mapping):
        return False
    # The values of an undated matrix, {asset: column}, are vectors.
    return any(
        not isinstance(value, Mapping | pd.Series | list) or np.asarray(value).ndim > 1
        for value in covariance.values()
    )


def split_dated_covariance(name: str, covariance: Any) -> tuple[pd.Index, list[Any]]:
    """Return the dates in ascending order, and the covariance of each."""
    if isinstance(covariance, pd.DataFrame):
        covariance = {date: covariance.loc[date] for date in covariance.index.unique(0)}
    dates = parse_labels(pd.Index(list(covariance)), name)
    matrices = list(covariance.values())
    order = dates.argsort()
    return dates[order], [matrices[position] for position in order]
