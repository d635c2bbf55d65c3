"""The risk forecast of one series of returns, such as a portfolio's: volatility, VaR and CVaR by horizon."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.risk.drawn_shape import DrawnShape
from vbport.risk.tail_shape import TailShape
from vbport.risk.volatility import VarianceFilter, initial_filter

MIN_ROWS = 24
# Autocorrelations of liquid portfolios lie within about this of zero.
_AUTOCORRELATION_STD = 0.15
# What the variance gains after the first period, as the weights grow stale and the variance drifts.
_VARIANCE_DRIFT = 0.1


class RollingForecasts(NamedTuple):
    """A series of one-period risk forecasts, with one row for each period."""

    expected_return: Floats
    volatility: Floats
    value_at_risk: Floats  # periods × tails


class RiskForecast(NamedTuple):
    """A forecast of a return series' distribution, with time-varying volatility and skewed, heavy tails.

    With the first two fields alone it is a model's own figure: Gaussian, at a constant volatility.
    """

    mean: float
    volatility: float  # per period, at the long-run variance
    variance_filter: VarianceFilter | None = None
    shape: TailShape | DrawnShape = TailShape()
    autocorrelation: float = 0.0
    # A later return r is the shock (r − centre) / scale.
    centre: float = 0.0
    scale: float = 1.0
    mean_variance: float = 0.0  # of the error in `mean`, which is the same in every period

    @property
    def is_calibrated(self) -> bool:
        """Whether it rests on the series' own history, or is riskless, rather than on a model's figure."""
        return self.variance_filter is not None or self.volatility == 0

    def variance(self, periods: int = 1) -> float:
        """Return the variance of a single period, on average over the next `periods`."""
        if self.variance_filter is None:
            return self.volatility**2
        drift = 1 + _VARIANCE_DRIFT * (1 - 1 / periods)
        return self.volatility**2 * self.variance_filter.mean_variance(periods) * drift

    def with_uncertain_mean(self, mean_covariance: Risk | None, exposures: Floats) -> "RiskForecast":
        """Return the forecast with the `mean_variance` of these exposures to the assets."""
        if mean_covariance is None or self.volatility == 0:
            return self
        return self._replace(mean_variance=mean_covariance.volatility(exposures) ** 2)

    def horizon_volatility(self, periods: int) -> float:
        """Return the standard deviation of the sum of the next `periods` returns.

        An error in the mean adds n² times its variance, of which the single periods already have n.
        """
        return math.sqrt(self.noise_volatility(periods) ** 2 + periods * (periods - 1) * self.mean_variance)

    def noise_volatility(self, periods: int) -> float:
        """Return `horizon_volatility` without the lasting error in the mean, so that it grows as √periods."""
        rho = self.autocorrelation
        # The variance ratio of an AR(1) process.
        ratio = 1 + 2 * rho / (1 - rho) * (1 - (1 - rho**periods) / (periods * (1 - rho)))
        return math.sqrt(periods * self.variance(periods) * (ratio if periods > 1 else 1.0))

    def measure(self, tail: float, periods: int = 1) -> dict[str, float]:
        """Return the expected_return, volatility, value_at_risk and cvar of the compounded return.

        It is compounded over `periods`. Losses are positive, and the VaR is exceeded with probability `tail`.
        """
        std = self.horizon_volatility(periods)
        losses = self.shape.losses(tail, periods)
        if periods == 1:
            mean = self.mean
            volatility = std
            value_at_risk, cvar = (std * loss - mean for loss in losses)
        else:
            growth = max(1 + self.mean, 1e-12)
            log_growth = periods * math.log(growth)
            relative_std = std / growth
            noise_variance = (self.noise_volatility(periods) / growth) ** 2
            lasting_variance = periods * (periods - 1) * self.mean_variance / growth**2
            mean = math.expm1(log_growth + lasting_variance / 2)
            log_variance = periods * math.log1p(noise_variance / periods) + lasting_variance
            volatility = (1 + mean) * math.sqrt(math.expm1(log_variance))
            # A loss is divided evenly among the periods, and the variance around it is a drag on growth.
            drag = 0.5 * noise_variance * (1 - 1 / periods)
            value_at_risk, cvar = (
                1 - math.exp(log_growth - drag) * max(1 - relative_std * loss / periods, 0.0) ** periods
                for loss in losses
            )
        return {
            "expected_return": mean,
            "volatility": volatility,
            "value_at_risk": value_at_risk,
            "cvar": cvar,
        }

    def roll(self, returns: Floats, tails: Sequence[float] = (0.01, 0.05)) -> RollingForecasts:
        """Return one-step-ahead forecasts of mean, volatility and VaR for each out-of-sample return.

        Each uses only earlier `returns`, which update the variance filter. Nothing is refitted.
        """
        relative_variances = np.ones(len(returns))
        if self.variance_filter is not None:
            shocks = (np.asarray(returns, dtype=float) - self.centre) / self.scale
            relative_variances, _ = self.variance_filter.run(shocks)
        volatility = self.volatility * np.sqrt(relative_variances)
        quantile_losses = [self.shape.losses(tail)[0] for tail in tails]
        value_at_risk = np.outer(volatility, quantile_losses) - self.mean
        return RollingForecasts(np.full(len(returns), self.mean), volatility, value_at_risk)


def forecast_from_draws(returns: Floats, mean: float) -> RiskForecast:
    """Return the forecast whose deviations from `mean` are those of equally likely draws of the return."""
    std = float(returns.std())
    if std < 1e-14:
        return RiskForecast(mean, 0.0)
    return RiskForecast(mean, std, shape=DrawnShape(np.sort(returns - returns.mean()) / std))


def forecast_series(
    returns: Floats, mean: float, periods_per_year: float | None, in_sample_bias: float = 1.0
) -> RiskForecast:
    """Forecast the risk of a series from its past `returns`, which must not be constant.

    `mean` is the expected return. The volatility is multiplied by `in_sample_bias`, the factor by which the
    past understates it.
    """
    rows = len(returns)
    centre = float(returns.sum()) / rows
    shocks = returns - centre
    scale = math.sqrt(shocks.dot(shocks) / (rows - 1))
    shocks /= scale
    variances, variance_filter = initial_filter(periods_per_year).run(shocks)
    residuals = shocks / np.sqrt(variances)
    residuals -= residuals.sum() / rows
    residual_std = math.sqrt(residuals.dot(residuals) / (rows - 1))
    residuals /= residual_std
    # The lag-one autocorrelation, corrected for its bias of −1/n and then shrunk towards 0.
    autocorrelation = (float(residuals[1:].dot(residuals[:-1])) + 1) / rows
    autocorrelation *= rows / (rows + _AUTOCORRELATION_STD**-2)
    residuals.sort()
    return RiskForecast(
        mean,
        in_sample_bias * scale * residual_std,
        variance_filter,
        TailShape(residuals),
        autocorrelation,
        centre,
        in_sample_bias * scale,
    )
