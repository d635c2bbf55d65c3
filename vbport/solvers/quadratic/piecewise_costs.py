"""The quadratic program with a convex piecewise cost, as a sequence of programs with one kink an asset.

Each asset is confined to a window of one or two segments around its weight, on which the cost is a
proportional one with its kink at the knot. The windows follow the weights, and the objective falls at each
step, until no weight ends at the edge of its window.

The kink takes the place of the holdings, so the terms on trades are met outside that sequence: market impact
by its quadratic expansions, and a limit on turnover by its multiplier, which is a proportional cost.
A soft linear limit is a piecewise cost too, of a sum of weights, and is met inside it.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from vbport.errors import InfeasibleError
from vbport.mandates.bounds import Bounds
from vbport.mandates.cost_terms import BorrowFee, FinancingCost, MarketImpact, ProportionalCost
from vbport.mandates.limits import GrossLeverageLimit, LinearLimit, TrackingErrorLimit, TurnoverLimit
from vbport.mandates.mandate import BOX_TERMS, Mandate
from vbport.mandates.soft_limits import SoftLinearLimit
from vbport.mandates.tax_terms import ConvexPiecewiseCost
from vbport.mandates.term_set import TermSet
from vbport.numerics.arrays import Floats
from vbport.numerics.piecewise import MIN_SEGMENT, PiecewiseQuadratic
from vbport.numerics.risk import Risk
from vbport.solvers.conic.solution import SolverError
from vbport.solvers.quadratic.box import UNBOUNDED
from vbport.solvers.quadratic.general import solve_general
from vbport.solvers.quadratic.market_impact import solve_with_impact
from vbport.solvers.quadratic.result import RELATIVE_GAP, QuadraticResult
from vbport.solvers.quadratic.soft_limits import solve_with_soft_limits
from vbport.solvers.quadratic.tracking_error import solve_with_tracking_cap

PIECEWISE_TERMS = (
    *BOX_TERMS,
    ConvexPiecewiseCost,
    SoftLinearLimit,
    LinearLimit,
    GrossLeverageLimit,
    TurnoverLimit,
    TrackingErrorLimit,
    MarketImpact,
    BorrowFee,
    FinancingCost,
)
_AT_KNOT = 0.1 * MIN_SEGMENT
_MAX_STEPS = 200
_TURNOVER_TOLERANCE = 1e-11
_MAX_EXPANSIONS = 12  # of the bracket for the multiplier of turnover
_OUTSIDE_WINDOWS = (
    Bounds,
    ProportionalCost,
    ConvexPiecewiseCost,
    MarketImpact,
    TurnoverLimit,
    TrackingErrorLimit,
)


class _Windows(NamedTuple):
    """Each asset's cost near its weight: slope × x + rate × |x| + curvature × x² / 2, for x = w − kink."""

    kink: Floats
    slope: Floats
    rate: Floats
    curvature: Floats
    lower: Floats  # The window, on which that is no less than the true cost.
    upper: Floats
    exact_lower: Floats  # The part of it on which they are equal.
    exact_upper: Floats

    def are_exact_at(self, weights: Floats, mandate: Mandate) -> bool:
        """Whether these weights, which are optimal in the windows, are so without them."""
        is_inside = (weights > self.lower + _AT_KNOT) | (self.lower <= mandate.lower)
        is_inside &= (weights < self.upper - _AT_KNOT) | (self.upper >= mandate.upper)
        is_exact = (weights >= self.exact_lower - _AT_KNOT) & (weights <= self.exact_upper + _AT_KNOT)
        return bool((is_inside & is_exact).all())


def solve_with_piecewise_cost(
    mandate: Mandate, risk: Risk, reward: Floats, aversion: float, start: Floats | None
) -> QuadraticResult:
    """Minimise (λ/2) wᵀΣw − reward·w + costs. The general solver takes over if the steps do not settle."""
    is_by_asset = any(isinstance(cost, ConvexPiecewiseCost) for cost in mandate.terms.costs)
    solve = partial(solve_with_impact, solve=_meet_turnover if is_by_asset else solve_with_soft_limits)
    # The general solver also tells a true conflict, and names it.
    with suppress(InfeasibleError, SolverError):
        result = solve_with_tracking_cap(mandate, risk, reward, aversion, start, solve)
        if result.gap <= RELATIVE_GAP * result.scale:
            return result
    return solve_general(mandate, risk, reward, aversion)


def _meet_turnover(mandate: Mandate, risk: Risk, reward: Floats, start: Floats | None) -> QuadraticResult:
    """Minimise ½ wᵀΣw − reward·w + costs, at the lowest charge on trades that meets any limit on turnover."""
    limit = mandate.terms.max_turnover
    if limit == np.inf:
        return _follow_windows(mandate, risk, reward, 0.0, start)
    results: dict[float, QuadraticResult] = {}

    def slack(charge: float) -> float:
        if charge not in results:
            nearest = min(results, key=lambda tried: abs(tried - charge), default=None)
            first = start if nearest is None else results[nearest].weights
            results[charge] = _follow_windows(mandate, risk, reward, charge, first)
        room = limit - mandate.turnover(results[charge].weights)
        return 0.0 if abs(room) <= _TURNOVER_TOLERANCE else room

    # A trade pays where its asset's slope is further than the charge from the typical one.
    guess = float((risk.times(mandate.holdings) - reward).std() + 1e-3 * risk.diagonal().mean())
    low, high = _bracket(slack, guess)
    if high > 0:
        brentq(slack, low, high, xtol=1e-14 * high, rtol=1e-15, disp=False)
    charge = min(tried for tried in results if slack(tried) >= 0)
    return results[charge]._replace(gap=results[charge].gap + charge * slack(charge))


def _bracket(slack: Callable[[float], float], guess: float) -> tuple[float, float]:
    """Return charges on either side of the root of `slack`, which rises. Both are 0 if none is needed."""
    if slack(guess) >= 0:
        if slack(guess / 2) < 0:
            return guess / 2, guess
        return 0.0, (guess / 2 if slack(0.0) < 0 else 0.0)
    for _ in range(_MAX_EXPANSIONS):
        if slack(2 * guess) >= 0:
            return guess, 2 * guess
        guess *= 2
    raise SolverError("no charge on trades meets the limit on turnover.")


def _follow_windows(
    mandate: Mandate, risk: Risk, reward: Floats, charge: float, start: Floats | None
) -> QuadraticResult:
    """Minimise ½ wᵀΣw − reward·w + costs + charge × turnover, without impact, turnover's limit or a cap."""
    (cost,) = (term for term in mandate.terms.costs if isinstance(term, ConvexPiecewiseCost))
    function = cost.function.plus_absolute(mandate.cost + charge, mandate.holdings)
    others = [term for term in mandate.terms.all if not isinstance(term, _OUTSIDE_WINDOWS)]

    def solve_within(windows: _Windows, lower: Floats, upper: Floats, first: Floats) -> QuadraticResult:
        terms = TermSet([Bounds(lower, upper), ProportionalCost(windows.rate), *others], windows.kink)
        local = mandate._replace(terms=terms, explains_conflicts=False)
        local_risk = risk.plus_diagonal(windows.curvature) if windows.curvature.any() else risk
        local_reward = reward - windows.slope + windows.curvature * windows.kink
        return solve_with_soft_limits(local, local_risk, local_reward, first)

    weights = (mandate.holdings if start is None else start).clip(mandate.lower, mandate.upper)
    is_feasible = not any(
        mandate.relaxed().without(TurnoverLimit, TrackingErrorLimit).breaches(weights, 1e-11)
    )
    for _ in range(_MAX_STEPS):
        windows = _windows_around(function, weights)
        # Until the weights are feasible, their windows might hold no portfolio that is.
        lower = np.maximum(windows.lower, mandate.lower) if is_feasible else mandate.lower
        upper = np.minimum(windows.upper, mandate.upper) if is_feasible else mandate.upper
        result = solve_within(windows, lower, upper, weights)
        weights = result.weights
        if not np.abs(weights).sum() < UNBOUNDED:
            break
        if windows.are_exact_at(weights, mandate):
            return result
        is_feasible = True
    raise SolverError("the windows of a piecewise cost did not settle.")


def _windows_around(function: PiecewiseQuadratic, weights: Floats) -> _Windows:
    """Return the two segments around each weight's nearest knot, or its own alone.

    A window has one curvature, the larger of its segments'. So a weight inside the flatter of two segments
    is given that one alone.
    """
    starts, _, slopes, curvatures = function
    ends = function.ends
    assets = np.arange(len(weights))
    own = function.segment_of(weights)
    to_start = weights - starts[assets, own]
    to_end = ends[assets, own] - weights
    distance = np.minimum(to_start, to_end)
    neighbour = np.where(np.isinf(distance), own, own + np.where(to_start <= to_end, -1, 1))
    is_flatter = curvatures[assets, own] < curvatures[assets, neighbour]
    neighbour = np.where(is_flatter & (distance > _AT_KNOT), own, neighbour)
    left = (assets, np.minimum(own, neighbour))
    right = (assets, np.maximum(own, neighbour))
    kink = np.where(neighbour == own, weights, starts[right])
    left_slope = slopes[left] + curvatures[left] * kink
    right_slope = slopes[right] + curvatures[right] * kink
    curvature = np.maximum(curvatures[left], curvatures[right])
    return _Windows(
        kink,
        0.5 * (left_slope + right_slope),
        np.maximum(0.5 * (right_slope - left_slope), 0.0),
        curvature,
        starts[left],
        ends[right],
        np.where(curvatures[left] < curvature, kink, -np.inf),
        np.where(curvatures[right] < curvature, kink, np.inf),
    )
