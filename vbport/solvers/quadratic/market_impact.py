"""The quadratic program with market impact, φ(x) = c |x|^1.5 for a trade x, by a primal-dual Newton method.

Each iteration replaces φ by its quadratic expansion about a point, which only adds to the diagonal of the
risk. The solution gives each asset a trade and a marginal cost. Expanding next about that trade would
oscillate about 0, where φ'' is infinite, so the next point is where φ' meets the asset's own demand curve.
"""

import numpy as np

from vbport.mandates.box import HELD, LOWER, UPPER
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats, for_kernel
from vbport.numerics.jit import kernel
from vbport.numerics.risk import Risk
from vbport.solvers.quadratic.box import UNBOUNDED
from vbport.solvers.quadratic.holding_costs import solve_with_holding_costs
from vbport.solvers.quadratic.result import QuadraticResult
from vbport.solvers.quadratic.solver import InnerSolver

_MAX_ITERATIONS = 100
_UNDAMPED_ITERATIONS = 20
_TOLERANCE = 1e-12  # how far a trade may be from the one that its marginal cost implies
# The trades at which curvature is taken: for an asset that is not traded, and the minimum for one that is.
_DEFAULT_TRADE = 1e-3
_MIN_TRADE = 1e-6
# The rows of `expansions` (3 × assets).
_POINT, _SLOPE, _CURVATURE = range(3)


def solve_with_impact(
    mandate: Mandate,
    risk: Risk,
    reward: Floats,
    start: Floats | None,
    solve: InnerSolver = solve_with_holding_costs,
) -> QuadraticResult:
    """Minimise ½ wᵀΣw − reward·w + costs. `solve` takes the limits, and every cost but the impact."""
    if mandate.terms.impact is None:
        return solve(mandate, risk, reward, start)
    impact = for_kernel(mandate.terms.impact)
    variances = np.array(risk.diagonal())
    held = mandate.holdings
    previous = held.copy() if start is None else np.minimum(np.maximum(start, mandate.lower), mandate.upper)
    expansions = np.empty((3, mandate.size))
    points, slopes, curvatures = expansions
    points[:] = previous - held
    distances: list[float] = []
    for iteration in range(_MAX_ITERATIONS):
        _expand(impact, variances, expansions)
        local_reward = reward - slopes + curvatures * (held + points)
        result = solve(mandate, risk.plus_diagonal(curvatures), local_reward, start)
        # Shorter steps break a cycle between active sets, which shows as a distance that comes back.
        is_cycling = iteration >= 3 and abs(distances[-1] - distances[-3]) < 0.1 * distances[-1]
        step_length = 0.5 if is_cycling or iteration >= _UNDAMPED_ITERATIONS else 1.0
        distance, expansion_gap = _update_points(
            result.weights, previous, mandate.box, impact, variances, step_length, expansions
        )
        distances.append(distance)
        start = previous = result.weights
        radius = max(1.0, float(np.abs(previous).max()))
        if not (distance > _TOLERANCE * radius and radius < UNBOUNDED):
            break
    # The expansions' own terms are far larger than the problem's, and would excuse too wide a gap.
    scale = radius * float((np.abs(reward) + mandate.cost + np.abs(slopes) + variances * radius).max())
    return result._replace(gap=result.gap + expansion_gap, scale=max(scale, 1e-4 * result.scale))


@kernel
def _expand(impact: Floats, variances: Floats, expansions: Floats) -> None:
    """Fill in the slope and the curvature of the impact cost at each asset's expansion point."""
    for i in range(len(impact)):
        point = expansions[_POINT, i]
        rate = 1.5 * impact[i]
        expansions[_SLOPE, i] = rate * np.sign(point) * np.sqrt(abs(point))
        # Once it dwarfs the asset's own variance, more curvature would only cost digits.
        maximum = max(0.5 * rate / np.sqrt(_MIN_TRADE), 1e2 * variances[i])
        trade = abs(point) if point else _DEFAULT_TRADE
        expansions[_CURVATURE, i] = min(0.5 * rate / np.sqrt(trade), maximum)


@kernel
def _update_points(
    weights: Floats,
    previous: Floats,
    box: Floats,
    impact: Floats,
    variances: Floats,
    step_length: float,
    expansions: Floats,
) -> tuple[float, float]:
    """Move each expansion point to the a with φ'(a) = y + variance (x − a), for a trade x at marginal cost y.

    Return the largest |a − x|, and Σ φ(x) + φ*(y) − x y, which is what the expansions add to the duality gap.
    """
    distance = 0.0
    gap = 0.0
    for i in range(len(weights)):
        if impact[i] == 0:
            continue
        weight = weights[i]
        point = expansions[_POINT, i]
        rate = 1.5 * impact[i]
        trade = weight - box[HELD, i]
        marginal = expansions[_SLOPE, i] + expansions[_CURVATURE, i] * (trade - point)
        size = abs(trade)
        implied_size = (marginal / rate) ** 2
        gap += impact[i] * size * np.sqrt(size) + abs(marginal) * implied_size / 3 - trade * marginal
        demand = marginal + variances[i] * trade
        root = 2 * demand / (rate + np.sqrt(rate**2 + 4 * variances[i] * abs(demand)))
        target = root * abs(root)
        distance = max(distance, abs(target - trade))
        # An asset that the limits hold in place has no demand curve.
        at_breakpoint = weight == box[LOWER, i] or weight == box[UPPER, i] or weight == 0 or trade == 0
        if at_breakpoint or abs(weight - previous[i]) < 1e-3 * abs(target - trade):
            target = trade
        expansions[_POINT, i] = target + (1 - step_length) * (point - target)
    return distance, max(gap, 0.0)
