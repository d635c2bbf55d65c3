"""The most diversified portfolio (Choueifaty and Coignard 2008)."""

import math

import numpy as np

from vbport.errors import InfeasibleError
from vbport.forecasts.base import Decision, Forecast, PortfolioDecision
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Objective, PortfolioChoice, PortfolioProblem
from vbport.objectives.target_weights import TargetWeightsObjective, choose_nearest
from vbport.solvers.marginals import KnownMarginals
from vbport.solvers.sharpe_ratio import SharpeRatioSearch


class MaxDiversification(TargetWeightsObjective):
    """The maximum diversification ratio inside the limits: Σ weight × volatility over portfolio volatility.

    Expected returns and a benchmark play no part. Without costs, `objective_` is minus that ratio.

    Examples
    --------
    >>> VBPortfolio(objective=MaxDiversification()).fit(returns).weights_  # doctest: +SKIP
    """

    def _choose_at_fixed_budget(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> PortfolioChoice:
        costless = mandate.without_costs().without_benchmark()._replace(cash_return=0.0)
        best = PortfolioProblem(_DiversificationRatio(), forecast, costless).choose_silently(
            risk_aversion, start
        )
        if not mandate.has_costs:
            return best
        choice = choose_nearest(best.decision.weights, forecast, mandate, risk_aversion, start)
        return choice if best.decision.converged else choice._replace(decision=best.decision)


class _DiversificationRatio(Objective):
    """The diversification ratio, as a Sharpe ratio with the volatilities for expected returns."""

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        search = SharpeRatioSearch(mandate, np.sqrt(forecast.risk.diagonal()), forecast.risk)
        best = search.maximise(start)
        if best is None:
            raise InfeasibleError(
                "no portfolio inside the limits has a diversification ratio above 0. Allow long positions."
            )
        gap = best.gap / math.sqrt(best.variance)
        # The volatilities only stand in for expected returns, so all of the marginal utility is from risk.
        marginals = KnownMarginals(np.zeros(mandate.size), np.add(*search.marginals(best).at(best.weights)))
        return PortfolioDecision(
            forecast, best.weights, gap, best.converged, -best.ratio, search.solves, marginals
        )
