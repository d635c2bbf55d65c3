"""The risk forecast of fitted weights, corrected for their in-sample optimism.

`holdings_risk.py` has the same for weights that were not fitted.
"""

from functools import partial

from vbport.estimators.records import Fit, ForecastT
from vbport.estimators.refits import Refits
from vbport.estimators.risk_figures import RiskFigures, check_tail_and_periods, measure_risk
from vbport.risk.forecast import RiskForecast, forecast_from_draws
from vbport.risk.positions import Positions


def fit_risk_forecast(fit: Fit[ForecastT], refits: Refits | None = None) -> RiskForecast:
    """Return the risk forecast of the whole portfolio, with cash and before costs. It never warns."""
    decision = fit.decision
    cash = fit.mandate.cash_return
    draws = None if fit.spec.calibrate else fit.forecast.given_draws
    means = decision.mean if draws is None else draws.mean(axis=0)
    mean = cash + float(decision.weights.dot(means - cash))
    if draws is not None:
        return forecast_from_draws(draws @ decision.weights, mean)
    optimism = partial((refits or Refits(fit)).optimism, active=False)
    return Positions(decision.weights).risk_forecast(fit.history, decision.risk, mean, optimism)


def active_risk_forecast(fit: Fit[ForecastT], refits: Refits) -> RiskForecast:
    """Return the risk forecast of the portfolio's return less the benchmark's."""
    optimism = partial(refits.optimism, active=True)
    return active_positions(fit).risk_forecast(fit.history, fit.decision.risk, 0.0, optimism)


def active_positions(fit: Fit[ForecastT]) -> Positions:
    """Return the weights less the benchmark's, with the part of an index that the assets cannot replicate."""
    return Positions(fit.decision.weights - fit.mandate.benchmark, fit.mandate.residual)


def measure_fit_risk(fit: Fit[ForecastT], refits: Refits, tail: float, periods: int) -> RiskFigures:
    """Compute the figures of a strategy's `risk_forecast`, over the next `periods`."""
    tail, periods = check_tail_and_periods(tail, periods)
    mean_covariance = fit.forecast.mean_covariance if periods > 1 else None
    active = None
    if fit.mandate.has_benchmark:
        active_weights = fit.decision.weights - fit.mandate.benchmark
        active = active_risk_forecast(fit, refits).with_uncertain_mean(mean_covariance, active_weights)
    total = fit_risk_forecast(fit, refits).with_uncertain_mean(mean_covariance, fit.decision.weights)
    return measure_risk(total, active, tail, periods)
