"""A portfolio's historical returns and risk forecast, from its positions in the assets."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vbport.data.history import History
from vbport.mandates.mandate import Residual
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.risk.forecast import MIN_ROWS, RiskForecast, forecast_series

# A row is unusable if its observed positions have a lower correlation than this with the whole portfolio.
_MIN_CORRELATION = 0.5
_ROUNDING = 1e-6  # of wealth: smaller positions are a solver's zeros


class Positions(NamedTuple):
    """The exposures of a portfolio to the assets, absolute or relative to a benchmark."""

    exposures: Floats
    residual: Residual | None = None  # of an index that it is measured against

    def historical_returns(self, history: History, risk: Risk) -> Floats:
        """Return what the positions earned in each row, without cash. NaN where too few were observed."""
        if history.complete:
            returns = history.values.dot(self.exposures)
        else:
            returns = _returns_with_missing(history.values, self.exposures, risk)
        return returns if self.residual is None else returns - self.residual.returns

    def variance(self, risk: Risk) -> float:
        """Return the variance per period under the model's covariance `risk`."""
        return risk.volatility(self.exposures) ** 2 + (self.residual.variance if self.residual else 0.0)

    def risk_forecast(
        self,
        history: History,
        risk: Risk,
        mean: float,
        in_sample_bias: Callable[[Floats], float] | None = None,
    ) -> RiskForecast:
        """Forecast the positions' risk from their historical returns, or from `risk` if those are too few.

        `in_sample_bias` maps those returns to a factor on their volatility, and is called only if needed.
        """
        if self.residual is None and np.abs(self.exposures).max(initial=0.0) < _ROUNDING:
            return RiskForecast(mean, 0.0)
        returns = self.historical_returns(history, risk)
        observed = returns[~np.isnan(returns)]
        if len(observed) < MIN_ROWS:
            return RiskForecast(mean, math.sqrt(self.variance(risk)))
        if np.ptp(observed) < 1e-14:  # a perfect hedge
            return RiskForecast(mean, 0.0)
        bias = in_sample_bias(returns) if in_sample_bias else 1.0
        return forecast_series(observed, mean, history.periods_per_year, bias)


def _returns_with_missing(values: Floats, exposures: Floats, risk: Risk) -> Floats:
    """Return a portfolio's historical returns where some of its assets' are missing.

    The observed positions stand in for the whole, scaled to its volatility under the model's covariance.
    """
    held = np.flatnonzero(exposures)
    values = values[:, held]
    sizes = exposures[held]
    observed = ~np.isnan(values)
    if observed.all():
        return np.asarray(values @ sizes)
    zero_filled = np.where(observed, values, 0.0)
    means = zero_filled.sum(axis=0) / np.maximum(observed.sum(axis=0), 1)
    # Each column of `parts` is the observed positions of a run of rows, and the last is the whole portfolio.
    starts = np.append(True, (observed[1:] != observed[:-1]).any(axis=1))
    parts = np.zeros((len(exposures), starts.sum() + 1))
    parts[held, :-1] = (observed[starts] * sizes).T
    parts[:, -1] = exposures
    products = risk.times(parts)
    volatilities = np.sqrt(np.maximum(np.einsum("ip,ip->p", parts, products), 0.0))
    usable = exposures @ products > _MIN_CORRELATION * volatilities * volatilities[-1]
    scales = np.divide(
        volatilities[-1],
        volatilities,
        out=np.full(len(volatilities), np.nan),
        where=usable & (volatilities > 0),
    )
    scales[:-1][observed[starts].all(axis=1)] = 1.0
    deviations = (zero_filled - means * observed) @ sizes
    return np.asarray(means @ sizes + deviations * scales[starts.cumsum() - 1])
