"""Exogenous predictors as regressors: each return is regressed on the values known a period before it."""

import numpy as np
import pandas as pd

from vbport.data.alignment import latest_values
from vbport.data.forecast_series import refuse_unpublished
from vbport.data.frames import NumericTable, describe_row
from vbport.data.history import History
from vbport.errors import DataError, DataWarning
from vbport.models.regression import RegressorBlock, RegressorLabel
from vbport.numerics.arrays import Floats, Ints
from vbport.support.options import list_names
from vbport.support.warning import warn


def lag_predictors(predictors: pd.DataFrame, history: History, horizon: int) -> RegressorBlock:
    """Return a snapshot's predictors lagged by one row, with their expected mean over the next `horizon`.

    A predictor is taken to be at its mean before its first value.
    """
    table = NumericTable(predictors.to_numpy(), predictors.index, predictors.columns)
    last_row = history.index[-1]
    if not len(table.rows):
        refuse_unpublished(np.ones(len(table.columns), dtype=bool), table.columns, last_row)
    if np.isinf(table.values).any():
        place = table.locate(*np.argwhere(np.isinf(table.values))[0])
        raise DataError(f"the predictor {place} is infinite. Correct it, or mark it missing with NaN.")
    known, sources = latest_values(table, history.index, "predictors")
    refuse_unpublished(sources[-2] < 0, table.columns, last_row)
    _warn_of_late_start(sources, table.columns, history.index)
    _warn_of_early_end(sources, table.columns)
    means = np.nanmean(known[:-1], axis=0)
    deviations = np.nan_to_num(known - means)
    lagged = means + np.vstack([np.zeros_like(means), deviations[:-1]])
    upcoming = means + deviations[-1] * _persistence(deviations, horizon)
    terms = tuple(RegressorLabel("predictor", name) for name in table.columns)
    return RegressorBlock(terms, lagged, upcoming)


def _warn_of_late_start(sources: Ints, names: pd.Index, rows: pd.Index) -> None:
    late = sources[0] < 0
    if late.any():
        first = rows[(sources[:, late] >= 0).all(axis=1).argmax()]
        warn(
            f"the predictors {list_names(names[late])} start after the returns, the last of them "
            f"{describe_row(first)}. Before that they are taken to be at their average.",
            DataWarning,
        )


def _warn_of_early_end(sources: Ints, names: pd.Index) -> None:
    """Warn of predictors whose last value has stood more than twice as long as any before it."""
    stale = []
    for name, column in zip(names, sources.T, strict=True):
        _, durations = np.unique(column[column >= 0], return_counts=True)
        if len(durations) > 1 and durations[-1] > 2 * durations[:-1].max() + 2:
            stale.append(name)
    if stale:
        warn(
            f"the predictors {list_names(stale)} end well before the returns, and their last values are "
            "carried forward. Bring them up to date.",
            DataWarning,
        )


def _persistence(deviations: Floats, horizon: int) -> Floats:
    """Return the share of today's deviation that an AR(1) keeps, on average over the horizon.

    For autocorrelation ρ and horizon h, it is (1 − ρʰ) / (h (1 − ρ)).
    """
    sum_of_squares = np.maximum((deviations**2).sum(axis=0), 1e-300)
    autocorrelation = (deviations[1:] * deviations[:-1]).sum(axis=0) / sum_of_squares
    return np.asarray((1 - autocorrelation**horizon) / (horizon * (1 - autocorrelation)))
