"""The outer loop of the low-rank solver: proximal-point iterations around the dual Newton method.

That method needs a positive diagonal, and factors that only add risk. Usually both hold, and one iteration is
enough. Otherwise a small diagonal is raised by a proximal term about the last weights, which weakens at each
iteration, and the concave part −½ |Gw|² is replaced by its tangent.
"""

import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import LowRankRisk
from vbport.solvers.feasibility import feasible_point
from vbport.solvers.quadratic.box import UNBOUNDED
from vbport.solvers.quadratic.low_rank.dual import DualNewton
from vbport.solvers.quadratic.low_rank.problem import GROSS, LowRankProgram
from vbport.solvers.quadratic.proximal import snap
from vbport.solvers.quadratic.result import QuadraticResult

_MAX_ITERATIONS = 100
# The floor under the diagonal, as a fraction of an asset's variance, and its decay per iteration.
_FIRST_FLOOR = 1e-2
_LAST_FLOOR = 1e-10
_FLOOR_DECAY = 0.03
_TOLERANCE = 1e-13


def solve_low_rank(
    mandate: Mandate, risk: LowRankRisk, reward: Floats, aversion: float, start: Floats | None
) -> QuadraticResult:
    """Minimise (λ/2) wᵀΣw − reward·w + proportional costs, in time and memory linear in the assets."""
    problem = LowRankProgram(mandate, risk, reward, aversion)
    weights = np.clip(_cold_start(mandate) if start is None else start, mandate.lower, mandate.upper)
    negative = problem.negative_factors
    multipliers = -problem.row_values(weights)
    multipliers[problem.limits] = 0.0
    if not np.isfinite(problem.multiplier_scale):
        return QuadraticResult(weights, np.nan, np.nan, multipliers[problem.limits])
    asset_scales = np.maximum(problem.variances + 0.1 * problem.linear_scale, 1e-6 * problem.multiplier_scale)
    floor = _FIRST_FLOOR
    is_feasible = False
    last_value = np.inf
    damping = 1e-6
    for _ in range(_MAX_ITERATIONS):
        dual = DualNewton(problem, weights, multipliers, np.maximum(problem.specific, floor * asset_scales))
        if not dual.maximise(is_warm=is_feasible or start is not None):
            if not is_feasible:
                weights = feasible_point(mandate)
                is_feasible = True
            floor *= 100
            if floor > 1e4:
                break
            continue
        weights = dual.weights
        multipliers = dual.multipliers
        is_feasible = True
        if dual.row_values[GROSS] >= UNBOUNDED:
            return QuadraticResult(weights, np.inf, problem.multiplier_scale, multipliers[problem.limits])
        residual = dual.row_values[negative] + multipliers[negative]
        proximal_error = np.abs((dual.diagonal - problem.specific) * (weights - dual.centre)).max()
        tangent_error = np.sqrt(residual.dot(residual) * problem.max_curvature)
        if proximal_error + tangent_error <= _TOLERANCE * problem.gradient_scale(weights):
            break
        if len(residual):
            value = problem.objective(weights) + 0.5 * residual.dot(residual)
            is_worse = value > last_value + _TOLERANCE * abs(last_value)
            damping = 1e3 * damping if is_worse else max(0.3 * damping, 1e-9)
            last_value = value
            multipliers[negative] -= _tangent_step(dual, residual, damping)
        floor = max(_FLOOR_DECAY * floor, _LAST_FLOOR)
    snap(weights, mandate.box, 1e-12)
    gap = problem.gap(weights, multipliers)
    return QuadraticResult(weights, gap, problem.gradient_scale(weights), multipliers[problem.limits])


def _cold_start(mandate: Mandate) -> Floats:
    """Return the holdings under a turnover limit, and otherwise equal weights.

    Equal weights carry the market's risk, which keeps most assets out of a long-only first step.
    """
    if mandate.terms.max_turnover < np.inf:
        return mandate.holdings
    return np.full(mandate.size, min(max(1.0, mandate.budget_low), mandate.budget_high) / mandate.size)


def _tangent_step(dual: DualNewton, residual: Floats, damping: float) -> Floats:
    """Return the Newton step for the point z at which −½ |Gw|² is linearised. `residual` is Gw − z.

    A large `damping` shortens it to the residual itself, which is slower but always descends.
    """
    problem = dual.problem
    negative = problem.negative_factors
    schur_complement = dual.hessian.reduce(dual.face, dual.exposure_residual).schur_complement
    binding = np.flatnonzero((dual.multipliers[problem.limits] != 0) | (problem.low == problem.high))
    coupling = schur_complement[binding, negative]
    multiplier_response = np.linalg.lstsq(schur_complement[binding][:, binding], coupling, rcond=1e-12)[0]
    jacobian = schur_complement[negative, negative] - coupling.T @ multiplier_response  # dGw / dz
    eigenvalues, eigenvectors = np.linalg.eigh(jacobian)
    shrinkage = 1 - eigenvalues.clip(0, 1) / (1 + damping)
    return np.asarray(eigenvectors @ (residual.dot(eigenvectors) / shrinkage))
