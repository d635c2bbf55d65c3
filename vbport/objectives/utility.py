"""Expected utility, and the objectives of the baselines that set the expected returns aside."""

import numpy as np

from vbport.forecasts.base import Answer, Decision, Forecast, solve_mean_variance
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import independent
from vbport.objectives.base import Objective

_MAX_REMEASURES = 50
_SETTLED = 1e-7  # of the cap on tracking error


class MaxUtility(Objective):
    """The best expected exponential utility at the strategy's `risk_aversion`. It is the default.

    Examples
    --------
    >>> VBPortfolio(objective=MaxUtility(), risk_aversion=3).fit(returns).weights_  # doctest: +SKIP
    """

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        decision = forecast.maximise_utility(mandate, risk_aversion, start)
        if (cap := mandate.tracking) is None:
            return decision
        # The risk that a variational decision reports is tilted by its weights, and the cap is to hold there.
        for _ in range(_MAX_REMEASURES):
            assumed, cap = cap.error(decision.weights), cap._replace(risk=decision.risk)
            error = cap.error(decision.weights)
            if (
                max(assumed, error) < cap.limit * (1 - _SETTLED)
                or abs(error - assumed) <= _SETTLED * cap.limit
            ):
                break
            decision = forecast.maximise_utility(
                mandate.with_tracking_cap(cap), risk_aversion, decision.weights
            )
        return decision


class MeanVariance(Objective):
    """Utility at the forecast's own mean and covariance, untilted."""

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        return solve_mean_variance(forecast, mandate, forecast.mean, forecast.risk, risk_aversion, start)


class MaxReturn(Objective):
    """Utility with no aversion to risk, which leaves the forecast untilted."""

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        return solve_mean_variance(forecast, mandate, forecast.mean, forecast.risk, 0.0, start)


class MinimumVariance(Objective):
    """The risk aversion only weighs the variance against costs."""

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        no_reward = np.full(mandate.size, mandate.cash_return)
        return solve_mean_variance(forecast, mandate, no_reward, forecast.risk, risk_aversion, start)


class EqualWeighting(Objective):
    """Equal weights, where a departure from them counts as independent risk of the average variance."""

    def __init__(self, own_aversion: float) -> None:
        self.own_aversion = own_aversion

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        # A frontier or a target volatility moves the risk aversion, and so scales the book within the budget.
        total = min(max(self.own_aversion / risk_aversion, mandate.budget_low), mandate.budget_high)
        allowed = (mandate.lower != 0) | (mandate.upper != 0)
        equal = allowed * (total / max(int(allowed.sum()), 1))
        return approach(forecast, mandate, equal, self.own_aversion, start)


def approach(
    forecast: Forecast, mandate: Mandate, aim: Floats, aversion: float, start: Floats | None
) -> Answer:
    """The weights nearest to `aim`, where a departure counts as independent risk of the average variance."""
    if not mandate.cost.any() and mandate.box_allows(aim):
        return Answer(forecast, aim, 0.0, True, mandate.forced_cost)
    risk = independent(mandate.size, forecast.variances().mean())
    tracking = mandate._replace(benchmark=aim, cash_return=0.0)
    return solve_mean_variance(forecast, tracking, np.zeros(mandate.size), risk, aversion, start)
