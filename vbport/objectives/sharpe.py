"""The maximum Sharpe ratio, or with a benchmark the maximum information ratio."""

import math

import numpy as np

from vbport.forecasts.base import Decision, Forecast, PortfolioDecision
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Objective, PortfolioChoice
from vbport.objectives.min_risk import MinRisk
from vbport.objectives.utility import MeanVariance
from vbport.solvers.marginals import MeanVarianceMarginals
from vbport.solvers.quadratic.solve import solve_quadratic
from vbport.solvers.sharpe_ratio import SharpeRatioSearch


class MaxSharpe(Objective):
    """The maximum Sharpe ratio: the expected return over `risk_free`, after costs, divided by the volatility.

    With a benchmark it is the information ratio. Where the budget leaves the scale free, it takes the largest
    position that has the best ratio. With `target_volatility` it is the best ratio at that volatility. Where
    no portfolio beats cash, it warns and takes the minimum variance. `objective_` is minus the ratio per
    period.

    Examples
    --------
    >>> VBPortfolio(objective=MaxSharpe(), risk_free=0.03).fit(returns).weights_  # doctest: +SKIP
    """

    def _choose(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> PortfolioChoice:
        choice = super()._choose(forecast, mandate, risk_aversion, start)
        if mandate.is_convex or choice.decision.objective < 0:
            return choice
        # The discrete search ranks by the ratio, and a negative ratio is highest where the risk is largest.
        minimum_variance = MinRisk()._choose(forecast, mandate, risk_aversion, start)
        return self._restate(forecast, mandate, minimum_variance, risk_aversion)

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        search = SharpeRatioSearch(mandate, forecast.mean, forecast.risk)
        best = search.maximise(start)
        if best is None:
            no_returns = np.zeros(mandate.size)
            minimum_variance = solve_quadratic(
                search.mandate, no_returns, forecast.risk, risk_aversion, start
            )
            best = search.evaluate(minimum_variance)
            marginals = MeanVarianceMarginals(search.mandate, no_returns, forecast.risk, risk_aversion)
        else:
            marginals = search.marginals(best)
        gap = best.gap / math.sqrt(best.variance) if best.variance else 0.0
        return PortfolioDecision(
            forecast, best.weights, gap, best.converged, -best.ratio, search.solves, marginals
        )

    def _warning(self, forecast: Forecast, mandate: Mandate, decision: Decision) -> str | None:
        if decision.objective < 0:
            return None
        reference = "the benchmark" if mandate.has_benchmark else "cash"
        name = "information" if mandate.has_benchmark else "Sharpe"
        return (
            f"no portfolio beats {reference}: none inside the limits is expected to earn more, after costs. "
            f"So there is no best {name} ratio, and these weights have the minimum variance. Check "
            "`risk_free`, `cost` and `horizon`, or loosen the limits."
        )

    def _frontier_objective(self, risk_aversion: float) -> Objective:
        return MeanVariance()

    def _implied_risk_aversion(self, forecast: Forecast, mandate: Mandate, choice: PortfolioChoice) -> float:
        volatility = mandate.active_volatility(forecast.risk, choice.decision.weights)
        ratio = -choice.decision.objective
        return ratio / volatility if ratio > 0 else choice.risk_aversion

    def _restate(
        self, forecast: Forecast, mandate: Mandate, choice: PortfolioChoice, risk_aversion: float
    ) -> PortfolioChoice:
        decision = choice.decision
        search = SharpeRatioSearch(mandate, forecast.mean, forecast.risk)
        point = search.evaluate((decision.weights, decision.gap, decision.converged))
        volatility = math.sqrt(point.variance) or math.inf
        answer = PortfolioDecision(
            forecast,
            decision.weights,
            decision.gap / volatility,
            decision.converged,
            -point.ratio,
            marginals=decision.marginals,
        )
        return PortfolioChoice(risk_aversion, answer, choice.relaxation_gap / volatility)
