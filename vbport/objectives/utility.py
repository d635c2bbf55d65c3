"""Expected utility, and the simpler objectives of the baselines: mean-variance and its special cases."""

import numpy as np

from vbport.forecasts.base import Decision, Forecast, PortfolioDecision, solve_mean_variance
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import independent
from vbport.objectives.base import Objective
from vbport.solvers.discrete.quadratic_model import QuadraticModel
from vbport.solvers.marginals import ZERO_MARGINALS

_MAX_CAP_UPDATES = 50
_CAP_TOLERANCE = 1e-7  # as a fraction of the cap on tracking error


class MaxUtility(Objective):
    """The maximum expected exponential utility at the strategy's `risk_aversion`. It is the default.

    Examples
    --------
    >>> VBPortfolio(objective=MaxUtility(), risk_aversion=3).fit(returns).weights_  # doctest: +SKIP
    """

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        decision = forecast.maximise_utility(mandate, risk_aversion, start)
        cap = mandate.tracking
        if cap is None:
            return decision
        # The risk that a variational decision reports is tilted by its weights, and the cap is to hold there
        # as well as under the mandate's own risk. So a tilt that lowers the tracking error loosens nothing.
        if cap._replace(risk=decision.risk).error(decision.weights) <= cap.limit:
            return decision
        for _ in range(_MAX_CAP_UPDATES):
            assumed = cap.error(decision.weights)
            cap = cap._replace(risk=decision.risk)
            error = cap.error(decision.weights)
            is_slack = max(assumed, error) < cap.limit * (1 - _CAP_TOLERANCE)
            if is_slack or abs(error - assumed) <= _CAP_TOLERANCE * cap.limit:
                break
            decision = forecast.maximise_utility(
                mandate.with_tracking_cap(cap), risk_aversion, decision.weights
            )
        return decision

    def _quadratic_model(self, forecast: Forecast, mandate: Mandate, risk_aversion: float) -> QuadraticModel:
        return QuadraticModel(forecast.mean, forecast.risk, risk_aversion, mandate.benchmark)


class MeanVariance(Objective):
    """Mean-variance utility at the forecast's own mean and covariance, not tilted by the risk aversion."""

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        return solve_mean_variance(forecast, mandate, forecast.mean, forecast.risk, risk_aversion, start)

    def _quadratic_model(self, forecast: Forecast, mandate: Mandate, risk_aversion: float) -> QuadraticModel:
        return QuadraticModel(forecast.mean, forecast.risk, risk_aversion, mandate.benchmark)


class MaxReturn(Objective):
    """The maximum expected return after costs: mean-variance utility at a risk aversion of 0."""

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        return solve_mean_variance(forecast, mandate, forecast.mean, forecast.risk, 0.0, start)


class MinimumVariance(Objective):
    """The minimum variance. The risk aversion only weighs the variance against costs."""

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        no_reward = np.full(mandate.size, mandate.cash_return)
        return solve_mean_variance(forecast, mandate, no_reward, forecast.risk, risk_aversion, start)

    def _quadratic_model(self, forecast: Forecast, mandate: Mandate, risk_aversion: float) -> QuadraticModel:
        return variance_model(forecast, mandate, risk_aversion)


class EqualWeighting(Objective):
    """Equal weights, or under limits and costs the nearest to them, as `solve_nearest` measures it."""

    def __init__(self, base_aversion: float) -> None:
        self.base_aversion = base_aversion

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        equal = self._target(mandate, risk_aversion)
        return solve_nearest(forecast, mandate, equal, self.base_aversion, start)

    def _quadratic_model(self, forecast: Forecast, mandate: Mandate, risk_aversion: float) -> QuadraticModel:
        return distance_model(forecast, mandate, self._target(mandate, risk_aversion), self.base_aversion)

    def _target(self, mandate: Mandate, risk_aversion: float) -> Floats:
        # A frontier or a target volatility moves the risk aversion, which scales the weights in the budget.
        total = min(max(self.base_aversion / risk_aversion, mandate.budget_low), mandate.budget_high)
        allowed = (mandate.lower != 0) | (mandate.upper != 0)
        return np.asarray(allowed.astype(float) * (total / max(int(allowed.sum()), 1)))


def variance_model(forecast: Forecast, mandate: Mandate, aversion: float) -> QuadraticModel:
    """Return the quadratic of the minimum variance, in which each asset earns what cash does."""
    no_reward = np.full(mandate.size, mandate.cash_return)
    return QuadraticModel(no_reward, forecast.risk, aversion, mandate.benchmark)


def distance_model(forecast: Forecast, mandate: Mandate, target: Floats, aversion: float) -> QuadraticModel:
    """Return the quadratic that `solve_nearest` minimises, up to a constant."""
    risk = independent(mandate.size, forecast.variances().mean())
    return QuadraticModel(np.full(mandate.size, mandate.cash_return), risk, aversion, target)


def solve_nearest(
    forecast: Forecast, mandate: Mandate, target: Floats, aversion: float, start: Floats | None
) -> PortfolioDecision:
    """Return the weights nearest to `target` under a convex mandate, allowing for costs.

    They minimise aversion / 2 × the average variance × ‖w − target‖² + costs.
    """
    if not mandate.cost.any() and mandate.box_allows(target):
        return PortfolioDecision(forecast, target, 0.0, True, mandate.forced_cost, 1, ZERO_MARGINALS)
    risk = independent(mandate.size, forecast.variances().mean())
    tracking = mandate._replace(benchmark=target, cash_return=0.0)
    return solve_mean_variance(forecast, tracking, np.zeros(mandate.size), risk, aversion, start)
