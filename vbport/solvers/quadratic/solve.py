"""The mean-variance problem under a convex mandate, by the first solver that accepts it."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from vbport.errors import ConvergenceWarning, InfeasibleError
from vbport.mandates.cost_terms import BorrowFee, Cost, FinancingCost, MarketImpact
from vbport.mandates.limits import TrackingErrorLimit
from vbport.mandates.mandate import BOX_TERMS, Mandate
from vbport.mandates.terms import Term
from vbport.numerics.arrays import Bools, Floats, for_kernel
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk, independent
from vbport.solvers.column_generation import generate_columns
from vbport.solvers.conic.solution import SolverError
from vbport.solvers.quadratic.active_set import active_set_gap
from vbport.solvers.quadratic.box import solve_boxes
from vbport.solvers.quadratic.free_assets import has_few_free_assets, reduce_to_free_assets
from vbport.solvers.quadratic.general import solve_general
from vbport.solvers.quadratic.linear_mandate import LINEAR_SOLVERS, LINEAR_TERMS
from vbport.solvers.quadratic.piecewise_costs import PIECEWISE_TERMS, solve_with_piecewise_cost
from vbport.solvers.quadratic.proximal import SNAP, box_gap, proximal_step, snap
from vbport.solvers.quadratic.result import RELATIVE_GAP, QuadraticResult, check_bounded
from vbport.solvers.quadratic.solver import Solver, first_accepting
from vbport.solvers.quadratic.tracking_error import solve_with_tracking_cap
from vbport.support.warning import warn

# The fastest first. The two before the last reduce their problems to a sequence of linear mandates.
SOLVERS = (
    *LINEAR_SOLVERS,
    Solver(
        solve_with_tracking_cap, (*LINEAR_TERMS, TrackingErrorLimit, MarketImpact, BorrowFee, FinancingCost)
    ),
    Solver(solve_with_piecewise_cost, PIECEWISE_TERMS),
    Solver(solve_general, (Term,)),
)
# Beyond this, `active_set_gap` would hand DAQP too many free assets at once.
_MAX_ASSETS_FOR_ACTIVE_SET_GAP = 1000
_MIN_ASSETS_TO_GENERATE_COLUMNS = 200  # Below this, the whole program is as quick as one round.


class Solution(NamedTuple):
    """Optimal weights. `gap` bounds how far the objective is above its minimum, in return per period."""

    weights: Floats
    gap: float
    converged: bool


def solve_quadratic(
    mandate: Mandate, mean: Floats, risk: Risk, risk_aversion: float, start: Floats | None = None
) -> Solution:
    """Minimise (λ/2)(w − b)ᵀΣ(w − b) − (w − b)ᵀμ + net_cost(w), where b is the benchmark.

    `risk` may be singular. A `start` near the answer saves time and nothing else.
    """
    aversion = float(risk_aversion)
    reward = _linear_term(mandate, mean, risk.times, aversion)
    weights, gap, scale, _ = _solve(mandate, risk, reward, aversion, start)
    converged = gap <= RELATIVE_GAP * scale
    if not converged:
        check_bounded(weights, gap)
    return Solution(weights, gap, converged)


def solve_many(mandate: Mandate, means: Floats, covariances: Floats, risk_aversion: float) -> Floats:
    """Return the weights (draws × assets) for each of `means`, with its own covariance or a shared one."""
    stack = for_kernel(covariances).reshape(-1, mandate.size, mandate.size)
    if mandate.terms.consists_of(BOX_TERMS):
        aversion = float(risk_aversion)
        rewards = _linear_term(mandate, means, stack.__matmul__, aversion)
        weights, gaps = solve_boxes(
            stack, rewards, aversion, mandate.box, mandate.budget_low, mandate.budget_high
        )
        check_bounded(weights)
        unconverged = int(np.count_nonzero(gaps > RELATIVE_GAP))
    else:
        weights = np.empty(means.shape)
        start = None
        unconverged = 0
        for draw, mean in enumerate(means):
            solution = solve_quadratic(
                mandate, mean, DenseRisk(stack[draw % len(stack)]), risk_aversion, start
            )
            start = solution.weights
            weights[draw] = solution.weights
            if not solution.converged:
                unconverged += 1
    if unconverged:
        warn(
            f"the solver did not converge for {unconverged} of {len(means)} draws. Their weights meet the "
            "limits, but may not be the best. Check the scale of the returns.",
            ConvergenceWarning,
        )
    return weights


def quadratic_objective(
    mandate: Mandate, weights: Floats, mean: Floats, risk: Risk, risk_aversion: float
) -> float:
    """Return the value of what `solve_quadratic` minimises."""
    active = weights - mandate.benchmark
    return 0.5 * risk_aversion * risk.variance(active) - float(active.dot(mean)) + mandate.net_cost(weights)


def optimality_gap(mandate: Mandate, weights: Floats, gradient: Floats) -> float:
    """Bound how far f + net_cost is above its minimum, for a convex f with this gradient at `weights`.

    It is a bound on the Frank-Wolfe gap, and 0 at the optimum. Where the bounds are wide or open, it covers
    the portfolios in which no weight moves by more than 1, or than the largest weight.
    """
    weights = for_kernel(weights)
    gradient = gradient + mandate.cash_return
    if mandate.terms.consists_of(BOX_TERMS):
        return box_gap(weights, gradient, mandate.box, mandate.budget_low, mandate.budget_high)
    if mandate.terms.consists_of(LINEAR_TERMS) and mandate.size <= _MAX_ASSETS_FOR_ACTIVE_SET_GAP:
        return active_set_gap(mandate, weights, gradient)
    return _gap_by_long_step(mandate._replace(cash_return=0.0), weights, gradient)


def project(mandate: Mandate, point: Floats, step: float = 0.0) -> Floats:
    """Return the feasible w that minimises ½‖w − point‖² + step × net_cost(w): the proximal operator."""
    size = mandate.size
    point = point - step * mandate.cash_return
    if mandate.has_costs:
        mandate = mandate.with_terms(
            term.scaled(step) if isinstance(term, Cost) else term for term in mandate.terms.all
        )
    if not mandate.terms.consists_of(BOX_TERMS):
        return _solve(mandate, independent(size), point, 1.0, None).weights
    weights = np.empty(size)
    box = mandate.box
    proximal_step(
        point, np.zeros(size), np.ones(size), box, mandate.budget_low, mandate.budget_high, 0.0, weights
    )
    snap(weights, box, SNAP)
    return weights


def _solve(
    mandate: Mandate, risk: Risk, reward: Floats, aversion: float, start: Floats | None
) -> QuadraticResult:
    """Minimise (λ/2) wᵀΣw − reward·w + costs, on the free assets alone if those are few."""
    smaller = reduce_to_free_assets(mandate, risk, reward, aversion)
    if smaller is None:
        solve = first_accepting(SOLVERS, mandate, risk).solve
        found = None
        if solve is solve_general and start is not None:
            found = _solve_from_support(mandate, risk, reward, aversion, start)
        return found or solve(mandate, risk, reward, aversion, start)
    start = None if start is None else start[smaller.free]
    result = _solve(smaller.mandate, smaller.risk, smaller.reward, aversion, start)
    return result._replace(weights=smaller.all_weights(result.weights))


def _solve_from_support(
    mandate: Mandate, risk: Risk, reward: Floats, aversion: float, start: Floats
) -> QuadraticResult | None:
    """Solve a search's subproblem by column generation from the assets of `start`. None if that fails.

    The general solver gains little from a start, but is far quicker with few assets or a diagonal risk.
    """
    is_diagonal = isinstance(risk, LowRankRisk) and not len(risk.factors)
    curvature = aversion * float(risk.diagonal().mean())
    if mandate.size < _MIN_ASSETS_TO_GENERATE_COLUMNS or is_diagonal or not curvature > 0:
        return None

    def solve(narrowed: Mandate) -> QuadraticResult:
        return _solve(narrowed, risk, reward, aversion, None)

    def find_wanted(result: QuadraticResult) -> Bools:
        pull = curvature * result.weights + reward - aversion * risk.times(result.weights)
        stepped = solve_general(mandate, independent(mandate.size, curvature), pull, 1.0)
        return np.asarray(stepped.weights != 0)

    with suppress(InfeasibleError, SolverError):  # The whole program tells whether there is a conflict.
        return generate_columns(mandate, start != 0, solve, find_wanted, has_few_free_assets)
    return None


def _gap_by_long_step(mandate: Mandate, weights: Floats, gradient: Floats) -> float:
    """Return what a long proximal-gradient step gains, plus a bound on what its curvature held back."""
    curvature = 1e-2 * float((np.abs(gradient) + mandate.cost).max()) or 1e-12
    risk = independent(mandate.size, curvature)
    reached, gap, _, _ = _solve(mandate, risk, curvature * weights - gradient, 1.0, weights)
    move = np.abs(reached - weights)
    radius = max(1.0, float(np.abs(weights).max()))
    gained = float(gradient @ (weights - reached)) + mandate.net_cost(weights) - mandate.net_cost(reached)
    held_back = curvature * float(move @ (radius - move))
    return max(gained + held_back, 0.0) + gap * (1 + float(move.max()))


def _linear_term(
    mandate: Mandate, mean: Floats, times: Callable[[Floats], Floats], aversion: float
) -> Floats:
    """Return the solvers' `reward`: μ − the return on cash + λΣb, for the benchmark b."""
    reward = for_kernel(mean - mandate.cash_return if mandate.cash_return else mean)
    if np.count_nonzero(mandate.benchmark):
        return reward + aversion * times(mandate.benchmark)
    return reward
