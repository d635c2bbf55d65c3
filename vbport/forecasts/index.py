"""An index that need not be investable, as a mix of the assets plus a residual."""

from typing import Any

import numpy as np
import pandas as pd

from vbport.data.alignment import compound_onto, read_outside
from vbport.data.frames import describe_row
from vbport.data.frequency import infer_periods_per_year
from vbport.data.history import ColumnFacts, History, check_values
from vbport.errors import DataError
from vbport.forecasts.base import Forecast
from vbport.forecasts.given import GivenForecast
from vbport.forecasts.replicating_portfolio import fit_replica
from vbport.forecasts.variational import VariationalForecast
from vbport.mandates.mandate import Residual
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.risk import LowRankRisk
from vbport.support.options import list_names

_NAME = "benchmark returns"
_LEAST_OVERLAP = 12
# A row is blurred where the returns that it lacks account for this share of the error.
_BLURRED = 0.25


def align_index(returns: Any, rows: pd.Index, *, check_scale: bool = True) -> Floats:
    """What the index returned over each of `rows`, and NaN where it does not cover one."""
    table = read_outside(returns, rows, _NAME)
    if len(table.columns) != 1:
        raise DataError(
            f"`benchmark_returns` has {len(table.columns)} columns: {list_names(table.columns)}. Give one "
            "series. For a mix of the assets, give its weights as `benchmark`."
        )
    given = ~np.isnan(table.values[:, 0])
    if not given.any():
        raise DataError("`benchmark_returns` is empty. Give the returns of an index.")
    seen, labels = table.values[given], table.rows[given]
    facts = ColumnFacts(np.array([len(seen)]), seen.min(axis=0), seen.max(axis=0), np.abs(seen).mean(axis=0))
    named = table._replace(columns=pd.Index(["benchmark_returns"]))
    check_values(named, facts, infer_periods_per_year(labels), check_scale=check_scale)
    aligned = compound_onto(table, rows).returns
    span = f" Its first return is {describe_row(labels[0])}, and its last {describe_row(labels[-1])}."
    _check_overlap(~np.isnan(aligned), rows, span)
    return aligned


def _check_overlap(covered: Bools, rows: pd.Index, span: str = "") -> None:
    # All but the first will do, which an index worked out from prices on the same dates lacks.
    if covered.sum() < (needed := min(_LEAST_OVERLAP, max(len(rows) - 1, 3))):
        raise DataError(
            f"`benchmark_returns` covers {covered.sum()} of the {len(rows):,} rows of the returns, which end "
            f"{describe_row(rows[-1])}, and at least {needed} are needed.{span} Give it the dates of the "
            "returns, or finer ones."
        )


def replicate_index(history: History, returns: Floats, forecast: Forecast) -> tuple[Floats, Residual]:
    """The mix of the assets that best predicts the index's `returns`, and what it leaves.

    The residual's variance is that of predictions for rows left out of the fit, so it includes the error in
    the mix. In a row that the index does not cover, the residual is its mean.
    """
    covered = ~np.isnan(returns)
    _check_overlap(covered, history.index)
    values, own_variances = history.values, None
    if not history.complete:
        values, own_variances = _fill(values, forecast)
    mix, errors = fit_replica(values[covered], returns[covered])
    if own_variances is not None:
        # Next period every asset is seen, so rows from before a large member's listing overstate the error.
        hidden = np.isnan(history.values[covered]) @ (mix**2 * own_variances)
        sharp = hidden <= _BLURRED * np.mean(errors**2)
        if _LEAST_OVERLAP <= sharp.sum() < len(sharp):
            again = fit_replica(values[covered][sharp], returns[covered][sharp])
            mix, errors = min((mix, errors[sharp]), again, key=lambda fit: fit[1] @ fit[1])
    left = returns - values @ mix
    left[~covered] = left[covered].mean()
    left[np.abs(left) < 1e-14] = 0.0
    return mix, Residual(left, float(np.mean(errors**2)))


def for_picking(forecast: Forecast, history: History) -> Forecast:
    """A variational forecast, with its covariance moved halfway to the sample's. Any other stays as it is.

    The prior shrinks towards one factor, and so hides the sectors that a few stocks must cover between them.
    """
    if not isinstance(forecast, VariationalForecast):
        return forecast
    values, own = (history.values, 0.0) if history.complete else _fill(history.values, forecast)
    unseen = own * np.isnan(history.values).mean(axis=0)
    sample = LowRankRisk(unseen, (values - values.mean(axis=0)) / np.sqrt(len(values) - 1))
    return GivenForecast(
        forecast.mean, forecast.risk.plus(sample).scaled(0.5), forecast.rows, forecast.signals
    )


def _fill(values: Floats, forecast: Forecast) -> tuple[Floats, Floats]:
    """Unseen returns as the market that day suggests, and each asset's variance about that guess."""
    seen, means, size = ~np.isnan(values), np.nanmean(values, axis=0), values.shape[1]
    variances = forecast.risk.diagonal()
    scales = np.sqrt(np.maximum(variances, 1e-300))
    with_market = forecast.risk.times(1 / (size * scales))
    loadings = with_market / np.sqrt(max(float(with_market @ (1 / scales)) / size, 1e-12))
    own = np.maximum(variances - loadings**2, 0.05 * scales**2)
    market = np.where(seen, values - means, 0.0) @ (loadings / own) / (1 + seen @ (loadings**2 / own))
    return np.where(seen, values, means + np.outer(market, loadings)), own
