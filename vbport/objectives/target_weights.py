"""Objectives whose answer is an aim, approached under the limits and costs as `EqualWeight` does its own."""

import numpy as np

from vbport.errors import InfeasibleError, OptionError
from vbport.forecasts.base import Decision, Forecast, solve_mean_variance
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.risk import LowRankRisk
from vbport.objectives.base import Choice, Objective, Task
from vbport.objectives.utility import approach


class Aimed(Objective):
    """It is as near to fully invested as the limits allow. A subclass gives `_choose_at`."""

    def _choose_at(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Choice:
        """`_choose`, where the budget is one number."""
        raise NotImplementedError

    def _choose(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Choice:
        return self._invest(1.0, forecast, mandate, risk_aversion, start)

    def _invest(
        self, wanted: float, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Choice:
        low, high = mandate.budget_low, mandate.budget_high
        if low == high:
            return self._choose_at(forecast, mandate, risk_aversion, start)
        total = min(max(wanted, low, float(mandate.lower.sum())), high, float(mandate.upper.sum()))
        try:
            pinned = mandate.with_budget(total, total)._replace(explains_conflicts=False)
            return self._choose_at(forecast, pinned, risk_aversion, start)
        except InfeasibleError:
            total = (
                Task(_NearestTotal(total), forecast, mandate.without_costs())
                .attempt(1.0, None)
                .decision.weights.sum()
            )
        return self._choose_at(forecast, mandate.with_budget(total, total), risk_aversion, start)

    def _family(self, risk_aversion: float) -> Objective:
        return _Scaled(self, risk_aversion)

    def _adopt(self, forecast: Forecast, mandate: Mandate, choice: Choice, risk_aversion: float) -> Choice:
        return choice._replace(risk_aversion=risk_aversion)


class Shared(Aimed):
    """Its aim is a mix of long positions that takes no notice of the limits. A subclass gives `_mix`."""

    def _mix(self, forecast: Forecast, mandate: Mandate, allowed: Bools) -> Floats:
        """Weights that add up to 1, in the `allowed` assets alone."""
        raise NotImplementedError

    def _choose_at(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Choice:
        total, allowed = mandate.budget_low, mandate.upper > 0
        if total <= 0 or not allowed.any():
            raise OptionError(
                f"{type(self).__name__} shares risk among long positions, but the limits allow no net long "
                "position. Give a budget above 0."
            )
        aim = total * self._mix(forecast, mandate, allowed)
        choice = nearest(aim, forecast, mandate, risk_aversion, start)
        held = choice.decision.weights != 0
        if (
            (mandate.terms.max_assets is None and not mandate.terms.min_position)
            or held[aim > 0].all()
            or not aim[held].any()
        ):
            return choice
        # Where only some assets can be held, the risk is shared again among those.
        aim = total * self._mix(forecast, mandate, allowed & held)
        again = nearest(aim, forecast, mandate.holding_only(held), risk_aversion, choice.decision.weights)
        return again._replace(relaxation_gap=choice.relaxation_gap)


def nearest(
    aim: Floats, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
) -> Choice:
    return Task(_Nearest(aim), forecast, mandate).attempt(risk_aversion, start)


class _Nearest(Objective):
    def __init__(self, aim: Floats) -> None:
        self.aim = aim

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        return approach(forecast, mandate, self.aim, risk_aversion, start)


class _NearestTotal(Objective):
    """The least (Σ weights − total)², with a slight pull to zero that keeps the answer off the very edge."""

    def __init__(self, total: float) -> None:
        self.total = total

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        size = mandate.size
        summed = LowRankRisk(np.full(size, 1e-6), np.ones((1, size)))
        aimed = mandate._replace(benchmark=np.full(size, self.total / size), cash_return=0.0)
        return solve_mean_variance(forecast, aimed, np.zeros(size), summed, 1.0, start)


class _Scaled(Objective):
    """A frontier or a target volatility moves the risk aversion, and so scales the book within the budget."""

    def __init__(self, aimed: Aimed, own_aversion: float) -> None:
        self.aimed, self.own_aversion = aimed, own_aversion

    def _choose(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Choice:
        choice = self.aimed._invest(
            self.own_aversion / risk_aversion, forecast, mandate, self.own_aversion, start
        )
        return choice._replace(risk_aversion=risk_aversion)
