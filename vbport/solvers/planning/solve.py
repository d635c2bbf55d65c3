"""Solving a multi-period portfolio problem by the fastest solver that accepts it.

Weights very near a bound, zero or the previous stage's weight are then set exactly to it.
"""

from typing import NamedTuple

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_dense
from vbport.numerics.risk import LowRankRisk
from vbport.solvers.exact_zeros import snap_to_bounds
from vbport.solvers.planning.banded import BANDED_TERMS, solve_banded_plan
from vbport.solvers.planning.conic import solve_conic_plan
from vbport.solvers.planning.problem import PlanProblem
from vbport.solvers.quadratic.solve import project, solve_quadratic

# A weight this near to a bound, to 0 or to the stage before is put there.
_SNAP_DISTANCE = 2e-7
_RELATIVE_GAP = 1e-6  # A plan has converged if its gap is at most this fraction of the problem's unit.
# A factor model with more assets than this for each factor is quicker in the conic solver, which is sparse.
_MAX_ASSETS_PER_FACTOR = 30


class PlanSolution(NamedTuple):
    """An optimal plan (stages × assets). `objective` and `gap` are per period."""

    weights: Floats
    objective: float
    gap: float
    converged: bool
    n_iter: int


def solve_plan(problem: PlanProblem, start: Floats | None = None) -> PlanSolution:
    """Return the plan that minimises the problem's objective. `start` is a first stage's weights."""
    if not any(mandate.terms.all for mandate in problem.trade_mandates):
        return _solve_separately(problem)
    check_dense("a plan", problem.mandate.size, 4 * len(problem.shares))
    estimate = solve_banded_plan(problem, start) if _is_banded(problem) else None
    if estimate is None:
        estimate = solve_conic_plan(problem)
    plan = np.empty(estimate.weights.shape)
    previous = problem.mandate.holdings
    for stage, mandate in enumerate(problem.stage_mandates):
        after_previous = mandate._replace(terms=mandate.terms.with_holdings(previous))
        plan[stage] = _snap(after_previous, estimate.weights[stage])
        previous = plan[stage]
    problem.mandate.terms.remember(plan[0], estimate.state)
    objective = problem.objective(plan)
    gap = estimate.gap + max(objective - problem.objective(estimate.weights), 0.0)
    return PlanSolution(plan, objective, gap, gap <= _RELATIVE_GAP * problem.unit, estimate.n_iter)


def _solve_separately(problem: PlanProblem) -> PlanSolution:
    """Solve each stage on its own, which is exact where trades have neither costs nor limits."""
    solutions = [
        solve_quadratic(mandate, mean, problem.risk, problem.aversion)
        for mandate, mean in zip(problem.stage_mandates, problem.means, strict=True)
    ]
    plan = np.array([solution.weights for solution in solutions])
    gap = float(problem.shares @ [solution.gap for solution in solutions])
    converged = all(solution.converged for solution in solutions)
    return PlanSolution(plan, problem.objective(plan), gap, converged, 1)


def _is_banded(problem: PlanProblem) -> bool:
    """Return whether the fast solver accepts the problem."""
    risk = problem.risk
    size = problem.mandate.size
    if isinstance(risk, LowRankRisk) and size > max(300, _MAX_ASSETS_PER_FACTOR * len(risk.factors)):
        return False
    mandates = (problem.mandate, problem.trade_mandates[0])
    return all(mandate.terms.consists_of(BANDED_TERMS) for mandate in mandates)


def _snap(mandate: Mandate, weights: Floats) -> Floats:
    """Return one stage's weights with exact zeros, bounds and untraded positions, inside its limits."""

    def nearest(narrowed: Mandate) -> Floats | None:
        try:
            return project(narrowed.without_costs(), weights)
        except InfeasibleError:
            return None

    return snap_to_bounds(mandate, weights, _SNAP_DISTANCE, nearest)
