"""Kernels on bounds with a budget and proportional costs: the projection, and the certificate.

A vector has an entry an asset, `box` is 4 × assets as in `Mandate`, and `low` and `high` are the budget.
"""

import numpy as np

from vbport.mandates.box import COST, HELD, LOWER, UPPER
from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel

# A weight this near to a bound, or to its holding, is there.
SNAP = 1e-14


@kernel
def prox_step(
    point: Floats,
    gradient: Floats,
    steps: Floats,
    box: Floats,
    low: float,
    high: float,
    price: float,
    out: Floats,
) -> float:
    """Write to `out` the feasible minimiser of gradient·w + costs + Σ (w − point)² / (2 steps).

    `price` is a guess at the budget's multiplier, and the true one is returned. The total weight falls
    piecewise linearly with it, so Newton's method inside a bracket ends on the exact root.
    """
    if low < high:
        price = 0.0
    target, below, above, stride = low, -np.inf, np.inf, 0.0
    for attempt in range(300):
        total, gross, slope, reach = 0.0, 0.0, 0.0, 0.0
        for i in range(len(point)):
            free = point[i] - steps[i] * (gradient[i] + price)
            band = steps[i] * box[COST, i]
            wanted = min(max(box[HELD, i], free - band), free + band)
            weight = min(max(wanted, box[LOWER, i]), box[UPPER, i])
            out[i] = weight
            total += weight
            gross += abs(weight)
            reach += steps[i]
            slope += steps[i] * ((weight == wanted) & (abs(free - box[HELD, i]) >= band))
        if attempt == 0:
            target = min(max(total, low), high)
        excess = total - target
        if not abs(excess) > 2e-15 * gross:
            break
        if excess > 0:
            below = price
        else:
            above = price
        proposal = price + excess / slope
        if proposal == price:
            break
        if not below < proposal < above:
            stride = max(4 * stride, abs(excess) / reach, 1e-15 * abs(price))
            proposal = 0.5 * (below + above) if above - below < np.inf else price + np.sign(excess) * stride
            if not below < proposal < above:
                break
        price = proposal
    return price


@kernel
def snap(weights: Floats, box: Floats, distance: float) -> None:
    """Remove rounding error from weights at a bound, at zero or untraded."""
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
    weights: Floats, slopes: Floats, box: Floats, turnover_price: float, gross_price: float
) -> float:
    """How far slopes·w + costs + the priced turnover and leverage can fall, each asset on its own.

    No weight moves by more than 1 or the largest weight, so that open bounds give a finite answer.
    """
    radius = 1.0
    for i in range(len(weights)):
        radius = max(radius, abs(weights[i]))
    gap = 0.0
    for i in range(len(weights)):
        weight, held, rate = weights[i], box[HELD, i], box[COST, i] + turnover_price
        bottom, top = max(box[LOWER, i], weight - radius), min(box[UPPER, i], weight + radius)
        best = 0.0
        for corner in (bottom, top, min(max(held, bottom), top), min(max(0.0, bottom), top)):
            fall = slopes[i] * (weight - corner) + rate * (abs(weight - held) - abs(corner - held))
            best = max(best, fall + gross_price * (abs(weight) - abs(corner)))
        gap += best + 0.0 * slopes[i]  # `max` would hide a NaN.
    return gap


@kernel
def priced_gap(
    weights: Floats, gradient: Floats, box: Floats, low: float, high: float, price: float
) -> float:
    """An upper bound on the Frank-Wolfe gap, by weak duality, from any `price` of the budget."""
    slopes, total = np.empty(len(weights)), 0.0
    for i in range(len(weights)):
        slopes[i] = gradient[i] + price
        total += weights[i]
    unused = 0.0 if price == 0 else price * ((high if price > 0 else low) - total)
    return separable_gap(weights, slopes, box, 0.0, 0.0) + abs(unused)


@kernel
def box_gap(weights: Floats, gradient: Floats, box: Floats, low: float, high: float) -> float:
    """`priced_gap` at the price of a long projected-gradient step, which is exact at the optimum."""
    size, scale = len(weights), 1e-290
    for i in range(size):
        scale = max(scale, abs(gradient[i]) + box[COST, i])
    steps = np.empty(size)
    for i in range(size):
        steps[i] = 1e3 / scale
    price = prox_step(weights, gradient, steps, box, low, high, 0.0, np.empty(size))
    return priced_gap(weights, gradient, box, low, high, price)
