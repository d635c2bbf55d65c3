"""The quadratic program with soft linear limits, as a short sequence of programs with hard ones.

Each limit's value is confined to one side: below its range, inside it or above it, where its cost is linear.
It changes sides while its multiplier shows that crossing the boundary would pay, so the objective falls.
"""

from contextlib import suppress

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.limits import ScalarLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.soft_limits import SoftLinearLimit
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.solvers.conic.solution import SolverError
from vbport.solvers.quadratic.box import UNBOUNDED
from vbport.solvers.quadratic.holding_costs import solve_with_holding_costs
from vbport.solvers.quadratic.result import QuadraticResult

_MAX_ROUNDS = 30
_TOLERANCE = 1e-9  # of a limit's value; and of its multiplier, as a fraction of its rate


def solve_with_soft_limits(
    mandate: Mandate, risk: Risk, reward: Floats, start: Floats | None
) -> QuadraticResult:
    """Minimise ½ wᵀΣw − reward·w + proportional, holding and soft limits' costs, under the linear limits."""
    soft = [cost for cost in mandate.terms.costs if isinstance(cost, SoftLinearLimit)]
    if not soft:
        return solve_with_holding_costs(mandate, risk, reward, start)
    hard = mandate.without(SoftLinearLimit)._replace(explains_conflicts=False)
    if start is not None:
        with suppress(InfeasibleError):  # A start that breaks a hard limit may be on a side that is empty.
            return _change_sides(hard, soft, risk, reward, start)
    return _change_sides(
        hard, soft, risk, reward, solve_with_holding_costs(hard, risk, reward, start).weights
    )


def _change_sides(
    hard: Mandate, soft: list[SoftLinearLimit], risk: Risk, reward: Floats, weights: Floats
) -> QuadraticResult:
    """Solve from the sides that `weights` is on: −1 below a range, 0 inside it and 1 above it."""
    limits = [each.limit for each in soft]
    rates = np.array([each.rate for each in soft])
    scales = np.array([limit.scale for limit in limits])
    coefficients = np.array([limit.coefficients for limit in limits])
    sides = np.array([_side(limit, limit.value(weights, hard.holdings)) for limit in limits])
    for _ in range(_MAX_ROUNDS):
        if not np.abs(weights).sum() < UNBOUNDED:
            break
        confined = hard.adding(*map(_confined_to, limits, sides))
        result = solve_with_holding_costs(confined, risk, reward - (sides * rates) @ coefficients, weights)
        weights = result.weights
        # The slope that each limit's cost must have, if these weights are optimal.
        slopes = sides * rates + result.multipliers[-len(limits) :] / scales
        leaves_range = (sides == 0) & (np.abs(slopes) > (1 + _TOLERANCE) * rates)
        enters_range = sides * slopes < -_TOLERANCE * rates
        if not (leaves_range.any() or enters_range.any()):
            return result
        sides[leaves_range] = np.sign(slopes[leaves_range])
        sides[enters_range] = 0.0
    raise SolverError("the sides of the soft limits did not settle.")


def _side(limit: ScalarLimit, value: float) -> float:
    margin = _TOLERANCE * limit.scale
    if value > limit.high + margin:
        return 1.0
    return -1.0 if value < limit.low - margin else 0.0


def _confined_to(limit: ScalarLimit, side: float) -> ScalarLimit:
    if side > 0:
        return limit.replace(low=limit.high, high=np.inf)
    return limit.replace(low=-np.inf, high=limit.low) if side < 0 else limit
