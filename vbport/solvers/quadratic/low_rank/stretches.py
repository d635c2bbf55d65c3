"""Each asset on its own. Its bounds, its holding and zero cut its range into three stretches.

Costs, turnover and leverage are linear along a stretch. `edges` (4 × assets) are the stretches' ends, and
`aims` (3 × assets) are where each stretch's parabola is lowest, which may be outside it.
"""

import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.jit import kernel

# A face gives the stretch in which each asset is free, or this.
AT_CORNER = -1
_OPEN = 1e30  # Stands in for no bound, as infinities cannot be subtracted.


def cut(mandate: Mandate) -> Floats:
    """The edges. A corner at which nothing changes is moved to the lower bound, leaving an empty stretch."""
    lower, upper = np.maximum(mandate.lower, -_OPEN), np.minimum(mandate.upper, _OPEN)
    held = np.where((mandate.cost > 0) | (mandate.terms.max_turnover < np.inf), mandate.holdings, lower)
    zero = 0.0 if mandate.terms.max_gross < np.inf else lower
    return np.clip([lower, np.minimum(held, zero), np.maximum(held, zero), upper], lower, upper)


def face_of(weights: Floats, edges: Floats) -> Ints:
    inside = (edges[:-1] < weights) & (weights < edges[1:])
    return np.where(inside.any(axis=0), inside.argmax(axis=0), AT_CORNER)


@kernel
def place(aims: Floats, edges: Floats, weights: Floats, face: Ints) -> None:
    """Write each asset's best weight, and its face."""
    for i in range(len(weights)):
        weights[i], face[i] = edges[0, i], AT_CORNER
        for s in range(3):
            if aims[s, i] >= edges[s, i] and edges[s, i] < edges[s + 1, i]:
                weights[i] = min(aims[s, i], edges[s + 1, i])
                face[i] = s if aims[s, i] <= edges[s + 1, i] else AT_CORNER


@kernel
def best_length(
    aims: Floats, edges: Floats, shifts: Floats, stiffness: Floats, ascent: float, bend: float
) -> float:
    """The t in [0, 1] at which the dual peaks, as the aims move by t × `shifts`.

    Its slope starts at `ascent`, and falls by `bend` × t and by what the assets add. That is piecewise
    linear in t, so Newton's method inside a bracket finds the root.
    """
    below, above, length = 0.0, 1.0, 1.0
    for _ in range(100):
        slope, curvature = ascent - length * bend, bend
        for s in range(3):
            for i in range(len(stiffness)):
                bottom, top, aim = edges[s, i], edges[s + 1, i], aims[s, i]
                moved, force = aim + length * shifts[s, i], stiffness[i] * shifts[s, i]
                slope -= force * (min(max(moved, bottom), top) - min(max(aim, bottom), top))
                curvature += force * shifts[s, i] * ((bottom < moved) & (moved < top))
        if abs(slope) <= 1e-3 * ascent or (slope > 0 and length == 1):
            break
        if slope > 0:
            below = length
        else:
            above = length
        length += slope / curvature
        if not below < length < above:
            length = 0.5 * (below + above) if below > 0 else 0.1 * above
    return length
