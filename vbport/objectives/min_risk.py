"""The minimum-risk portfolio under one of eight measures, with an optional floor on the return."""

import math
from collections.abc import Callable

import numpy as np

from vbport.data.frequency import require_periods_per_year
from vbport.errors import DataWarning, InfeasibleError, OptionError
from vbport.forecasts.base import Decision, Forecast, PortfolioDecision, solve_mean_variance
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Objective, PortfolioChoice, PortfolioProblem
from vbport.objectives.measures import (
    MEASURES,
    TAIL_MEASURES,
    check_tail,
    scenario_measure,
    small_tail_warning,
)
from vbport.objectives.utility import MaxReturn, variance_model
from vbport.solvers.discrete.quadratic_model import QuadraticModel
from vbport.solvers.scenarios.returns import scenario_returns, with_return_floor
from vbport.support.options import check_choice, check_option
from vbport.support.warning import warn


class MinRisk(Objective):
    """The minimum risk, or with a benchmark the minimum risk of the active return.

    Parameters
    ----------
    measure : str
        "variance", or one that is taken over `scenarios_`, per period after costs: "semivariance" and "mad"
        (about the mean), "cvar", "evar", "worst", "cdar" and "max_drawdown" (of summed returns, from 0).
    target_return : float
        A floor on the expected return a year, before costs, as `performance()` gives it. 0.08 is 8%.
    tail : float
        The tail probability, for "cvar", "evar" and "cdar". 0.05 gives the 95% CVaR.

    Examples
    --------
    >>> VBPortfolio(objective=MinRisk("cvar", target_return=0.08)).fit(returns).weights_  # doctest: +SKIP
    """

    def __init__(
        self, measure: str = "variance", *, target_return: float | None = None, tail: float = 0.05
    ) -> None:
        self.measure = measure
        self.target_return = target_return
        self.tail = tail

    def _check(self) -> None:
        check_choice("measure", self.measure, MEASURES)
        check_tail(self.tail)
        if self.target_return is not None:
            check_option("target_return", self.target_return)

    def _choose(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> PortfolioChoice:
        """Add `target_return` to the mandate as a limit, so that the discrete search sees it too."""
        if self.target_return is None:
            return super()._choose(forecast, mandate, risk_aversion, start)
        periods = require_periods_per_year(mandate.periods_per_year, "`target_return`")
        floored = with_return_floor(mandate, forecast.mean, self.target_return / periods)
        try:
            return super()._choose(forecast, floored, risk_aversion, start)
        except InfeasibleError:
            highest = maximum_return(forecast, mandate) * periods
            if self.target_return < highest:
                raise
        if mandate.accepts_nearest_target:
            warn("`target_return` was out of reach, so the highest expected return was taken.", DataWarning)
            # The very top may be a single portfolio, which rounding could put out of reach.
            reachable = highest / periods - 1e-7 * float(np.abs(forecast.mean - mandate.cash_return).max())
            return super()._choose(
                forecast, with_return_floor(mandate, forecast.mean, reachable), risk_aversion, start
            )
        raise InfeasibleError(
            f"`target_return` is {self.target_return:g}, but the highest expected return inside the limits "
            f"is {math.floor(highest * 1e4) / 1e4:g} a year. Lower it (0.08 is 8%), or loosen the limits."
        )

    def _with_own_limits(self, forecast: Forecast, mandate: Mandate, weights: Floats) -> Mandate:
        if self.target_return is None:
            return mandate
        return with_return_floor(mandate, forecast.mean, self.target_return / (mandate.periods_per_year or 1))

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        zeros = np.zeros(mandate.size)
        if self.measure == "variance":
            no_interest = mandate._replace(cash_return=0.0) if mandate.cash_return else mandate
            return solve_mean_variance(forecast, no_interest, zeros, forecast.risk, risk_aversion, start)
        measure = scenario_measure(self.measure, self.tail, len(forecast.scenarios))
        returns = scenario_returns(forecast.scenarios, mandate)
        if measure.is_centred:
            returns = returns.centred()
        minimum = measure.minimise(returns, start)
        allows_cash = mandate.budget_low <= 0 and not any(mandate.breaches(zeros))
        if allows_cash:
            cash_risk = measure.value(returns.at(zeros))
            if cash_risk <= minimum.objective + 1e-15:
                minimum = minimum._replace(weights=zeros, objective=cash_risk)
        return PortfolioDecision(forecast, *minimum)

    def _quadratic_model(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float
    ) -> QuadraticModel | None:
        return variance_model(forecast, mandate, risk_aversion) if self.measure == "variance" else None

    def _warning(self, forecast: Forecast, mandate: Mandate, decision: Decision) -> str | None:
        if not decision.weights.any():
            return (
                "the minimum risk inside the limits is to hold all cash. To hold assets, give "
                "`target_return`, or raise the lower end of the budget."
            )
        return (
            small_tail_warning(self.tail, len(forecast.scenarios)) if self.measure in TAIL_MEASURES else None
        )

    def _check_target_volatility(self) -> None:
        raise OptionError(
            "MinRisk minimises the risk, and so cannot also meet `target_volatility`. Give it a "
            "`target_return`, or use MaxSharpe() for the best return at that volatility."
        )


def maximum_return(forecast: Forecast, mandate: Mandate) -> float:
    """Return the maximum expected return inside the limits, per period and before costs, or infinity."""
    task = PortfolioProblem(MaxReturn(), forecast, mandate.without_costs())
    try:
        weights = task.choose_silently(1.0, None).decision.weights
    except InfeasibleError:
        task._replace(objective=MinRisk()).choose_silently(1.0, None)  # Names the limits, if they conflict.
        return math.inf
    return float(weights @ (forecast.mean - mandate.cash_return)) + mandate.cash_return


def risk_function(objective: MinRisk, forecast: Forecast, mandate: Mandate) -> Callable[[Floats], float]:
    """Return the objective's scenario measure as a function of the weights, before costs."""
    measure = scenario_measure(objective.measure, objective.tail, len(forecast.scenarios))
    returns = scenario_returns(forecast.scenarios, mandate)
    excess_returns, intercept, _ = returns.centred() if measure.is_centred else returns

    def risk_of(weights: Floats) -> float:
        held = weights != 0
        return measure.value(excess_returns[:, held] @ weights[held] + intercept)

    return risk_of
