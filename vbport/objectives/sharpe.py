"""The best Sharpe ratio, or information ratio."""

import math

import numpy as np

from vbport.forecasts.base import Answer, Decision, Forecast
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Choice, Objective
from vbport.objectives.utility import MeanVariance
from vbport.solvers.quadratic.solve import solve_quadratic
from vbport.solvers.sharpe_ratio import Ratio


class MaxSharpe(Objective):
    """The best ratio of the expected return over `risk_free`, after costs, to the volatility.

    With a benchmark it is the information ratio. Where the budget leaves the scale free, it takes the largest
    position that has the best ratio. With `target_volatility` it is the best ratio at that volatility. Where
    no portfolio beats cash, it warns and takes the least variance. `objective_` is minus the ratio, a period.

    Examples
    --------
    >>> VBPortfolio(objective=MaxSharpe(), risk_free=0.03).fit(returns).weights_  # doctest: +SKIP
    """

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        ratio = Ratio(mandate, forecast.mean, forecast.risk)
        if (best := ratio.maximise(start)) is None:
            safest = solve_quadratic(
                ratio.mandate, np.zeros(mandate.size), forecast.risk, risk_aversion, start
            )
            best = ratio.measure(safest)
        gap = best.gap / math.sqrt(best.variance) if best.variance else 0.0
        return Answer(forecast, best.weights, gap, best.converged, -best.ratio, ratio.solves)

    def _remark(self, forecast: Forecast, mandate: Mandate, decision: Decision) -> str | None:
        if decision.objective < 0:
            return None
        rival, name = ("the benchmark", "information") if mandate.has_benchmark else ("cash", "Sharpe")
        return (
            f"no portfolio beats {rival}: none inside the limits is expected to earn more, after costs. So "
            f"there is no best {name} ratio, and these weights were chosen for their risk. Check "
            "`risk_free`, `cost` and `horizon`, or loosen the limits."
        )

    def _family(self, risk_aversion: float) -> Objective:
        return MeanVariance()

    def _place(self, forecast: Forecast, mandate: Mandate, choice: Choice) -> float:
        risk, ratio = (
            mandate.active_volatility(forecast.risk, choice.decision.weights),
            -choice.decision.objective,
        )
        return ratio / risk if ratio > 0 else choice.risk_aversion

    def _adopt(self, forecast: Forecast, mandate: Mandate, choice: Choice, risk_aversion: float) -> Choice:
        found = choice.decision
        point = Ratio(mandate, forecast.mean, forecast.risk).measure(
            (found.weights, found.gap, found.converged)
        )
        risk = math.sqrt(point.variance) or math.inf
        answer = Answer(forecast, found.weights, found.gap / risk, found.converged, -point.ratio)
        return Choice(risk_aversion, answer, choice.relaxation_gap / risk)
