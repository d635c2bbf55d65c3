"""Kernels for bounds, a budget and proportional costs: the proximal step, and bounds on the duality gap.

A vector has one entry per asset, `box` is 4 × assets as in `Mandate`, and the budget is low ≤ Σw ≤ high.
"""

import numpy as np

from vbport.mandates.box import COST, HELD, LOWER, UPPER
from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel

# The distance within which `snap` treats a difference as rounding error.
SNAP = 1e-14


@kernel
def proximal_step(
    point: Floats,
    gradient: Floats,
    step_sizes: Floats,
    box: Floats,
    low: float,
    high: float,
    multiplier: float,
    out: Floats,
) -> float:
    """Take a proximal gradient step, and return the budget's multiplier, of which `multiplier` is a guess.

    It writes to `out` the feasible minimiser of gradient·w + costs + Σ (w − point)² / (2 step_sizes). Σw is
    piecewise linear and decreasing in the multiplier, so a bracketed Newton method ends on the exact root.
    """
    if low < high:
        multiplier = 0.0
    target = low
    below = -np.inf
    above = np.inf
    expansion = 0.0
    for iteration in range(300):
        total = 0.0
        gross = 0.0
        slope = 0.0
        max_slope = 0.0
        for i in range(len(point)):
            unconstrained = point[i] - step_sizes[i] * (gradient[i] + multiplier)
            threshold = step_sizes[i] * box[COST, i]
            shrunk = min(max(box[HELD, i], unconstrained - threshold), unconstrained + threshold)
            weight = min(max(shrunk, box[LOWER, i]), box[UPPER, i])
            out[i] = weight
            total += weight
            gross += abs(weight)
            max_slope += step_sizes[i]
            is_free = (weight == shrunk) & (abs(unconstrained - box[HELD, i]) >= threshold)
            slope += step_sizes[i] * is_free  # Without a branch, the loop vectorises.
        if iteration == 0:
            target = min(max(total, low), high)
        excess = total - target
        if not abs(excess) > 2e-15 * gross:
            break
        if excess > 0:
            below = multiplier
        else:
            above = multiplier
        proposal = multiplier + excess / slope
        if proposal == multiplier:
            break
        if not below < proposal < above:
            expansion = max(4 * expansion, abs(excess) / max_slope, 1e-15 * abs(multiplier))
            if above - below < np.inf:
                proposal = 0.5 * (below + above)
            else:
                proposal = multiplier + np.sign(excess) * expansion
            if not below < proposal < above:
                break
        multiplier = proposal
    return multiplier


@kernel
def snap(weights: Floats, box: Floats, distance: float) -> None:
    """Round each weight, in place, to a bound, zero or its holding, if it is within `distance` of one."""
    for i in range(len(weights)):
        weight = weights[i]
        if abs(weight - box[HELD, i]) < distance:
            weight = box[HELD, i]
        if abs(weight) < distance:
            weight = 0.0
        if weight < box[LOWER, i] + distance:
            weight = box[LOWER, i]
        if weight > box[UPPER, i] - distance:
            weight = box[UPPER, i]
        weights[i] = weight


@kernel
def separable_gap(
    weights: Floats, slopes: Floats, box: Floats, turnover_multiplier: float, gross_multiplier: float
) -> float:
    """Return how far the linearised Lagrangian can fall within the bounds, summed over the assets.

    It is slopes·w + costs + turnover_multiplier × turnover + gross_multiplier × gross leverage. No weight
    moves by more than 1 or the largest weight, so that infinite bounds give a finite gap.
    """
    radius = 1.0
    for i in range(len(weights)):
        radius = max(radius, abs(weights[i]))
    gap = 0.0
    for i in range(len(weights)):
        weight = weights[i]
        held = box[HELD, i]
        rate = box[COST, i] + turnover_multiplier
        bottom = max(box[LOWER, i], weight - radius)
        top = min(box[UPPER, i], weight + radius)
        best = 0.0
        for point in (bottom, top, min(max(held, bottom), top), min(max(0.0, bottom), top)):
            decrease = slopes[i] * (weight - point) + rate * (abs(weight - held) - abs(point - held))
            best = max(best, decrease + gross_multiplier * (abs(weight) - abs(point)))
        gap += best + 0.0 * slopes[i]  # `max` would hide a NaN.
    return gap


@kernel
def duality_gap(
    weights: Floats, gradient: Floats, box: Floats, low: float, high: float, multiplier: float
) -> float:
    """Return an upper bound on the Frank-Wolfe gap, by weak duality, from any multiplier of the budget."""
    slopes = np.empty(len(weights))
    total = 0.0
    for i in range(len(weights)):
        slopes[i] = gradient[i] + multiplier
        total += weights[i]
    complementarity = 0.0
    if multiplier != 0:
        bound = high if multiplier > 0 else low
        complementarity = multiplier * (bound - total)
    return separable_gap(weights, slopes, box, 0.0, 0.0) + abs(complementarity)


@kernel
def box_gap(weights: Floats, gradient: Floats, box: Floats, low: float, high: float) -> float:
    """Return the duality gap at the multiplier of a long proximal step, which is exact at the optimum."""
    size = len(weights)
    scale = 1e-290
    for i in range(size):
        scale = max(scale, abs(gradient[i]) + box[COST, i])
    step_sizes = np.empty(size)
    for i in range(size):
        step_sizes[i] = 1e3 / scale
    multiplier = proximal_step(weights, gradient, step_sizes, box, low, high, 0.0, np.empty(size))
    return duality_gap(weights, gradient, box, low, high, multiplier)
