"""The risk forecast of a fit, and scaling its covariance to that forecast.

`fit_risk_forecast` gives the forecast as a `RiskForecast`, which a backtest rolls on. `holdings_risk.py` has
the same for weights that were not fitted.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from vbport.errors import DataWarning, InfeasibleError, OptionError
from vbport.estimators.records import Fit, ForecastT, Recipe
from vbport.estimators.refits import Refits
from vbport.forecasts.base import Forecast
from vbport.forecasts.scaled import scale_risk
from vbport.mandates.mandate import Mandate
from vbport.objectives.base import Choice, Task
from vbport.objectives.utility import MinimumVariance
from vbport.risk.forecast import MIN_ROWS, RiskForecast
from vbport.risk.positions import Positions
from vbport.support.options import check_count, check_number
from vbport.support.warning import warn

Decide: TypeAlias = Callable[[Forecast, Mandate], tuple[Task, Choice]]

_ENTRIES = pd.Index(["expected_return", "volatility", "value_at_risk", "cvar", "tracking_error"])
_WITHOUT_BENCHMARK = _ENTRIES[:-1]


def fit_risk_forecast(fit: Fit[ForecastT], refits: Refits | None = None) -> RiskForecast:
    """The outlook of the whole portfolio, with cash and before costs. It never warns."""
    decision, cash = fit.decision, fit.mandate.cash_return
    mean = cash + float(decision.weights.dot(decision.mean - cash))
    optimism = partial((refits or Refits(fit)).optimism, active=False)
    return Positions(decision.weights).outlook(fit.history, decision.risk, mean, optimism)


def _active_outlook(fit: Fit[ForecastT], refits: Refits) -> RiskForecast:
    optimism = partial(refits.optimism, active=True)
    return _active(fit).outlook(fit.history, fit.decision.risk, 0.0, optimism)


def _active(fit: Fit[ForecastT]) -> Positions:
    return Positions(fit.decision.weights - fit.mandate.benchmark, fit.mandate.residual)


def forecast_fit_risk(fit: Fit[ForecastT], tail: float, periods: int) -> pd.Series:
    tail, periods = check_question(tail, periods)
    refits = Refits(fit)
    active = _active_outlook(fit, refits) if fit.mandate.has_benchmark else None
    return describe_risk(fit_risk_forecast(fit, refits), active, tail, periods)


def check_question(tail: float, periods: int) -> tuple[float, int]:
    return check_number("tail", tail, at_least=1e-12, at_most=0.5), check_count("periods", periods)


def describe_risk(whole: RiskForecast, active: RiskForecast | None, tail: float, periods: int) -> pd.Series:
    """The figures by name. `attrs["calibrated"]` is False, with a warning, where they are the model's own."""
    try:
        figures = list(whole.measure(tail, periods).values())
    except OverflowError:
        raise OptionError(f"`periods` is {periods:,}, over which the returns overflow. Give fewer.") from None
    if active is not None:
        figures.append(active.spread(periods))
    index = _WITHOUT_BENCHMARK if active is None else _ENTRIES
    forecast = pd.Series(np.array(figures) + 0.0, index.view(), name="risk", copy=False)
    forecast.attrs["calibrated"] = whole.is_calibrated and (active is None or active.is_calibrated)
    if not forecast.attrs["calibrated"]:
        _warn_of_short_history("this is the model's own figure")
    return forecast


def _warn_of_short_history(outcome: str) -> None:
    warn(
        f"the history is absent or too short to calibrate the risk, so {outcome}, which tends to be too "
        f"low. Give at least {MIN_ROWS} periods of returns for its main positions.",
        DataWarning,
    )


def provisional(
    recipe: Recipe[ForecastT], forecast: Forecast, mandate: Mandate, decide: Decide
) -> tuple[Task, Choice]:
    """The weights that calibration measures. A limit on risk that is out of reach may come within it."""
    task = Task(recipe.objective, forecast, mandate)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            return task, decide(forecast, mandate)[1]
        except InfeasibleError:
            cautious = Task(MinimumVariance(), forecast, mandate._replace(tracking=None))
            least = cautious.choose(recipe.risk_aversion, None)
    return task, least


def calibrated(fit: Fit[ForecastT], decide: Decide) -> Fit[ForecastT]:
    """Solve again, with the covariance scaled to what the weights are forecast to risk over the horizon."""
    factor, mandate = _measure_factor(fit), fit.mandate
    forecast = scale_risk(fit.task.forecast, factor)
    if (residual := mandate.residual) is not None:
        mandate = mandate._replace(residual=residual._replace(variance=factor * residual.variance))
    if (cap := mandate.tracking) is not None:
        mandate = mandate._replace(tracking=cap._replace(risk=forecast.risk, residual=factor * cap.residual))
    task, choice = decide(forecast, mandate)
    return fit._replace(task=task, choice=choice, factor=factor)


def _measure_factor(fit: Fit[ForecastT]) -> float:
    """Against a benchmark it is that of the tracking error, which is what `target_volatility` then means."""
    refits = Refits(fit)
    positions, outlook = _active(fit), _active_outlook(fit, refits) if fit.mandate.has_benchmark else None
    if outlook is None or outlook.volatility == 0:
        positions, outlook = Positions(fit.decision.weights), fit_risk_forecast(fit, refits)
    if not outlook.is_calibrated:
        _warn_of_short_history("the covariance is the model's own")
        return 1.0
    stated, foreseen = positions.variance(fit.task.forecast.risk), outlook.variance(fit.recipe.terms.horizon)
    return foreseen / stated if stated > 0 and foreseen > 0 else 1.0
