"""Scaling the covariance of a forecast, as calibration does, with its mean unchanged."""

import math
from functools import cached_property

from vbport.forecasts.base import Forecast
from vbport.forecasts.mixture import MixtureForecast
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk


def scale_risk(forecast: Forecast, factor: float) -> Forecast:
    """Return `forecast` with its covariance multiplied by `factor`.

    A mixture keeps its regimes or draws. Any other forecast then has the utility of a Gaussian.
    """
    if factor == 1:
        return forecast
    if not isinstance(forecast, MixtureForecast):
        return ScaledForecast(forecast, factor)
    means = _scale_deviations(forecast.means, forecast.mean, factor)
    mixture = forecast.with_components(means, factor * forecast.covariances)
    mixture.copy_context(forecast)
    return mixture


class ScaledForecast(Forecast):
    """A forecast with another's mean, and `factor` times its covariance."""

    def __init__(self, original: Forecast, factor: float) -> None:
        self.original = original
        self.factor = factor
        self.copy_context(original)

    def _estimate(self) -> tuple[Floats, Risk]:
        return self.original.mean, self.original.risk.scaled(self.factor)

    @cached_property
    def mean_covariance(self) -> Risk | None:
        return self.original.mean_covariance

    def _historical_scenarios(self) -> Floats:
        return _scale_deviations(self.original._historical_scenarios(), self.mean, self.factor)

    def variances(self) -> Floats:
        return self.factor * self.original.variances()


def _scale_deviations(returns: Floats, mean: Floats, factor: float) -> Floats:
    """Scale the deviations of `returns` from `mean`, so that their covariance is multiplied by `factor`."""
    return mean + math.sqrt(factor) * (returns - mean)
