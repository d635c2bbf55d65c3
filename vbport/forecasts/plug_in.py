"""Plug-in estimates of the mean and covariance, for the baselines: the sample's, and Ledoit-Wolf.

A NaN is a missing return, and is never filled with zero.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vbport.data.history import History
from vbport.forecasts.base import Forecast
from vbport.forecasts.pairwise import pairwise_risk, sampling_variance
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_dense
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk
from vbport.numerics.woodbury import is_high_dimensional


class MomentEstimates(NamedTuple):
    """Point estimates of the mean and the covariance of returns, per period."""

    mean: Floats
    risk: Risk

    @property
    def covariance(self) -> Floats:
        return self.risk.dense()


class PlugInForecast(Forecast):
    """A forecast that takes point estimates of the mean and covariance for the truth."""

    def __init__(self, history: History, estimate: Callable[[Floats, bool], MomentEstimates]) -> None:
        self.history = history
        self.estimate = estimate
        self.rows = history.values

    def _estimate(self) -> tuple[Floats, Risk]:
        return self.estimate(self.history.values, self.history.complete)

    def _historical_scenarios(self) -> Floats:
        if self.estimate is sample_moments and self.history.complete:
            return self.history.values
        return super()._historical_scenarios()

    def variances(self) -> Floats:
        """Return each asset's variance. The sample's need no correlations, which is quicker."""
        if self.estimate is sample_moments:
            return np.nanvar(self.history.values, axis=0, ddof=1)
        return super().variances()


def sample_moments(values: Floats, complete: bool) -> MomentEstimates:
    """Compute the sample mean and covariance of `values` (rows × assets). `complete` says it has no NaN.

    Each asset's mean and variance come from all its returns, and each correlation from the shared rows.
    """
    mean, centred = _centre(values, complete)
    return MomentEstimates(mean, _sample_risk(values, centred, complete, ddof=1))


def ledoit_wolf_moments(values: Floats, complete: bool) -> MomentEstimates:
    """Compute the sample mean, and the covariance shrunk to a multiple of I (Ledoit and Wolf 2004)."""
    rows, size = values.shape
    mean, centred = _centre(values, complete)
    risk = _sample_risk(values, centred, complete, ddof=0)
    # The Gram matrix of the factors has the trace and the norm of the covariance.
    matrix = risk.factors @ risk.factors.T if isinstance(risk, LowRankRisk) else risk.dense()
    squared_norm = np.vdot(matrix, matrix)
    if complete:
        row_squares = np.einsum("ti,ti->t", centred, centred)
        sampling_error = (row_squares @ row_squares / rows - squared_norm) / rows
    else:
        sampling_error = sampling_variance(centred, 1.0 - np.isnan(values))
    target_variance = matrix.trace() / size
    shrinkage = _shrinkage_intensity(sampling_error, squared_norm - size * target_variance**2)
    if isinstance(risk, LowRankRisk):
        risk.factors *= np.sqrt(1 - shrinkage)
        risk.specific += shrinkage * target_variance
    else:
        matrix *= 1 - shrinkage
        matrix.flat[:: size + 1] += shrinkage * target_variance
    return MomentEstimates(mean, risk)


def _shrinkage_intensity(sampling_error: float, distance: float) -> float:
    """Return the weight on the target: the sampling error over the squared distance to it, within 0 and 1."""
    return min(max(sampling_error, 0.0) / distance, 1.0) if distance > 0 else 0.0


def _sample_risk(values: Floats, centred: Floats, complete: bool, ddof: int) -> Risk:
    """Return the sample covariance, each variance being over the asset's rows less `ddof`.

    Its arrays are new, and may be changed in place.
    """
    rows, size = values.shape
    if not complete:
        observed = 1.0 - np.isnan(values)
        counts = np.maximum(observed.sum(axis=0), 1) - ddof
        return pairwise_risk(centred, observed, np.sqrt((centred**2).sum(axis=0) / counts))
    if is_high_dimensional(rows, size):
        return LowRankRisk(np.zeros(size), centred / np.sqrt(rows - ddof))
    check_dense("a sample covariance", size, 4)
    return DenseRisk(centred.T @ centred / (rows - ddof))


def _centre(values: Floats, complete: bool) -> tuple[Floats, Floats]:
    """Return the means, and the deviations from them with 0 where a return is missing."""
    if complete:
        mean = np.full(len(values), 1 / len(values)) @ values
        return mean, values - mean
    mean = np.nanmean(values, axis=0)
    return mean, np.nan_to_num(values - mean)
