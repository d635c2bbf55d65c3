"""Risk calibration: scaling a fit's covariance to the risk that its weights are forecast to have."""

from collections.abc import Callable
from typing import TypeAlias

from vbport.errors import InfeasibleError
from vbport.estimators.fit_risk import active_positions, active_risk_forecast, fit_risk_forecast
from vbport.estimators.records import Fit, ForecastT
from vbport.estimators.refits import Refits
from vbport.estimators.risk_figures import warn_of_short_history
from vbport.forecasts.scaled import scale_risk
from vbport.mandates.limits import TrackingErrorLimit
from vbport.objectives.base import PortfolioChoice, PortfolioProblem
from vbport.objectives.utility import MinimumVariance
from vbport.risk.positions import Positions
from vbport.support.warning import collect_warnings

# From a task to the task that was solved, whose limits may have been relaxed, and its solution.
SolveTask: TypeAlias = Callable[[PortfolioProblem], tuple[PortfolioProblem, PortfolioChoice]]


def solve_provisionally(task: PortfolioProblem, solve: SolveTask, risk_aversion: float) -> PortfolioChoice:
    """Return the weights before calibration, whose risk sets the scale. The solve's warnings are dropped.

    A limit on risk that is infeasible may become feasible once the covariance is scaled. The
    minimum-variance weights then stand in.
    """
    with collect_warnings():
        try:
            return solve(task)[1]
        except InfeasibleError:
            uncapped = task.mandate.without(TrackingErrorLimit)
            minimum_variance = PortfolioProblem(MinimumVariance(), task.forecast, uncapped)
            return minimum_variance.choose(risk_aversion, None)


def calibrate_fit(fit: Fit[ForecastT], solve: SolveTask) -> Fit[ForecastT]:
    """Solve again, with the covariance scaled to the weights' forecast risk over the horizon."""
    factor = _variance_ratio(fit)
    forecast = scale_risk(fit.task.forecast, factor)
    mandate = fit.mandate.with_risk(forecast.risk, factor)
    task, choice = solve(PortfolioProblem(fit.spec.objective, forecast, mandate))
    return fit._replace(task=task, choice=choice, factor=factor)


def _variance_ratio(fit: Fit[ForecastT]) -> float:
    """Return the forecast variance of the weights over the model's variance, or 1 if either is unknown.

    With a benchmark it is that of the active weights, since `target_volatility` then means tracking error.
    """
    refits = Refits(fit)
    positions = active_positions(fit)
    risk_forecast = active_risk_forecast(fit, refits) if fit.mandate.has_benchmark else None
    if risk_forecast is None or risk_forecast.volatility == 0:
        positions = Positions(fit.decision.weights)
        risk_forecast = fit_risk_forecast(fit, refits)
    if not risk_forecast.is_calibrated:
        warn_of_short_history("the covariance is the model's own")
        return 1.0
    model_variance = positions.variance(fit.task.forecast.risk)
    forecast_variance = risk_forecast.variance(fit.spec.mandate.horizon)
    if model_variance > 0 and forecast_variance > 0:
        return forecast_variance / model_variance
    return 1.0
