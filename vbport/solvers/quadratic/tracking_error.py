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
from vbport.numerics.risk import LowRankRisk, Risk
from vbport.solvers.conic.solution import SolverError
from vbport.solvers.feasibility import minimal_conflict
from vbport.solvers.quadratic.box import UNBOUNDED
from vbport.solvers.quadratic.linear_mandate import LINEAR_TERMS, solve_subproblem
from vbport.solvers.quadratic.market_impact import solve_with_impact
from vbport.solvers.quadratic.result import RELATIVE_GAP, QuadraticResult, check_bounded
from vbport.solvers.quadratic.solver import InnerSolver

# These three are fractions of the cap.
_TOLERANCE = 2e-12
_LOOSE_TOLERANCE = 1e-10  # where rounding stops the search short of that
_FEASIBILITY_TOLERANCE = 1e-8  # The multiplier is infinite at the very minimum of the tracking error.
_MAX_EXPANSIONS = 40


def solve_with_tracking_cap(
    mandate: Mandate,
    risk: Risk,
    reward: Floats,
    aversion: float,
    start: Floats | None,
    solve: InnerSolver = solve_with_impact,
) -> QuadraticResult:
    """Minimise (λ/2) wᵀΣw − reward·w + costs, under any cap on tracking error. `solve` takes the rest."""
    cap = mandate.tracking
    if cap is None:
        return solve(mandate, risk.scaled(aversion), reward, start)
    search = _MultiplierSearch(mandate, cap, risk, reward, aversion, start, solve)
    last_multiplier = mandate.terms.recall(start, float)
    bracket = None if last_multiplier is None else search.bracket_near(last_multiplier)
    if bracket is None and search.slack(0.0) >= 0:
        return search.results[0.0]
    low, high = bracket or search.bracket()
    if search.slack(low) < 0:  # A cap that is only just feasible was widened, and `low` may meet it now.
        brentq(search.slack, low, high, xtol=1e-13 * high, rtol=1e-15, disp=False)
    result, multiplier = search.best()
    mandate.terms.remember(result.weights, multiplier)
    return result


class _MultiplierSearch:
    """The solutions at trial values of the multiplier, each started from the last."""

    def __init__(
        self,
        mandate: Mandate,
        cap: TrackingCap,
        risk: Risk,
        reward: Floats,
        aversion: float,
        start: Floats | None,
        solve: InnerSolver,
    ) -> None:
        self.solve = solve
        self.mandate = mandate
        self.cap = cap
        self.risk = risk
        self.aversion = aversion
        self.reward = reward
        self.start = start
        self.limit = cap.limit
        self.benchmark_covariances = cap.risk.times(cap.centre)
        self.variance = float(cap.risk.diagonal().mean()) + 1e-200
        # The multiplier that would charge as much for risk as the objective does.
        self.risk_scale = aversion * float(risk.diagonal().mean()) / self.variance
        # By multiplier: the solution, and its tracking error.
        self.results: dict[float, QuadraticResult] = {}
        self.errors: dict[float, float] = {}

    def slack(self, multiplier: float) -> float:
        """Return limit / tracking error − 1, which rises almost linearly with the multiplier. 0 on target."""
        if multiplier not in self.results:
            reward = self.reward + multiplier * self.benchmark_covariances
            result = self.solve(self.mandate, self._total_risk(multiplier), reward, self.start)
            is_unbounded = np.abs(result.weights).sum() >= UNBOUNDED
            self.start = None if is_unbounded else result.weights
            self.results[multiplier] = result
            self.errors[multiplier] = self.cap.error(result.weights)
        slack = self.limit / max(self.errors[multiplier], 1e-6 * self.limit) - 1
        return 0.0 if abs(slack) <= _TOLERANCE else slack

    def _total_risk(self, multiplier: float) -> Risk:
        """Return λΣ + multiplier × the cap's covariance. A plain sum would repeat the factors they share."""
        risk = self.risk
        capped = self.cap.risk
        if risk is capped or not multiplier:
            return risk.scaled(self.aversion + multiplier)
        if (
            isinstance(risk, LowRankRisk)
            and isinstance(capped, LowRankRisk)
            and risk.factors is capped.factors
        ):
            difference = multiplier * (capped.specific - risk.specific)
            return risk.scaled(self.aversion + multiplier).plus_diagonal(difference)
        return risk.scaled(self.aversion).plus(capped.scaled(multiplier))

    def bracket_near(self, multiplier: float) -> tuple[float, float] | None:
        """Return two positive multipliers around the root, if a few steps from this one find it."""
        for overshoot in (1.1, 4.0, 16.0):
            slack = self.slack(multiplier)
            if slack == 0:
                return multiplier, multiplier
            # Where no other limit binds, the tracking error is inversely proportional to the total aversion.
            step = -overshoot * slack / (1 + slack) * (multiplier + self.risk_scale)
            trial = multiplier + step
            if not 0 < trial < 10 * (multiplier + self.risk_scale):
                break
            if slack * self.slack(trial) <= 0:
                return min(multiplier, trial), max(multiplier, trial)
            multiplier = trial
        return None

    def bracket(self) -> tuple[float, float]:
        """Return a multiplier that is too low to meet the cap, and one that is not."""
        reward_scale = float(self.reward.std() + self.mandate.cost.mean()) / (
            self.limit * math.sqrt(self.variance)
        )
        excess = self.errors[0.0] / self.limit - 1
        low = 0.0
        high = (max(self.risk_scale, 0.1 * reward_scale) * min(max(excess, 0.01), 10.0)) or 1.0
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

    def best(self) -> tuple[QuadraticResult, float]:
        """Return the lowest multiplier that meets the cap, after its solution. Any slack adds to the gap."""
        allowed = [multiplier for multiplier in self.results if self.slack(multiplier) >= -_LOOSE_TOLERANCE]
        multiplier = min(allowed, key=lambda multiplier: (abs(self.slack(multiplier)), multiplier))
        if abs(self.slack(multiplier)) > _LOOSE_TOLERANCE:
            multiplier = min(allowed)
        result = self.results[multiplier]
        error = self.errors[multiplier]
        gap = result.gap + 0.5 * multiplier * max(self.cap.limit**2 - error**2, 0.0)
        return result._replace(gap=gap), multiplier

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
