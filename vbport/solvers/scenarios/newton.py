"""The least of a smooth convex function of the scenarios' outcomes, by successive quadratic problems.

Each step keeps the mandate's limits and costs exactly, so that it ends on the right corners.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk
from vbport.solvers.quadratic.solve import optimality_gap, solve_quadratic
from vbport.solvers.scenarios.returns import Minimum, Outcomes

_MAX_STEPS = 100
_LEAST_RIDGE = 1e-8  # Beside the mean curvature. It only shortens a step, and grows after one too long.
_MOST_DENSE = 500


class Shape(NamedTuple):
    """A function of the outcomes, which falls as they rise, near one point."""

    value: float
    prices: Floats  # Minus the gradient.
    curvatures: Floats  # The Hessian is diag(curvatures), with the directions of `flat` projected out.
    flat: tuple[Floats, ...] = ()  # Orthonormal, when weighted by the curvatures.


def minimise_smooth(outcomes: Outcomes, shape_at: Callable[[Floats], Shape], start: Floats | None) -> Minimum:
    slopes, _, mandate = outcomes
    weights = np.full(mandate.size, 1 / mandate.size) if start is None else start
    shape, unit, converged, steps = shape_at(outcomes.at(weights)), outcomes.unit, False, 0
    is_inside = not any(mandate.breaches(weights, 1e-12))
    ridge = _LEAST_RIDGE
    while not converged and steps < _MAX_STEPS:
        steps += 1
        # Over what a sure return is worth, the function is in the units of the mandate's costs.
        worth = float(shape.prices.sum())
        if worth == 0 and is_inside:
            return Minimum(weights, 0.0, True, shape.value, steps)
        worth = worth or 1.0
        reward, curvature = shape.prices @ slopes / worth, _curvature(slopes, shape, worth, unit, ridge)
        warm = None if start is None and steps == 1 else weights
        solution = solve_quadratic(mandate, reward + curvature.times(weights), curvature, 1.0, warm)
        goal = solution.weights
        move, reached = goal - weights, shape_at(outcomes.at(goal))
        if not is_inside:
            weights, shape, is_inside = goal, reached, True
            continue
        promise = float(reward @ move) + mandate.side_cost(weights) - mandate.side_cost(goal)
        small = 1e-11 * unit + solution.gap * solution.converged
        if promise <= small and reached.value <= shape.value + worth * (small + abs(promise)):
            weights, shape, converged = goal, reached, solution.converged
            break
        length = 1.0
        while not reached.value <= shape.value - 1e-4 * length * worth * promise and length > 1e-9:
            length /= 3
            reached = shape_at(outcomes.at(goal := weights + length * move))
        if length <= 1e-9:
            converged = solution.converged and promise <= 1e-8 * unit
            break
        weights, shape = goal, reached
        ridge = max(ridge / 20, _LEAST_RIDGE) if length == 1 else min(max(ridge, 1e-3) / length, 1.0)
    worth = float(shape.prices.sum())
    gap = worth * optimality_gap(mandate, weights, -(shape.prices @ slopes) / worth) if worth else 0.0
    # Where no risk is left, as in cash, the line search has nothing to gain and only the gap can tell.
    return Minimum(weights, gap, converged or (is_inside and gap <= 1e-14 * unit), shape.value, steps)


def _curvature(slopes: Floats, shape: Shape, worth: float, unit: float, ridge: float) -> Risk:
    counted, size = shape.curvatures > 1e-14 * shape.curvatures.max(), slopes.shape[1]
    roots = np.sqrt(shape.curvatures[counted])
    rows = slopes[counted] * roots[:, None]
    for direction in shape.flat:
        along = direction[counted] * roots
        rows -= np.outer(along, along @ rows)
    rows /= np.sqrt(worth)
    ridge *= float(np.vdot(rows, rows)) / size + unit**2
    if size > max(_MOST_DENSE, len(rows)):
        return LowRankRisk(np.full(size, ridge), rows)
    matrix = rows.T @ rows
    matrix.flat[:: size + 1] += ridge
    return DenseRisk(matrix)
