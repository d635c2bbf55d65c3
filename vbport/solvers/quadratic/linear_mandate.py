"""The fast solvers of the quadratic problem under linear limits and proportional costs."""

import numpy as np

from vbport.mandates.limits import GrossLeverageLimit, LinearLimit, TurnoverLimit
from vbport.mandates.mandate import BOX_TERMS, Mandate
from vbport.numerics.arrays import Floats, for_kernel
from vbport.numerics.risk import LowRankRisk, Risk
from vbport.solvers.quadratic.active_set import solve_by_active_set
from vbport.solvers.quadratic.box import solve_box
from vbport.solvers.quadratic.low_rank import solve_low_rank
from vbport.solvers.quadratic.result import QuadraticResult
from vbport.solvers.quadratic.solver import Solver, first_accepting

LINEAR_TERMS = (*BOX_TERMS, LinearLimit, GrossLeverageLimit, TurnoverLimit)


def _solve_on_box(
    mandate: Mandate, risk: Risk, reward: Floats, aversion: float, start: Floats | None
) -> QuadraticResult:
    terms = mandate.terms
    is_warm = start is not None
    weights = np.array(start, dtype=np.float64) if is_warm else np.zeros(len(reward))
    covariance = for_kernel(risk.dense())
    gap, scale = solve_box(
        covariance, reward, aversion, terms.box, terms.budget_low, terms.budget_high, weights, is_warm
    )
    return QuadraticResult(weights, gap, scale)


ACTIVE_SET = Solver(solve_by_active_set, LINEAR_TERMS)
LINEAR_SOLVERS = (
    Solver(solve_low_rank, LINEAR_TERMS, LowRankRisk),
    Solver(_solve_on_box, BOX_TERMS),
    ACTIVE_SET,
)


def solve_subproblem(mandate: Mandate, risk: Risk, reward: Floats, start: Floats | None) -> QuadraticResult:
    """Minimise ½ wᵀΣw − reward·w + proportional costs, as one step of a solver for other terms.

    Such steps are small, so the answer is refined even where `start` would pass as optimal.
    """
    solver = first_accepting(LINEAR_SOLVERS, mandate, risk)
    if solver is ACTIVE_SET:
        return solve_by_active_set(mandate, risk, reward, 1.0, start, always_step=True)
    return solver.solve(mandate, risk, reward, 1.0, start)
