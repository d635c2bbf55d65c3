"""Utility over several stages: the objective of a strategy with `stages`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vbport.forecasts.base import Decision, Forecast
from vbport.mandates.constraints import Constraints
from vbport.mandates.limits import TurnoverLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.soft_limits import soften
from vbport.mandates.terms import Term
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.objectives.base import PortfolioChoice
from vbport.objectives.utility import MaxUtility
from vbport.solvers.planning.problem import PlanProblem, check_plannable
from vbport.solvers.planning.solve import solve_plan


class PlanDecision(NamedTuple):
    """A `Decision` with a `plan` (stages × assets). Its weights and mean are those of the first stage."""

    plan: Floats
    objective: float  # per period of the whole plan
    gap: float
    converged: bool
    n_iter: int
    mean: Floats
    risk: Risk
    marginals: None = None  # The first trade also serves the later stages, so it has none of its own.

    @property
    def weights(self) -> Floats:
        return np.asarray(self.plan[0])


class PlannedUtility(MaxUtility):
    """The maximum mean-variance utility, after costs, over two or more `stages` of so many periods each.

    `constraints` are the strategy's, for the limit on turnover that a first purchase does not have.
    """

    def __init__(self, stages: Sequence[int], constraints: Constraints | None = None) -> None:
        self.stages = stages
        self.constraints = constraints

    def _choose(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> PortfolioChoice:
        check_plannable(mandate)
        return PortfolioChoice(risk_aversion, self._solve(forecast, mandate, risk_aversion, start))

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        moments: Forecast | Decision = forecast
        if type(forecast).maximise_utility is not Forecast.maximise_utility:
            # Utility tilts such a forecast. The plan takes the moments of the first stage's own optimum.
            moments = super()._solve(forecast, mandate, risk_aversion, start)
            if mandate.tracking is not None:
                mandate = _cap_under_both(mandate, moments.risk)
        means = np.tile(moments.mean, (len(self.stages), 1))
        if forecast.stage_shifts is not None:
            means += forecast.stage_shifts
        later_terms = self._turnover_after_first_purchase(mandate)
        problem = PlanProblem(mandate, self.stages, means, moments.risk, risk_aversion, later_terms)
        return PlanDecision(*solve_plan(problem, start), moments.mean, moments.risk)

    def _turnover_after_first_purchase(self, mandate: Mandate) -> list[Term]:
        """Return the limit on turnover, if the mandate lacks it because nothing is held yet."""
        constraints = self.constraints
        if constraints is None or constraints.max_turnover is None or mandate.holdings.any():
            return []
        return soften([TurnoverLimit(constraints.max_turnover)], constraints.soft, mandate.periods_per_year)


def _cap_under_both(mandate: Mandate, risk: Risk) -> Mandate:
    """Return the mandate with its cap on tracking error under `risk` too, which is what the fit reports."""
    caps = [limit for limit in mandate.limits if limit.option == "max_tracking_error"]
    return mandate.adding(*(cap.with_risk(risk) for cap in caps))
