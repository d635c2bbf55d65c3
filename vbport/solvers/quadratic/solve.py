"""Weights from a mean and a risk, under any convex mandate. `max_assets` is `cardinality.py`'s."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vbport.errors import ConvergenceWarning
from vbport.mandates.box import COST
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats, for_kernel
from vbport.numerics.risk import DenseRisk, Risk, independent
from vbport.solvers.quadratic.active_set import Result, general_gap
from vbport.solvers.quadratic.box import solve_boxes
from vbport.solvers.quadratic.linear_mandate import RELATIVE_GAP, refuse_runaway, solve_proportional
from vbport.solvers.quadratic.proximal import SNAP, box_gap, prox_step, snap
from vbport.solvers.quadratic.tracking_error import solve_with_cap
from vbport.support.warning import warn

# Beyond this, `general_gap` would hand DAQP too many free assets at once.
_MOST_ASSETS_FOR_PRICES = 1000


class Solution(NamedTuple):
    """`gap` bounds how far the objective is above its minimum, in return per period."""

    weights: Floats
    gap: float
    converged: bool


def solve_quadratic(
    mandate: Mandate, mean: Floats, risk: Risk, risk_aversion: float, start: Floats | None = None
) -> Solution:
    """Minimise (λ/2)(w − b)ᵀΣ(w − b) − (w − b)ᵀμ + side_cost(w), where b is the benchmark.

    `risk` may be singular. A `start` near the answer saves time and nothing else.
    """
    aversion = float(risk_aversion)
    reward = _reward(mandate, mean, risk.times, aversion)
    weights, gap, scale, _ = _solve(mandate, risk, reward, aversion, start)
    converged = gap <= RELATIVE_GAP * scale
    if not converged:
        refuse_runaway(weights, gap)
    return Solution(weights, gap, converged)


def solve_many(mandate: Mandate, means: Floats, covariances: Floats, risk_aversion: float) -> Floats:
    """The weights (draws × assets) for each of `means` with its own covariance, or with a shared one."""
    stack = for_kernel(covariances).reshape(-1, mandate.size, mandate.size)
    if mandate.is_box:
        aversion = float(risk_aversion)
        rewards = _reward(mandate, means, stack.__matmul__, aversion)
        weights, gaps = solve_boxes(
            stack, rewards, aversion, mandate.box, mandate.budget_low, mandate.budget_high
        )
        refuse_runaway(weights, 0.0)
        unfinished = int(np.count_nonzero(gaps > RELATIVE_GAP))
    else:
        weights, start, unfinished = np.empty(means.shape), None, 0
        for r, mean in enumerate(means):
            solution = solve_quadratic(mandate, mean, DenseRisk(stack[r % len(stack)]), risk_aversion, start)
            weights[r] = start = solution.weights
            unfinished += not solution.converged
    if unfinished:
        warn(
            f"the solver did not converge for {unfinished} of {len(means)} draws. Their weights meet the "
            "limits, but may not be the best. Check the scale of the returns.",
            ConvergenceWarning,
        )
    return weights


def quadratic_objective(
    mandate: Mandate, weights: Floats, mean: Floats, risk: Risk, risk_aversion: float
) -> float:
    """What `solve_quadratic` minimises."""
    active = weights - mandate.benchmark
    return float(active.dot(0.5 * risk_aversion * risk.times(active) - mean)) + mandate.side_cost(weights)


def optimality_gap(mandate: Mandate, weights: Floats, gradient: Floats) -> float:
    """Bound how far f + side_cost is above its minimum, for a convex f with this gradient at `weights`.

    It is a bound on the Frank-Wolfe gap, and 0 at the optimum. Where the bounds are wide or open, it covers
    the portfolios in which no weight moves by more than 1, or than the largest weight.
    """
    weights, gradient = for_kernel(weights), gradient + mandate.cash_return
    if mandate.is_box:
        return box_gap(weights, gradient, mandate.box, mandate.budget_low, mandate.budget_high)
    if mandate.is_linear and mandate.size <= _MOST_ASSETS_FOR_PRICES:
        return general_gap(mandate, weights, gradient)
    return _gap_by_long_step(mandate._replace(cash_return=0.0), weights, gradient)


def project(mandate: Mandate, point: Floats, step: float = 0.0) -> Floats:
    """The feasible w that minimises ½‖w − point‖² + step · side_cost(w)."""
    size, box = mandate.size, mandate.box.copy()
    box[COST] *= step
    point = point - step * mandate.cash_return
    if not mandate.is_box:
        if (costs := mandate.costs) is not None:
            costs = costs._replace(
                impact=step * costs.impact, borrow=step * costs.borrow, financing=step * costs.financing
            )
        return _solve(mandate._replace(box=box, costs=costs), independent(size), point, 1.0, None).weights
    weights = np.empty(size)
    prox_step(
        point, np.zeros(size), np.ones(size), box, mandate.budget_low, mandate.budget_high, 0.0, weights
    )
    snap(weights, box, SNAP)
    return weights


def _solve(mandate: Mandate, risk: Risk, reward: Floats, aversion: float, start: Floats | None) -> Result:
    """Each layer hands simpler problems to the next: the cap, impact, fees, then proportional costs."""
    if mandate.is_linear:
        return solve_proportional(mandate, risk, reward, aversion, start)
    return solve_with_cap(mandate, risk.scaled(aversion), reward, start)


def _gap_by_long_step(mandate: Mandate, weights: Floats, gradient: Floats) -> float:
    """What a long proximal-gradient step gains, and the most that its curvature can have held back."""
    curvature = 1e-2 * float((np.abs(gradient) + mandate.cost).max()) or 1e-12
    risk = independent(mandate.size, curvature)
    reached, gap, _, _ = _solve(mandate, risk, curvature * weights - gradient, 1.0, weights)
    move, radius = np.abs(reached - weights), max(1.0, float(np.abs(weights).max()))
    gained = float(gradient @ (weights - reached)) + mandate.side_cost(weights) - mandate.side_cost(reached)
    held_back = curvature * float(move @ (radius - move))
    return max(gained + held_back, 0.0) + gap * (1 + float(move.max()))


def _reward(mandate: Mandate, mean: Floats, times: Callable[[Floats], Floats], aversion: float) -> Floats:
    """The linear term, with the benchmark and the return forgone on cash folded in."""
    reward = for_kernel(mean - mandate.cash_return if mandate.cash_return else mean)
    if np.count_nonzero(mandate.benchmark):
        return reward + aversion * times(mandate.benchmark)
    return reward
