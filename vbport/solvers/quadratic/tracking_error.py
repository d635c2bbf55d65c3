"""The quadratic program with a cap on tracking error, by a root search for the cap's Lagrange multiplier.

The multiplier is the extra aversion to active risk that just meets the cap.
"""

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
_TOLERANCE = 2e-12
_LOOSE_TOLERANCE = 1e-10  # where rounding stops the search short of that
_FEASIBILITY_TOLERANCE = 1e-8  # The multiplier is infinite at the very minimum of the tracking error.
_MAX_EXPANSIONS = 40


def solve_with_tracking_cap(
    mandate: Mandate, risk: Risk, reward: Floats, aversion: float, start: Floats | None
) -> QuadraticResult:
    """Minimise (λ/2) wᵀΣw − reward·w + costs, under the linear limits and any cap on tracking error."""
    risk = risk.scaled(aversion)
    cap = mandate.tracking
    if cap is None:
        return solve_with_impact(mandate, risk, reward, start)
    search = _MultiplierSearch(mandate, cap, risk, reward, start)
    if search.slack(0.0) >= 0:
        return search.results[0.0]
    low, high = search.bracket()
    brentq(search.slack, low, high, xtol=1e-13 * high, rtol=1e-15, disp=False)
    return search.best()


class _MultiplierSearch:
    """The solutions at trial values of the multiplier, each started from the last."""

    def __init__(
        self, mandate: Mandate, cap: TrackingCap, risk: Risk, reward: Floats, start: Floats | None
    ) -> None:
        self.mandate = mandate
        self.cap = cap
        self.risk = risk
        self.reward = reward
        self.start = start
        self.limit = cap.limit
        self.benchmark_covariances = cap.risk.times(cap.centre)
        # By multiplier: the solution, and its tracking error.
        self.results: dict[float, QuadraticResult] = {}
        self.errors: dict[float, float] = {}

    def slack(self, multiplier: float) -> float:
        """Return limit / tracking error − 1, which rises almost linearly with the multiplier. 0 on target."""
        if multiplier not in self.results:
            risk = self.risk.plus(self.cap.risk.scaled(multiplier)) if multiplier else self.risk
            reward = self.reward + multiplier * self.benchmark_covariances
            result = solve_with_impact(self.mandate, risk, reward, self.start)
            is_unbounded = np.abs(result.weights).sum() >= UNBOUNDED
            self.start = None if is_unbounded else result.weights
            self.results[multiplier] = result
            self.errors[multiplier] = self.cap.error(result.weights)
        slack = self.limit / max(self.errors[multiplier], 1e-6 * self.limit) - 1
        return 0.0 if abs(slack) <= _TOLERANCE else slack

    def bracket(self) -> tuple[float, float]:
        """Return a multiplier that is too low to meet the cap, and one that is not."""
        variance = float(self.cap.risk.diagonal().mean()) + 1e-200
        risk_scale = float(self.risk.diagonal().mean()) / variance
        reward_scale = float(self.reward.std() + self.mandate.cost.mean()) / (
            self.limit * math.sqrt(variance)
        )
        excess = self.errors[0.0] / self.limit - 1
        low = 0.0
        high = (max(risk_scale, 0.1 * reward_scale) * min(max(excess, 0.01), 10.0)) or 1.0
        for count in range(_MAX_EXPANSIONS):
            if count == 2 and self.slack(high) < 0:
                self._check_feasible()
            slack = self.slack(high)
            if slack >= 0:
                return low, high
            check_bounded(self.results[high].weights)
            rise = max(slack - self.slack(low), 1e-200)
            extrapolated = high - 1.5 * slack * (high - low) / rise
            low = high
            high = min(max(extrapolated, 1.5 * high), 10 * high)
        raise _solver_failure()

    def best(self) -> QuadraticResult:
        """Return the solution at the lowest multiplier that meets the cap. Any slack adds to its gap."""
        allowed = [multiplier for multiplier in self.results if self.slack(multiplier) >= -_LOOSE_TOLERANCE]
        multiplier = min(allowed, key=lambda multiplier: (abs(self.slack(multiplier)), multiplier))
        if abs(self.slack(multiplier)) > _LOOSE_TOLERANCE:
            multiplier = min(allowed)
        result = self.results[multiplier]
        error = self.errors[multiplier]
        return result._replace(gap=result.gap + 0.5 * multiplier * max(self.cap.limit**2 - error**2, 0.0))

    def _check_feasible(self) -> None:
        """Raise if the cap is infeasible, and widen it by the tolerance if it is only just feasible."""
        minimum = _minimum_tracking_error(self.mandate, self.cap, self.start)
        if minimum > self.cap.limit * (1 + _FEASIBILITY_TOLERANCE):
            _raise_conflict(self.mandate, self.cap, minimum)
        self.limit = max(self.limit, minimum * (1 + _FEASIBILITY_TOLERANCE))


def _minimum_tracking_error(mandate: Mandate, cap: TrackingCap, start: Floats | None) -> float:
    """Return the minimum tracking error per period under the linear limits."""
    linear = mandate.without_costs().only(LINEAR_TERMS)
    result = solve_subproblem(linear, cap.risk, cap.risk.times(cap.centre), start)
    error = cap.error(result.weights)
    if not (error <= cap.limit or result.gap <= RELATIVE_GAP * result.scale):
        raise _solver_failure()
    return error


def _raise_conflict(mandate: Mandate, cap: TrackingCap, minimum: float) -> NoReturn:
    """Raise an InfeasibleError that names a minimal set of limits in conflict with the cap."""
    tracking_limit = TrackingErrorLimit(cap, mandate.periods_per_year)
    if not mandate.explains_conflicts:
        raise InfeasibleError(
            f"the limits conflict: {tracking_limit.name} is out of reach of the assets that were tried."
        )

    def conflicts_with_cap(limits: list[Limit]) -> bool:
        return _minimum_tracking_error(mandate.with_terms(limits), cap, None) > cap.limit * (
            1 + _FEASIBILITY_TOLERANCE
        )

    others = minimal_conflict(mandate.only(LINEAR_TERMS).limits, conflicts_with_cap)
    nearest = tracking_limit.describe_nearest(minimum * tracking_limit.annualiser)
    raise conflict_error(mandate, [*others, tracking_limit], nearest)


def _solver_failure() -> SolverError:
    return SolverError(
        "the solver could not tell whether `max_tracking_error` can be met. Check the scale of the returns, "
        "or raise the cap."
    )
