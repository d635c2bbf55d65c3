"""Rounds of the dual method, which needs a positive diagonal and factors that only add risk.

Usually both hold, and one round is all. Otherwise a small diagonal is raised by a pull towards the last
round's weights, which weakens each round, and what G takes away is replaced by its tangent.
"""

import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import LowRankRisk
from vbport.solvers.feasibility import feasible_point
from vbport.solvers.quadratic.box import UNBOUNDED
from vbport.solvers.quadratic.low_rank.dual import Dual
from vbport.solvers.quadratic.low_rank.problem import GROSS, Problem
from vbport.solvers.quadratic.proximal import snap
from vbport.solvers.quadratic.result import QuadraticResult

_MAX_ROUNDS = 100
# The least diagonal, as a share of an asset's variance, and what each round multiplies it by.
_FIRST_FLOOR, _LAST_FLOOR, _EASING = 1e-2, 1e-10, 0.03
_STATIONARY = 1e-13


def solve_low_rank(
    mandate: Mandate, risk: LowRankRisk, reward: Floats, aversion: float, start: Floats | None
) -> QuadraticResult:
    """Minimise (λ/2) wᵀΣw − reward·w + proportional costs, in time and memory linear in the assets."""
    problem = Problem(mandate, risk, reward, aversion)
    weights = np.clip(_guess(mandate) if start is None else start, mandate.lower, mandate.upper)
    prices, removed = -problem.levels(weights), problem.removed
    prices[problem.limits] = 0.0
    if not np.isfinite(problem.unit):
        return QuadraticResult(weights, np.nan, np.nan, prices[problem.limits])
    sizes = np.maximum(problem.variances + 0.1 * problem.pull, 1e-6 * problem.unit)
    floor, feasible, last, caution = _FIRST_FLOOR, False, np.inf, 1e-6
    for _ in range(_MAX_ROUNDS):
        dual = Dual(problem, weights, prices, np.maximum(problem.specific, floor * sizes))
        if not dual.maximise(warm=feasible or start is not None):
            if not feasible:
                weights, feasible = feasible_point(mandate), True
            if (floor := 100 * floor) > 1e4:
                break
            continue
        weights, prices, feasible = dual.weights, dual.prices, True
        if dual.levels[GROSS] >= UNBOUNDED:
            return QuadraticResult(weights, np.inf, problem.unit, prices[problem.limits])
        lag = dual.levels[removed] + prices[removed]
        bias = np.abs((dual.stiffness - problem.specific) * (weights - dual.centre)).max()
        if bias + np.sqrt(lag.dot(lag) * problem.stiffest) <= _STATIONARY * problem.slope_scale(weights):
            break
        if len(lag):
            value = problem.objective(weights) + 0.5 * lag.dot(lag)
            worse = value > last + _STATIONARY * abs(last)
            last, caution = value, 1e3 * caution if worse else max(0.3 * caution, 1e-9)
            prices[removed] -= _tangent_step(dual, lag, caution)
        floor = max(_EASING * floor, _LAST_FLOOR)
    snap(weights, mandate.box, 1e-12)
    return QuadraticResult(
        weights, problem.gap(weights, prices), problem.slope_scale(weights), prices[problem.limits]
    )


def _guess(mandate: Mandate) -> Floats:
    """Equal weights carry the market's risk, which keeps most assets out of a long-only first step."""
    if mandate.terms.max_turnover < np.inf:
        return mandate.holdings
    return np.full(mandate.size, min(max(1.0, mandate.budget_low), mandate.budget_high) / mandate.size)


def _tangent_step(dual: Dual, lag: Floats, caution: float) -> Floats:
    """Newton's step for the point z of G's tangent, where `lag` is Gw − z.

    A large `caution` shortens it to `lag` itself, which is slower but always descends.
    """
    problem = dual.problem
    response = dual.curvature.respond(dual.face, dual.mismatch).levels
    binding = np.flatnonzero((dual.prices[problem.limits] != 0) | (problem.low == problem.high))
    across = response[binding, problem.removed]
    held = np.linalg.lstsq(response[binding][:, binding], across, rcond=1e-12)[0]
    following = response[problem.removed, problem.removed] - across.T @ held  # dGw / dz
    shares, axes = np.linalg.eigh(following)
    return np.asarray(axes @ (lag.dot(axes) / (1 - shares.clip(0, 1) / (1 + caution))))
