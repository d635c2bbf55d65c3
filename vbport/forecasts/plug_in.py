"""Plug-in estimates for the baselines. A NaN is a return that was not seen, and is never filled with zero."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vbport.data.history import History
from vbport.forecasts.base import Forecast
from vbport.forecasts.pairwise import pairwise_risk, sampling_variance
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_dense
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk
from vbport.numerics.woodbury import is_high_dimensional


class Moments(NamedTuple):
    mean: Floats
    risk: Risk

    @property
    def covariance(self) -> Floats:
        return self.risk.dense()


class PlugInForecast(Forecast):
    """Estimates that are taken for the truth."""

    def __init__(self, history: History, estimate: Callable[[Floats, bool], Moments]) -> None:
        self.history, self.estimate, self.rows = history, estimate, history.values

    def _estimate(self) -> tuple[Floats, Risk]:
        return self.estimate(self.history.values, self.history.complete)

    @cached_property
    def scenarios(self) -> Floats:
        if self.estimate is sample_moments and self.history.complete:
            return self.history.values
        return super().scenarios

    def variances(self) -> Floats:
        """The sample's, which need no correlations, are quick."""
        if self.estimate is sample_moments:
            return np.nanvar(self.history.values, axis=0, ddof=1)
        return super().variances()


def sample_moments(values: Floats, complete: bool) -> Moments:
    """Each asset's mean and variance come from all its returns, and each correlation from the shared rows."""
    mean, centred = _centre(values, complete)
    return Moments(mean, _sample_risk(values, centred, complete, ddof=1))


def ledoit_wolf_moments(values: Floats, complete: bool) -> Moments:
    """The covariance shrunk towards a multiple of the identity (Ledoit and Wolf 2004)."""
    (rows, size), (mean, centred) = values.shape, _centre(values, complete)
    risk = _sample_risk(values, centred, complete, ddof=0)
    # The Gram matrix of the factors has the trace and the norm of the covariance.
    matrix = risk.factors @ risk.factors.T if isinstance(risk, LowRankRisk) else risk.dense()
    square = np.vdot(matrix, matrix)
    if complete:
        lengths = np.einsum("ti,ti->t", centred, centred)
        noise = (lengths @ lengths / rows - square) / rows
    else:
        noise = sampling_variance(centred, 1.0 - np.isnan(values))
    level = matrix.trace() / size
    shrinkage = _shrinkage(noise, square - size * level**2)
    if isinstance(risk, LowRankRisk):
        risk.factors *= np.sqrt(1 - shrinkage)
        risk.specific += shrinkage * level
    else:
        matrix *= 1 - shrinkage
        matrix.flat[:: size + 1] += shrinkage * level
    return Moments(mean, risk)


def _shrinkage(noise: float, distance: float) -> float:
    return min(max(noise, 0.0) / distance, 1.0) if distance > 0 else 0.0


def _sample_risk(values: Floats, centred: Floats, complete: bool, ddof: int) -> Risk:
    """A variance is over the asset's rows less `ddof`. The arrays are new, and may be changed in place."""
    rows, size = values.shape
    if not complete:
        seen = 1.0 - np.isnan(values)
        counts = np.maximum(seen.sum(axis=0), 1) - ddof
        return pairwise_risk(centred, seen, np.sqrt((centred**2).sum(axis=0) / counts))
    if is_high_dimensional(rows, size):
        return LowRankRisk(np.zeros(size), centred / np.sqrt(rows - ddof))
    check_dense("a sample covariance", size, 4)
    return DenseRisk(centred.T @ centred / (rows - ddof))


def _centre(values: Floats, complete: bool) -> tuple[Floats, Floats]:
    """The means, and the deviations from them with 0 where unseen."""
    if complete:
        mean = np.full(len(values), 1 / len(values)) @ values
        return mean, values - mean
    mean = np.nanmean(values, axis=0)
    return mean, np.nan_to_num(values - mean)
