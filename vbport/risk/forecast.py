"""The forecast of one series of returns, such as a portfolio's, over one period or several."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.risk.shape import Shape
from vbport.risk.volatility import Level, usual_level

MIN_ROWS = 24
# Autocorrelations of liquid portfolios lie within about this of zero.
_USUAL_AUTOCORRELATION = 0.15
# What the variance gains after the first period, as the weights grow stale and the level strays.
_DRIFT = 0.1


class Rolled(NamedTuple):
    """One-period forecasts, one row a period."""

    expected_return: Floats
    volatility: Floats
    value_at_risk: Floats  # periods × tails


class RiskForecast(NamedTuple):
    """With the first two fields alone, it is a model's own figure: Gaussian, at a constant volatility."""

    mean: float
    volatility: float  # a period, at the usual level
    level: Level | None = None
    shape: Shape = Shape()
    autocorrelation: float = 0.0
    # A later return r is the shock (r − centre) / unit.
    centre: float = 0.0
    unit: float = 1.0

    @property
    def is_calibrated(self) -> bool:
        return self.level is not None or self.volatility == 0

    def variance(self, periods: int = 1) -> float:
        """The variance of a single period, on average over the next `periods`."""
        if self.level is None:
            return self.volatility**2
        return self.volatility**2 * self.level.mean_variance(periods) * (1 + _DRIFT * (1 - 1 / periods))

    def spread(self, periods: int) -> float:
        """The standard deviation of the sum of the next `periods` returns."""
        rho = self.autocorrelation
        ratio = 1 + 2 * rho / (1 - rho) * (1 - (1 - rho**periods) / (periods * (1 - rho)))
        return math.sqrt(periods * self.variance(periods) * (ratio if periods > 1 else 1.0))

    def measure(self, tail: float, periods: int = 1) -> dict[str, float]:
        """The expected_return, volatility, value_at_risk and cvar of the compounded return."""
        spread, losses = self.spread(periods), self.shape.losses(tail, periods)
        if periods == 1:
            mean, volatility = self.mean, spread
            edge, beyond = (spread * loss - mean for loss in losses)
        else:
            growth = max(1 + self.mean, 1e-12)
            total, relative = periods * math.log(growth), spread / growth
            mean = math.expm1(total)
            volatility = (1 + mean) * math.sqrt(math.expm1(periods * math.log1p(relative**2 / periods)))
            # A loss is spread evenly over the periods, and the swings around it drag on growth.
            drag = 0.5 * relative**2 * (1 - 1 / periods)
            edge, beyond = (
                1 - math.exp(total - drag) * max(1 - relative * loss / periods, 0.0) ** periods
                for loss in losses
            )
        return {"expected_return": mean, "volatility": volatility, "value_at_risk": edge, "cvar": beyond}

    def roll(self, returns: Floats, tails: Sequence[float] = (0.01, 0.05)) -> Rolled:
        """The forecast of each of the `returns` that followed, from those before it alone."""
        levels = np.ones(len(returns))
        if self.level is not None:
            levels = self.level.follow((np.asarray(returns, dtype=float) - self.centre) / self.unit)[0]
        volatility, edges = self.volatility * np.sqrt(levels), [self.shape.losses(tail)[0] for tail in tails]
        return Rolled(np.full(len(returns), self.mean), volatility, np.outer(volatility, edges) - self.mean)


def look_ahead(
    past: Floats, mean: float, periods_per_year: float | None, optimism: float = 1.0
) -> RiskForecast:
    """The outlook after the varying returns `past`, whose swings are `optimism` times too small."""
    rows = len(past)
    centre = float(past.sum()) / rows
    shocks = past - centre
    unit = math.sqrt(shocks.dot(shocks) / (rows - 1))
    shocks /= unit
    variances, level = usual_level(periods_per_year).follow(shocks)
    residuals = shocks / np.sqrt(variances)
    residuals -= residuals.sum() / rows
    size = math.sqrt(residuals.dot(residuals) / (rows - 1))
    residuals /= size
    autocorrelation = (float(residuals[1:].dot(residuals[:-1])) + 1) / rows
    autocorrelation *= rows / (rows + _USUAL_AUTOCORRELATION**-2)
    residuals.sort()
    return RiskForecast(
        mean, optimism * unit * size, level, Shape(residuals), autocorrelation, centre, optimism * unit
    )
