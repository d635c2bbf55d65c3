"""Objectives that compute target weights, and then take the nearest portfolio under the limits and costs."""

import numpy as np

from vbport.errors import InfeasibleError, OptionError
from vbport.forecasts.base import Decision, Forecast, solve_mean_variance
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.risk import LowRankRisk
from vbport.objectives.base import Objective, PortfolioChoice, PortfolioProblem
from vbport.objectives.utility import distance_model, solve_nearest
from vbport.solvers.discrete.quadratic_model import QuadraticModel


class TargetWeightsObjective(Objective):
    """The base class of objectives that set only relative weights, such as risk parity.

    The sum of the weights is fixed as near to 1 as the limits allow.

    A subclass gives `_choose_at_fixed_budget`.
    """

    def _choose_at_fixed_budget(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> PortfolioChoice:
        """Return the optimum under a mandate whose budget is one number."""
        raise NotImplementedError

    def _choose(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> PortfolioChoice:
        return self._choose_near_exposure(1.0, forecast, mandate, risk_aversion, start)

    def _choose_near_exposure(
        self,
        exposure: float,
        forecast: Forecast,
        mandate: Mandate,
        risk_aversion: float,
        start: Floats | None,
    ) -> PortfolioChoice:
        """Return the optimum whose weights add up to the feasible total that is nearest to `exposure`."""
        low = mandate.budget_low
        high = mandate.budget_high
        if low == high:
            return self._choose_at_fixed_budget(forecast, mandate, risk_aversion, start)
        total = min(max(exposure, low, float(mandate.lower.sum())), high, float(mandate.upper.sum()))
        try:
            fixed_budget = mandate.with_budget(total, total)._replace(explains_conflicts=False)
            return self._choose_at_fixed_budget(forecast, fixed_budget, risk_aversion, start)
        except InfeasibleError:
            feasible = PortfolioProblem(
                _NearestExposure(total), forecast, mandate.without_costs()
            ).choose_silently(1.0, None)
            total = feasible.decision.weights.sum()
        return self._choose_at_fixed_budget(forecast, mandate.with_budget(total, total), risk_aversion, start)

    def _with_own_limits(self, forecast: Forecast, mandate: Mandate, weights: Floats) -> Mandate:
        total = float(weights.sum())
        return mandate.with_budget(total, total)

    def _frontier_objective(self, risk_aversion: float) -> Objective:
        return _ScaledTargetWeights(self, risk_aversion)

    def _restate(
        self, forecast: Forecast, mandate: Mandate, choice: PortfolioChoice, risk_aversion: float
    ) -> PortfolioChoice:
        return choice._replace(risk_aversion=risk_aversion)


class RiskBudgetingObjective(TargetWeightsObjective):
    """An objective whose target weights divide the risk among long positions, regardless of the limits.

    A subclass gives `_unconstrained_weights`.
    """

    def _unconstrained_weights(self, forecast: Forecast, mandate: Mandate, allowed: Bools) -> Floats:
        """Return weights that add up to 1, in the `allowed` assets alone."""
        raise NotImplementedError

    def _choose_at_fixed_budget(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> PortfolioChoice:
        total = mandate.budget_low
        allowed = mandate.upper > 0
        if total <= 0 or not allowed.any():
            raise OptionError(
                f"{type(self).__name__} shares risk among long positions, but the limits allow no net long "
                "position. Give a budget above 0."
            )
        target = total * self._unconstrained_weights(forecast, mandate, allowed)
        choice = choose_nearest(target, forecast, mandate, risk_aversion, start)
        held = choice.decision.weights != 0
        limits_positions = mandate.terms.max_assets is not None or mandate.terms.min_position
        if not limits_positions or held[target > 0].all() or not target[held].any():
            return choice
        # Where only some assets can be held, the risk is shared again among those.
        target = total * self._unconstrained_weights(forecast, mandate, allowed & held)
        reselected = choose_nearest(
            target, forecast, mandate.holding_only(held), risk_aversion, choice.decision.weights
        )
        return reselected._replace(relaxation_gap=choice.relaxation_gap)


def choose_nearest(
    target: Floats, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
) -> PortfolioChoice:
    """Return the portfolio nearest to the `target` weights under the whole mandate, convex or not."""
    return PortfolioProblem(_NearestWeights(target), forecast, mandate).choose_silently(risk_aversion, start)


class _NearestWeights(Objective):
    """The minimum distance from given target weights, plus costs."""

    def __init__(self, target: Floats) -> None:
        self.target = target

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        return solve_nearest(forecast, mandate, self.target, risk_aversion, start)

    def _quadratic_model(self, forecast: Forecast, mandate: Mandate, risk_aversion: float) -> QuadraticModel:
        return distance_model(forecast, mandate, self.target, risk_aversion)


class _NearestExposure(Objective):
    """The minimum of (Σ weights − total)², with a small ridge that keeps the solution off the boundary."""

    def __init__(self, total: float) -> None:
        self.total = total

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        size = mandate.size
        risk = LowRankRisk(np.full(size, 1e-6), np.ones((1, size)))
        tracking = mandate._replace(benchmark=np.full(size, self.total / size), cash_return=0.0)
        return solve_mean_variance(forecast, tracking, np.zeros(size), risk, 1.0, start)


class _ScaledTargetWeights(Objective):
    """Target weights scaled by base_aversion / risk aversion within the budget, for a frontier."""

    def __init__(self, objective: TargetWeightsObjective, base_aversion: float) -> None:
        self.objective = objective
        self.base_aversion = base_aversion

    def _choose(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> PortfolioChoice:
        exposure = self.base_aversion / risk_aversion
        choice = self.objective._choose_near_exposure(exposure, forecast, mandate, self.base_aversion, start)
        return choice._replace(risk_aversion=risk_aversion)
