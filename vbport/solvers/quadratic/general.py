"""The general solver of the quadratic problem: a conic program that takes any convex limits and costs."""

import numpy as np
from scipy import sparse

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import LowRankRisk, Risk
from vbport.solvers.conic.polish import polish
from vbport.solvers.conic.solution import ConicSolution, Status, WarmStart
from vbport.solvers.conic.solve import solve_conic
from vbport.solvers.exact_zeros import INTERIOR_ERROR, VERTEX_ERROR, snap_precise, snap_to_bounds
from vbport.solvers.feasibility import check_feasible, conflict_or_failure, raise_infeasible
from vbport.solvers.quadratic.proximal import snap
from vbport.solvers.quadratic.result import QuadraticResult, not_finite_error, unbounded_error

_POLISH_TOLERANCE = 1e-9  # A polished answer may be this much worse, relative to the scale, than a bound.


def solve_general(
    mandate: Mandate, risk: Risk, reward: Floats, aversion: float, start: Floats | None = None
) -> QuadraticResult:
    """Minimise (λ/2) wᵀΣw − reward·w + costs. A `start` helps if it is the last answer under these terms."""
    problem = _ConicQuadraticProblem(mandate.relaxed(), risk, reward, aversion)
    with conflict_or_failure(mandate):
        solution = problem.solve(start)
        if solution.status is Status.INFEASIBLE:
            raise_infeasible(mandate)
        if solution.status is Status.UNBOUNDED:
            check_feasible(mandate)
            raise unbounded_error()
        weights, bound = problem.refine(solution)
    problem.remember(weights, solution)
    radius = max(1.0, float(np.abs(weights).max()))
    gap = max(problem.objective(weights) - bound, 0.0)
    return QuadraticResult(weights, gap, radius * (problem.slope_scale + problem.curvature_scale * radius))


class _ConicQuadraticProblem:
    """The problem in standard form. Its objective is divided by `unit`, so that its terms are near 1."""

    def __init__(self, mandate: Mandate, risk: Risk, reward: Floats, aversion: float) -> None:
        self.mandate = mandate
        self.risk = risk
        self.reward = reward
        self.aversion = aversion
        program = mandate.program()
        linear_part = program.cost - reward @ program.weights
        self.slope_scale = float(np.abs(linear_part.values).max(initial=0.0))
        self.curvature_scale = aversion * float(risk.diagonal().max())
        if not np.isfinite(self.slope_scale + self.curvature_scale):
            raise not_finite_error()
        self.unit = (self.slope_scale + self.curvature_scale / mandate.size) or 1.0
        self.constant = linear_part.offsets.item()
        scaled_risk = risk.scaled(aversion / self.unit)
        if isinstance(scaled_risk, LowRankRisk):
            factors = program.risk_factors(scaled_risk, program.free_weights)
            copies = program.add_variables(len(factors))
            program.require_zero(factors - copies)
            self.quadratic = sparse.diags_array(copies.sum().gradient(program.width), format="csr")
        else:
            self.quadratic = sparse.csr_array(scaled_risk.dense())
            self.quadratic.resize((program.width, program.width))
        self.linear = linear_part.gradient(program.width) / self.unit
        self.form = program.standard_form()

    def objective(self, weights: Floats) -> float:
        smooth = float(weights @ (0.5 * self.aversion * self.risk.times(weights) - self.reward))
        return smooth + sum(cost.value(weights, self.mandate.holdings) for cost in self.mandate.terms.costs)

    def solve(self, start: Floats | None = None) -> ConicSolution:
        warm_start = self.mandate.terms.recall(start, WarmStart)
        if warm_start is not None:
            warm_start = warm_start._replace(multipliers=warm_start.multipliers / self.unit)
        return solve_conic(self.form, self.linear, self.quadratic, warm_start)

    def remember(self, weights: Floats, solution: ConicSolution) -> None:
        """Keep what the next solve needs to start from these weights, as a search or Newton's method asks."""
        in_cones = slice(self.form.equalities, None)
        slacks = self.form.matrix @ solution.variables + self.form.offsets
        multipliers = self.unit * solution.multipliers
        self.mandate.terms.remember(weights, WarmStart(slacks[in_cones], multipliers[in_cones]))

    def refine(self, solution: ConicSolution) -> tuple[Floats, float]:
        """Return weights with exact zeros, and a lower bound on the objective."""
        mandate = self.mandate
        bound = self.unit * solution.bound + self.constant
        rough = solution.variables[: mandate.size]
        if solution.is_precise:
            return snap_precise(mandate, rough), bound
        polished = polish(self.form, self.linear, self.quadratic, solution)
        if polished is not None:
            weights = polished.variables[: mandate.size].copy()
            snap(weights, mandate.box, VERTEX_ERROR)
            if not any(mandate.breaches(weights, 1e-10)):
                value = self.objective(weights)
                polished_bound = self.unit * polished.bound + self.constant
                if value - max(polished_bound, self.objective(rough)) <= _POLISH_TOLERANCE * self.unit:
                    return weights, max(bound, polished_bound)
        return snap_to_bounds(mandate, rough, INTERIOR_ERROR, self._solve_again), bound

    def _solve_again(self, narrowed: Mandate) -> Floats | None:
        solution = _ConicQuadraticProblem(narrowed, self.risk, self.reward, self.aversion).solve()
        return solution.variables[: narrowed.size] if solution.status is Status.OPTIMAL else None
