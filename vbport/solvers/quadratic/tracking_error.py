"""A cap on tracking error, by a search for its price: the aversion to active risk that just meets it."""

import math
from typing import NoReturn

import numpy as np
from scipy.optimize import brentq

from vbport.errors import InfeasibleError
from vbport.mandates.conflicts import conflict_error
from vbport.mandates.limits import TrackingErrorLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.packed import TrackingCap
from vbport.mandates.terms import Limit
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.solvers.conic.solution import SolverError
from vbport.solvers.feasibility import minimal_conflict
from vbport.solvers.quadratic.box import UNBOUNDED
from vbport.solvers.quadratic.linear_mandate import LINEAR_TERMS, solve_subproblem
from vbport.solvers.quadratic.market_impact import solve_with_impact
from vbport.solvers.quadratic.result import RELATIVE_GAP, QuadraticResult, check_bounded

# These three are fractions of the cap.
_ON_TARGET = 2e-12
_NEAR_ENOUGH = 1e-10  # where rounding stops the search short of that
_JUST_IN_REACH = 1e-8  # The price of the very least tracking error is infinite, so this much is allowed.
_MAX_RAISES = 40


def solve_with_cap(
    mandate: Mandate, risk: Risk, reward: Floats, aversion: float, start: Floats | None
) -> QuadraticResult:
    """Minimise (λ/2) wᵀΣw − reward·w + costs, under the linear limits and any cap on tracking error."""
    risk = risk.scaled(aversion)
    if (cap := mandate.tracking) is None:
        return solve_with_impact(mandate, risk, reward, start)
    search = _Search(mandate, cap, risk, reward, start)
    if search.room(0.0) >= 0:
        return search.tried[0.0][0]
    low, high = search.bracket()
    brentq(search.room, low, high, xtol=1e-13 * high, rtol=1e-15, disp=False)
    return search.best()


class _Search:
    def __init__(
        self, mandate: Mandate, cap: TrackingCap, risk: Risk, reward: Floats, start: Floats | None
    ) -> None:
        self.mandate, self.cap, self.risk, self.reward, self.start = mandate, cap, risk, reward, start
        self.limit, self.pull = cap.limit, cap.risk.times(cap.centre)
        self.tried: dict[
            float, tuple[QuadraticResult, float]
        ] = {}  # by price: the answer, and its tracking error

    def room(self, price: float) -> float:
        """limit / error − 1, which rises with the price, and nearly in a straight line. 0 on target."""
        if price not in self.tried:
            risk = self.risk.plus(self.cap.risk.scaled(price)) if price else self.risk
            result = solve_with_impact(self.mandate, risk, self.reward + price * self.pull, self.start)
            ran_away = np.abs(result.weights).sum() >= UNBOUNDED
            self.start = None if ran_away else result.weights
            self.tried[price] = result, self.cap.error(result.weights)
        room = self.limit / max(self.tried[price][1], 1e-6 * self.limit) - 1
        return 0.0 if abs(room) <= _ON_TARGET else room

    def bracket(self) -> tuple[float, float]:
        """A price that is too low, and one that is not."""
        variance = float(self.cap.risk.diagonal().mean()) + 1e-200
        own = float(self.risk.diagonal().mean()) / variance
        gains = float(self.reward.std() + self.mandate.cost.mean()) / (self.limit * math.sqrt(variance))
        excess = self.tried[0.0][1] / self.limit - 1
        low, high = 0.0, (max(own, 0.1 * gains) * min(max(excess, 0.01), 10.0)) or 1.0
        for count in range(_MAX_RAISES):
            if count == 2 and self.room(high) < 0:
                self._keep_in_reach()
            if (room := self.room(high)) >= 0:
                return low, high
            check_bounded(self.tried[high][0].weights)
            rise = max(room - self.room(low), 1e-200)
            low, high = high, min(max(high - 1.5 * room * (high - low) / rise, 1.5 * high), 10 * high)
        raise _failure()

    def best(self) -> QuadraticResult:
        """The answer at the lowest price that meets the cap. What it leaves unused adds to the gap."""
        allowed = [price for price in self.tried if self.room(price) >= -_NEAR_ENOUGH]
        price = min(allowed, key=lambda price: (abs(self.room(price)), price))
        if abs(self.room(price)) > _NEAR_ENOUGH:
            price = min(allowed)
        result, error = self.tried[price]
        return result._replace(gap=result.gap + 0.5 * price * max(self.cap.limit**2 - error**2, 0.0))

    def _keep_in_reach(self) -> None:
        least = _least_error(self.mandate, self.cap, self.start)
        if least > self.cap.limit * (1 + _JUST_IN_REACH):
            _refuse(self.mandate, self.cap, least)
        self.limit = max(self.limit, least * (1 + _JUST_IN_REACH))


def _least_error(mandate: Mandate, cap: TrackingCap, start: Floats | None) -> float:
    """The least tracking error a period inside the linear limits."""
    free = mandate.without_costs().only(LINEAR_TERMS)
    result = solve_subproblem(free, cap.risk, cap.risk.times(cap.centre), start)
    error = cap.error(result.weights)
    if not (error <= cap.limit or result.gap <= RELATIVE_GAP * result.scale):
        raise _failure()
    return error


def _refuse(mandate: Mandate, cap: TrackingCap, least: float) -> NoReturn:
    tracking_limit = TrackingErrorLimit(cap, mandate.periods_per_year)
    if not mandate.explains_conflicts:
        raise InfeasibleError(
            f"the limits conflict: {tracking_limit.name} is out of reach of the assets that were tried."
        )

    def conflict(limits: list[Limit]) -> bool:
        return _least_error(mandate.with_terms(limits), cap, None) > cap.limit * (1 + _JUST_IN_REACH)

    others = minimal_conflict(mandate.only(LINEAR_TERMS).limits, conflict)
    nearest = tracking_limit.describe_nearest(least * tracking_limit.annualiser)
    raise conflict_error(mandate, [*others, tracking_limit], nearest)


def _failure() -> SolverError:
    return SolverError(
        "the solver could not tell whether `max_tracking_error` can be met. Check the scale of the returns, "
        "or raise the cap."
    )
