"""Market impact, φ(x) = c |x|^1.5 for a trade x, by a primal-dual Newton method.

Each round replaces φ by a parabola that touches it at an anchor, which only adds to the diagonal of the
risk. The answer gives each asset a trade and a marginal cost. Taking the trade as the next anchor would
swing about 0, where φ'' is infinite, so the anchor is where φ' meets the asset's own line of demand.
"""

import numpy as np

from vbport.mandates.box import HELD, LOWER, UPPER
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats, for_kernel
from vbport.numerics.jit import kernel
from vbport.numerics.risk import Risk
from vbport.solvers.quadratic.box import UNBOUNDED
from vbport.solvers.quadratic.holding_costs import solve_with_fees
from vbport.solvers.quadratic.result import QuadraticResult

_MAX_ROUNDS = 100
_UNDAMPED_ROUNDS = 20
_SETTLED = 1e-12  # how far a trade may be from the one that its marginal cost calls for
# The trades at which curvature is taken: for an asset that is not traded, and at the least for one that is.
_FIRST_TRADE, _SMALLEST_TRADE = 1e-3, 1e-6
_ANCHOR, _SLOPE, _CURVATURE = range(3)


def solve_with_impact(mandate: Mandate, risk: Risk, reward: Floats, start: Floats | None) -> QuadraticResult:
    """Minimise ½ wᵀΣw − reward·w + every convex cost, under the linear limits."""
    if mandate.terms.impact is None:
        return solve_with_fees(mandate, risk, reward, start)
    impact, stiffness, held = for_kernel(mandate.terms.impact), np.array(risk.diagonal()), mandate.holdings
    previous = held.copy() if start is None else np.minimum(np.maximum(start, mandate.lower), mandate.upper)
    parabolas = np.empty((3, mandate.size))
    anchors, slopes, curvatures = parabolas
    anchors[:] = previous - held
    for count in range(_MAX_ROUNDS):
        _touch(impact, stiffness, parabolas)
        local_reward = reward - slopes + curvatures * (held + anchors)
        result = solve_with_fees(mandate, risk.plus_diagonal(curvatures), local_reward, start)
        # Shorter steps break a cycle between faces.
        stride = 1.0 if count < _UNDAMPED_ROUNDS else 0.5
        distance, mismatch = _move_anchors(
            result.weights, previous, mandate.box, impact, stiffness, stride, parabolas
        )
        start = previous = result.weights
        radius = max(1.0, float(np.abs(previous).max()))
        if not (distance > _SETTLED * radius and radius < UNBOUNDED):
            break
    # The parabolas' own terms are far larger than the problem's, and would excuse too wide a gap.
    scale = radius * float((np.abs(reward) + mandate.cost + np.abs(slopes) + stiffness * radius).max())
    return result._replace(gap=result.gap + mismatch, scale=max(scale, 1e-4 * result.scale))


@kernel
def _touch(impact: Floats, stiffness: Floats, parabolas: Floats) -> None:
    """Fill in the slope and the curvature of `parabolas` (3 × assets) at their anchors."""
    for i in range(len(impact)):
        anchor, rate = parabolas[_ANCHOR, i], 1.5 * impact[i]
        parabolas[_SLOPE, i] = rate * np.sign(anchor) * np.sqrt(abs(anchor))
        # Once it dwarfs the asset's own stiffness, more curvature would only cost digits.
        most = max(0.5 * rate / np.sqrt(_SMALLEST_TRADE), 1e2 * stiffness[i])
        parabolas[_CURVATURE, i] = min(0.5 * rate / np.sqrt(abs(anchor) if anchor else _FIRST_TRADE), most)


@kernel
def _move_anchors(
    weights: Floats,
    previous: Floats,
    box: Floats,
    impact: Floats,
    stiffness: Floats,
    stride: float,
    parabolas: Floats,
) -> tuple[float, float]:
    """For a trade x at the marginal cost y, move the anchor to the a with φ'(a) = y + stiffness (x − a).

    Return the largest |a − x|, and Σ φ(x) + φ*(y) − x y, which is what the parabolas add to the duality gap.
    """
    distance, mismatch = 0.0, 0.0
    for i in range(len(weights)):
        if impact[i] == 0:
            continue
        weight, anchor, rate = weights[i], parabolas[_ANCHOR, i], 1.5 * impact[i]
        trade = weight - box[HELD, i]
        marginal = parabolas[_SLOPE, i] + parabolas[_CURVATURE, i] * (trade - anchor)
        size, wanted = abs(trade), (marginal / rate) ** 2
        mismatch += impact[i] * size * np.sqrt(size) + abs(marginal) * wanted / 3 - trade * marginal
        demand = marginal + stiffness[i] * trade
        root = 2 * demand / (rate + np.sqrt(rate**2 + 4 * stiffness[i] * abs(demand)))
        meeting = root * abs(root)
        distance = max(distance, abs(meeting - trade))
        # An asset that the limits hold in place has no line of demand.
        is_cornered = weight == box[LOWER, i] or weight == box[UPPER, i] or weight == 0 or trade == 0
        if is_cornered or abs(weight - previous[i]) < 1e-3 * abs(meeting - trade):
            meeting = trade
        parabolas[_ANCHOR, i] = meeting + (1 - stride) * (anchor - meeting)
    return distance, max(mismatch, 0.0)
