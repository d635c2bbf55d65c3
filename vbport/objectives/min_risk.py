"""The least risk by one of eight measures, with an optional floor on the return."""

import math
from collections.abc import Callable

import numpy as np

from vbport.data.frequency import require_periods_per_year
from vbport.errors import InfeasibleError, OptionError
from vbport.forecasts.base import Answer, Decision, Forecast, solve_mean_variance
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Choice, Objective, Task, check_tail, thin_tail
from vbport.objectives.measures import MEASURES, WITH_A_TAIL, scenario_measure
from vbport.objectives.utility import MaxReturn
from vbport.solvers.scenarios.returns import outcomes_of, with_floor
from vbport.support.options import check_choice, check_number


class MinRisk(Objective):
    """The least risk, or with a benchmark the least risk against it.

    Parameters
    ----------
    measure : str
        "variance", or one that is taken over `scenarios_`, a period and after costs: "semivariance" and "mad"
        (about the mean), "cvar", "evar", "worst", "cdar" and "max_drawdown" (of summed returns, from 0).
    target_return : float
        A floor on the expected return a year, before costs, as `performance()` gives it. 0.08 is 8%.
    tail : float
        The share of worst outcomes, for "cvar", "evar" and "cdar". 0.05 gives the 95% CVaR.

    Examples
    --------
    >>> VBPortfolio(objective=MinRisk("cvar", target_return=0.08)).fit(returns).weights_  # doctest: +SKIP
    """

    def __init__(
        self, measure: str = "variance", *, target_return: float | None = None, tail: float = 0.05
    ) -> None:
        self.measure, self.target_return, self.tail = measure, target_return, tail

    def _check(self) -> None:
        check_choice("measure", self.measure, MEASURES)
        check_tail(self.tail)
        if self.target_return is not None:
            check_number("target_return", self.target_return)

    def _choose(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Choice:
        """The floor joins the mandate here, so that the search for a few assets sees it too."""
        if self.target_return is None:
            return super()._choose(forecast, mandate, risk_aversion, start)
        periods = require_periods_per_year(mandate.periods_per_year, "`target_return`")
        floored = with_floor(mandate, forecast.mean, self.target_return / periods)
        try:
            return super()._choose(forecast, floored, risk_aversion, start)
        except InfeasibleError:
            if self.target_return < (highest := highest_return(forecast, mandate) * periods):
                raise
        raise InfeasibleError(
            f"`target_return` is {self.target_return:g}, but the highest expected return inside the limits "
            f"is {math.floor(highest * 1e4) / 1e4:g} a year. Lower it (0.08 is 8%), or loosen the limits."
        )

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        nothing = np.zeros(mandate.size)
        if self.measure == "variance":
            plain = mandate._replace(cash_return=0.0)
            return solve_mean_variance(forecast, plain, nothing, forecast.risk, risk_aversion, start)
        measure = scenario_measure(self.measure, self.tail, len(forecast.scenarios))
        outcomes = outcomes_of(forecast.scenarios, mandate)
        outcomes = outcomes.centred() if measure.is_centred else outcomes
        least = measure.minimise(outcomes, start)
        allows_cash = mandate.budget_low <= 0 and not any(mandate.breaches(nothing))
        if allows_cash and (idle := measure.value(outcomes.at(nothing))) <= least.objective + 1e-15:
            least = least._replace(weights=nothing, objective=idle)
        return Answer(forecast, *least)

    def _remark(self, forecast: Forecast, mandate: Mandate, decision: Decision) -> str | None:
        if not decision.weights.any():
            return (
                "the least risk inside the limits is to hold all cash. To hold assets, give `target_return`, "
                "or raise the lower end of the budget."
            )
        return thin_tail(self.tail, len(forecast.scenarios)) if self.measure in WITH_A_TAIL else None

    def _refuse_target(self) -> None:
        raise OptionError(
            "MinRisk takes the least risk, and so cannot also meet `target_volatility`. Give it a "
            "`target_return`, or use MaxSharpe() for the best return at that volatility."
        )


def highest_return(forecast: Forecast, mandate: Mandate) -> float:
    """A period, before costs. Infinite where the limits put no end to it."""
    task = Task(MaxReturn(), forecast, mandate.without_costs())
    try:
        weights = task.attempt(1.0, None).decision.weights
    except InfeasibleError:
        task._replace(objective=MinRisk()).attempt(1.0, None)  # Names the limits, if they conflict.
        return math.inf
    return float(weights @ (forecast.mean - mandate.cash_return)) + mandate.cash_return


def risk_gauge(objective: MinRisk, forecast: Forecast, mandate: Mandate) -> Callable[[Floats], float]:
    """The objective's measure over the scenarios for any weights, before costs."""
    measure = scenario_measure(objective.measure, objective.tail, len(forecast.scenarios))
    outcomes = outcomes_of(forecast.scenarios, mandate)
    slopes, base, _ = outcomes.centred() if measure.is_centred else outcomes
    return lambda weights: measure.value(slopes[:, weights != 0] @ weights[weights != 0] + base)
