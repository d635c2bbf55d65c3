"""Each objective in an investor's terms: its goal, and the metric by which it ranks portfolios."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vbport.estimators.records import Fit
from vbport.forecasts.base import Decision
from vbport.objectives.diversification import MaxDiversification
from vbport.objectives.growth import MaxGrowth
from vbport.objectives.hierarchical import HierarchicalRiskParity
from vbport.objectives.min_risk import MinRisk
from vbport.objectives.risk_parity import RiskParity
from vbport.objectives.sharpe import MaxSharpe
from vbport.objectives.utility import EqualWeighting, MaxUtility, MinimumVariance

_TARGET_WEIGHT_GOALS = {
    EqualWeighting: "equal weights",
    RiskParity: "a set share of the risk from each asset",
    HierarchicalRiskParity: "a balance of risk between clusters of assets",
}
_RISK_MEASURE_NAMES = {
    "mad": "mean absolute deviation a period",
    "cvar": "CVaR a period",
    "evar": "entropic value at risk a period",
    "worst": "loss in the worst period",
    "cdar": "conditional drawdown at risk",
    "max_drawdown": "worst drawdown",
}


class ObjectiveMetric(NamedTuple):
    """An objective's goal in words, and the metric in which a report states the cost of a limit."""

    goal: str  # follows "It seeks"
    name: str  # of the metric
    score: Callable[[Decision], float]  # the metric, with the sign for which more is better
    spec: str = ".2%"  # its format


def objective_metric_of(fit: Fit[Any]) -> ObjectiveMetric:
    """Return the metric of a fit's objective.

    It is yearly where the length of a period is known and the measure has a yearly form.
    """
    objective, forecast, mandate = fit.task
    periods = mandate.periods_per_year or 1.0
    per = "a year" if mandate.periods_per_year else "a period"
    risk = "tracking error" if mandate.has_benchmark else "volatility"

    def scaled_objective(decision: Decision) -> float:
        return -decision.objective * periods

    def net_return(decision: Decision) -> float:
        return (float(decision.weights @ forecast.mean) - mandate.net_cost(decision.weights)) * periods

    def minus_volatility(decision: Decision) -> float:
        return -mandate.active_volatility(decision.risk, decision.weights) * math.sqrt(periods)

    match objective:
        case MaxUtility() if fit.spec.target_volatility is not None:
            # Each solve meets the target at another risk aversion, so utilities cannot be compared.
            return ObjectiveMetric(
                "the best return for its risk", f"expected return {per}, after costs", net_return
            )
        case MaxUtility():
            goal = f"the best balance of return and risk at a risk aversion of {fit.choice.risk_aversion:g}"
            return ObjectiveMetric(goal, f"certainty equivalent {per}", scaled_objective)
        case MaxSharpe():
            name = "information ratio" if mandate.has_benchmark else "Sharpe ratio"
            return ObjectiveMetric(
                f"the best {name}", name, lambda each: scaled_objective(each) / math.sqrt(periods), ".3f"
            )
        case MaxGrowth():
            return ObjectiveMetric("the fastest growth of wealth", f"growth {per}", scaled_objective)
        case MaxDiversification():
            return ObjectiveMetric(
                "the most diversification", "diversification ratio", _diversification_ratio, ".3f"
            )
        case MinimumVariance() | MinRisk(measure="variance") if not mandate.has_costs:
            return ObjectiveMetric(f"the least {risk}", f"{risk} {per}", minus_volatility)
        case MinimumVariance() | MinRisk(measure="variance"):
            return ObjectiveMetric(f"the least {risk}", f"charge for risk and costs {per}", scaled_objective)
        case MinRisk(measure="semivariance"):
            name = f"semideviation {per}"
            return ObjectiveMetric(
                "the least downside risk", name, lambda each: -math.sqrt(abs(scaled_objective(each)))
            )
        case MinRisk(measure=measure):
            name = _RISK_MEASURE_NAMES[measure]
            return ObjectiveMetric(f"the least {name}", name, lambda each: -each.objective)
    if type(objective) in _TARGET_WEIGHT_GOALS:
        name = f"charge for deviating from the target weights {per}"
        return ObjectiveMetric(_TARGET_WEIGHT_GOALS[type(objective)], name, scaled_objective, ".3%")
    return ObjectiveMetric(f"the best {type(objective).__name__}", f"objective {per}", scaled_objective)


def _diversification_ratio(decision: Decision) -> float:
    """Return the weighted sum of the assets' volatilities over the portfolio's, or 0 if that is 0."""
    weights = decision.weights
    risk = decision.risk
    return float(weights @ np.sqrt(risk.diagonal())) / (risk.volatility(weights) or math.inf)
