"""The separable part of the low-rank problem: each weight minimises its own piecewise quadratic.

An asset's bounds, its holding and zero cut its range into three segments, along each of which costs, turnover
and leverage are linear. `breakpoints` (4 × assets) are the segments' ends, and `minimisers` (3 × assets) are
where each segment's quadratic is lowest, which may be outside it. A `face` gives the segment in which each
asset is free, or AT_BREAKPOINT.
"""

import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.jit import kernel

AT_BREAKPOINT = -1
_NO_BOUND = 1e30  # Infinities cannot be subtracted.


def find_breakpoints(mandate: Mandate) -> Floats:
    """Return the breakpoints. One where no slope changes is put at the lower bound, as an empty segment."""
    lower = np.maximum(mandate.lower, -_NO_BOUND)
    upper = np.minimum(mandate.upper, _NO_BOUND)
    held = np.where((mandate.cost > 0) | (mandate.terms.max_turnover < np.inf), mandate.holdings, lower)
    zero = 0.0 if mandate.terms.max_gross < np.inf else lower
    return np.clip([lower, np.minimum(held, zero), np.maximum(held, zero), upper], lower, upper)


def face_of(weights: Floats, breakpoints: Floats) -> Ints:
    """Return the segment that each weight is strictly inside, or AT_BREAKPOINT."""
    inside = (breakpoints[:-1] < weights) & (weights < breakpoints[1:])
    return np.where(inside.any(axis=0), inside.argmax(axis=0), AT_BREAKPOINT)


@kernel
def minimise_separable(minimisers: Floats, breakpoints: Floats, weights: Floats, face: Ints) -> None:
    """Write each asset's optimal weight to `weights`, and its segment to `face`."""
    for i in range(len(weights)):
        weights[i] = breakpoints[0, i]
        face[i] = AT_BREAKPOINT
        for s in range(3):
            if minimisers[s, i] >= breakpoints[s, i] and breakpoints[s, i] < breakpoints[s + 1, i]:
                weights[i] = min(minimisers[s, i], breakpoints[s + 1, i])
                face[i] = s if minimisers[s, i] <= breakpoints[s + 1, i] else AT_BREAKPOINT


@kernel
def line_search(
    minimisers: Floats,
    breakpoints: Floats,
    shifts: Floats,
    diagonal: Floats,
    initial_slope: float,
    factor_curvature: float,
) -> float:
    """Return the step length t in [0, 1] that maximises the dual, as the minimisers move by t × `shifts`.

    The dual's slope falls from `initial_slope` by `factor_curvature` × t and by what the assets add. That is
    piecewise linear in t, so a bracketed Newton method finds the root.
    """
    below = 0.0
    above = 1.0
    length = 1.0
    for _ in range(100):
        slope = initial_slope - length * factor_curvature
        curvature = factor_curvature
        for s in range(3):
            for i in range(len(diagonal)):
                bottom = breakpoints[s, i]
                top = breakpoints[s + 1, i]
                minimiser = minimisers[s, i]
                moved = minimiser + length * shifts[s, i]
                rate = diagonal[i] * shifts[s, i]
                slope -= rate * (min(max(moved, bottom), top) - min(max(minimiser, bottom), top))
                is_free = (bottom < moved) & (moved < top)
                curvature += rate * shifts[s, i] * is_free  # Without a branch, the loop vectorises.
        if abs(slope) <= 1e-3 * initial_slope or (slope > 0 and length == 1):
            break
        if slope > 0:
            below = length
        else:
            above = length
        length += slope / curvature
        if not below < length < above:
            length = 0.5 * (below + above) if below > 0 else 0.1 * above
    return length
