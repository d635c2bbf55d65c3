"""The growth-optimal portfolio: Kelly's criterion."""

import numpy as np

from vbport.errors import InfeasibleError, OptionError
from vbport.forecasts.base import Decision, Forecast, PortfolioDecision
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Objective, PortfolioChoice
from vbport.objectives.utility import MeanVariance
from vbport.solvers.scenarios.newton import LossDerivatives, minimise_smooth
from vbport.solvers.scenarios.returns import scenario_returns

# Below this share of wealth the logarithm is extended as a quadratic, so that any weights can be a start.
_MIN_WEALTH = 1e-6


class MaxGrowth(Objective):
    """The maximum mean of log(1 + return after costs) over `scenarios_`.

    It sets its own scale within the budget, and a benchmark does not change it. It acts like a risk
    aversion of about 1. `objective_` is minus that mean, per period.

    Examples
    --------
    >>> levered = Constraints(upper=2, budget=(0, 2))  # doctest: +SKIP
    >>> VBPortfolio(objective=MaxGrowth(), constraints=levered).fit(returns).weights_  # doctest: +SKIP
    """

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        returns = scenario_returns(forecast.scenarios, mandate.without_benchmark())
        best = minimise_smooth(returns, _negative_log_growth, start)
        if returns.at(best.weights).min() < _MIN_WEALTH - 1:
            raise InfeasibleError(
                "every portfolio inside the limits loses everything in some scenario, so none grows. Allow "
                "cash with budget=(0, 1), or less leverage."
            )
        return PortfolioDecision(forecast, *best)

    def _frontier_objective(self, risk_aversion: float) -> Objective:
        return MeanVariance()

    def _implied_risk_aversion(self, forecast: Forecast, mandate: Mandate, choice: PortfolioChoice) -> float:
        return 1.0

    def _check_target_volatility(self) -> None:
        raise OptionError(
            "MaxGrowth sets its own scale, and so cannot also meet `target_volatility`. For a fraction of "
            "Kelly's bet, use the default objective with that target: risk_aversion=2 is about half Kelly."
        )


def _negative_log_growth(returns: Floats) -> LossDerivatives:
    """Return minus the mean of log(1 + return), with its derivatives."""
    floored = np.maximum(returns, _MIN_WEALTH - 1)
    wealth = 1 + floored
    shortfall = (floored - returns) / _MIN_WEALTH
    count = len(returns)
    value = float((shortfall + shortfall**2 / 2 - np.log1p(floored)).mean())
    return LossDerivatives(value, (1 + shortfall) / (wealth * count), 1 / (wealth**2 * count))
