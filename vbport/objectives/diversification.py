"""The most diversified portfolio (Choueifaty and Coignard 2008)."""

import math

import numpy as np

from vbport.errors import InfeasibleError
from vbport.forecasts.base import Answer, Decision, Forecast
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Choice, Objective, Task
from vbport.objectives.target_weights import Aimed, nearest
from vbport.solvers.sharpe_ratio import Ratio


class MaxDiversification(Aimed):
    """The best ratio, inside the limits, of Σ weight × volatility to the portfolio's volatility.

    Expected returns and a benchmark play no part. Without costs, `objective_` is minus that ratio.

    Examples
    --------
    >>> VBPortfolio(objective=MaxDiversification()).fit(returns).weights_  # doctest: +SKIP
    """

    def _choose_at(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Choice:
        free = mandate.without_costs().without_benchmark()._replace(cash_return=0.0)
        best = Task(_BestRatio(), forecast, free).attempt(risk_aversion, start)
        if not mandate.has_costs:
            return best
        choice = nearest(best.decision.weights, forecast, mandate, risk_aversion, start)
        return choice if best.decision.converged else choice._replace(decision=best.decision)


class _BestRatio(Objective):
    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        ratio = Ratio(mandate, np.sqrt(forecast.risk.diagonal()), forecast.risk)
        if (best := ratio.maximise(start)) is None:
            raise InfeasibleError(
                "no portfolio inside the limits has a diversification ratio above 0. Allow long positions."
            )
        gap = best.gap / math.sqrt(best.variance)
        return Answer(forecast, best.weights, gap, best.converged, -best.ratio, ratio.solves)
