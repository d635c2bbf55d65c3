"""The fastest growth of wealth: Kelly's criterion."""

import numpy as np

from vbport.errors import InfeasibleError, OptionError
from vbport.forecasts.base import Answer, Decision, Forecast
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Choice, Objective
from vbport.objectives.utility import MeanVariance
from vbport.solvers.scenarios.newton import Shape, minimise_smooth
from vbport.solvers.scenarios.returns import outcomes_of

# Below this share of wealth the logarithm goes on as a parabola, so that any weights can be a start.
_RUIN = 1e-6


class MaxGrowth(Objective):
    """The best mean of log(1 + return after costs) over `scenarios_`.

    It sets its own scale within the budget, and a benchmark does not change it. It is as bold as a risk
    aversion of about 1. `objective_` is minus that mean, a period.

    Examples
    --------
    >>> levered = Constraints(upper=2, budget=(0, 2))  # doctest: +SKIP
    >>> VBPortfolio(objective=MaxGrowth(), constraints=levered).fit(returns).weights_  # doctest: +SKIP
    """

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        outcomes = outcomes_of(forecast.scenarios, mandate.without_benchmark())
        best = minimise_smooth(outcomes, _decline, start)
        if outcomes.at(best.weights).min() < _RUIN - 1:
            raise InfeasibleError(
                "every portfolio inside the limits loses everything in some scenario, so none grows. Allow "
                "cash with budget=(0, 1), or less leverage."
            )
        return Answer(forecast, *best)

    def _family(self, risk_aversion: float) -> Objective:
        return MeanVariance()

    def _place(self, forecast: Forecast, mandate: Mandate, choice: Choice) -> float:
        return 1.0

    def _refuse_target(self) -> None:
        raise OptionError(
            "MaxGrowth sets its own scale, and so cannot also meet `target_volatility`. For a fraction of "
            "Kelly's bet, use the default objective with that target: risk_aversion=2 is about half Kelly."
        )


def _decline(earned: Floats) -> Shape:
    kept = np.maximum(earned, _RUIN - 1)
    wealth, beyond, count = 1 + kept, (kept - earned) / _RUIN, len(earned)
    value = float((beyond + beyond**2 / 2 - np.log1p(kept)).mean())
    return Shape(value, (1 + beyond) / (wealth * count), 1 / (wealth**2 * count))
