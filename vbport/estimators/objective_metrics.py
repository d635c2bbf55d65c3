"""Each objective in an investor's terms: what it seeks, and the figure by which it ranks portfolios."""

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
from vbport.objectives.parity import RiskParity
from vbport.objectives.sharpe import MaxSharpe
from vbport.objectives.utility import EqualWeighting, MaxUtility, MinimumVariance

_AIMS = {
    EqualWeighting: "equal weights",
    RiskParity: "a set share of the risk from each asset",
    HierarchicalRiskParity: "a balance of risk between clusters of assets",
}
_MEASURES = {
    "mad": "mean absolute deviation a period",
    "cvar": "CVaR a period",
    "evar": "entropic value at risk a period",
    "worst": "loss in the worst period",
    "cdar": "conditional drawdown at risk",
    "max_drawdown": "worst drawdown",
}


class ObjectiveMetric(NamedTuple):
    goal: str  # follows "It seeks"
    name: str  # of the figure
    merit: Callable[[Decision], float]  # more is better
    spec: str = ".2%"


def yardstick_of(fit: Fit[Any]) -> ObjectiveMetric:
    """Figures are yearly where the length of a period is known, and the measure has a yearly form."""
    objective, forecast, mandate = fit.task
    periods, per = (mandate.periods_per_year, "a year") if mandate.periods_per_year else (1.0, "a period")
    risk = "tracking error" if mandate.has_benchmark else "volatility"

    def summed(decision: Decision) -> float:
        return -decision.objective * periods

    def earned(decision: Decision) -> float:
        return (float(decision.weights @ forecast.mean) - mandate.side_cost(decision.weights)) * periods

    def steadiness(decision: Decision) -> float:
        return -mandate.active_volatility(decision.risk, decision.weights) * math.sqrt(periods)

    match objective:
        case MaxUtility() if fit.recipe.target_volatility is not None:
            # Each solve meets the target at another risk aversion, so utilities cannot be compared.
            return ObjectiveMetric(
                "the best return for its risk", f"expected return {per}, after costs", earned
            )
        case MaxUtility():
            goal = f"the best balance of return and risk at a risk aversion of {fit.choice.risk_aversion:g}"
            return ObjectiveMetric(goal, f"certainty equivalent {per}", summed)
        case MaxSharpe():
            name = "information ratio" if mandate.has_benchmark else "Sharpe ratio"
            return ObjectiveMetric(
                f"the best {name}", name, lambda each: summed(each) / math.sqrt(periods), ".3f"
            )
        case MaxGrowth():
            return ObjectiveMetric("the fastest growth of wealth", f"growth {per}", summed)
        case MaxDiversification():
            return ObjectiveMetric(
                "the most diversification", "diversification ratio", _diversification, ".3f"
            )
        case MinimumVariance() | MinRisk(measure="variance") if not mandate.has_costs:
            return ObjectiveMetric(f"the least {risk}", f"{risk} {per}", steadiness)
        case MinimumVariance() | MinRisk(measure="variance"):
            return ObjectiveMetric(f"the least {risk}", f"charge for risk and costs {per}", summed)
        case MinRisk(measure="semivariance"):
            name = f"semideviation {per}"
            return ObjectiveMetric(
                "the least downside risk", name, lambda each: -math.sqrt(abs(summed(each)))
            )
        case MinRisk(measure=measure):
            name = _MEASURES[measure]
            return ObjectiveMetric(f"the least {name}", name, lambda each: -each.objective)
    if (aim := _AIMS.get(type(objective))) is not None:
        return ObjectiveMetric(aim, f"charge for straying from its aim {per}", summed, ".3%")
    return ObjectiveMetric(f"the best {type(objective).__name__}", f"objective {per}", summed)


def _diversification(decision: Decision) -> float:
    weights, risk = decision.weights, decision.risk
    return float(weights @ np.sqrt(risk.diagonal())) / (risk.volatility(weights) or math.inf)
