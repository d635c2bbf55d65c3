"""The general solver of a plan: one conic program that joins those of its stages and its trades."""

import numpy as np
from scipy import sparse

from vbport.mandates.mandate import Mandate
from vbport.numerics.affine import Affine, stack
from vbport.numerics.conic_program import ConicProgram
from vbport.numerics.risk import LowRankRisk
from vbport.solvers.conic.solution import Status
from vbport.solvers.conic.solve import solve_conic
from vbport.solvers.feasibility import check_feasible, conflict_or_failure, raise_infeasible
from vbport.solvers.planning.problem import PlanEstimate, PlanProblem
from vbport.solvers.quadratic.result import unbounded_error


def solve_conic_plan(problem: PlanProblem) -> PlanEstimate:
    """Solve a plan under any convex limits and costs."""
    program = ConicProgram()
    plan = []
    objective = Affine.constant(0.0)
    for share, mandate, reward in zip(problem.shares, problem.stage_mandates, problem.rewards, strict=True):
        weights, cost = _add_mandate(program, mandate)
        plan.append(weights)
        objective = objective + share * (cost - reward @ weights)
    for stage, mandate in enumerate(problem.trade_mandates, start=1):
        traded, cost = _add_mandate(program, mandate)
        program.require_zero(traded - mandate.holdings - (plan[stage] - plan[stage - 1]))
        objective = objective + cost
    unit = problem.unit
    quadratic = _add_risk(program, plan, problem)
    linear = objective.gradient(program.width) / unit

    # Holding still meets every limit on later trades, so a plan exists if its first stage does.
    with conflict_or_failure(problem.mandate):
        solution = solve_conic(program.standard_form(), linear, quadratic)
        if solution.status is Status.INFEASIBLE:
            raise_infeasible(problem.mandate)
        if solution.status is Status.UNBOUNDED:
            check_feasible(problem.mandate)
            raise unbounded_error()
    variables = solution.variables
    value = variables @ (0.5 * (quadratic @ variables) + linear)
    rows = np.array([weights.evaluate(variables) for weights in plan])
    return PlanEstimate(rows, unit * abs(value - solution.bound), 1)


def _add_mandate(program: ConicProgram, mandate: Mandate) -> tuple[Affine, Affine]:
    """Add the mandate's own program, and return its weights and its cost in the variables of `program`."""
    own = mandate.program()
    first = program.include(own)
    return own.weights.renumbered(first), own.cost.renumbered(first)


def _add_risk(program: ConicProgram, plan: list[Affine], problem: PlanProblem) -> sparse.csr_array:
    """Return the Hessian of the charge for risk, in the problem's unit. A low rank adds variables."""
    risk = problem.risk.scaled(problem.aversion / problem.unit)
    if isinstance(risk, LowRankRisk):
        factors = stack(
            [
                np.sqrt(share) * program.risk_factors(risk, weights)
                for share, weights in zip(problem.shares, plan, strict=True)
            ]
        )
        copies = program.add_variables(len(factors))
        program.require_zero(factors - copies)
        return sparse.diags_array(copies.sum().gradient(program.width), format="csr")
    selection = stack(plan).matrix(program.width)
    blocks = sparse.kron(sparse.diags_array(problem.shares), risk.dense(), format="csr")
    return sparse.csr_array(selection.T @ blocks @ selection)
