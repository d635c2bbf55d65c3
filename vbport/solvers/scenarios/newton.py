"""Minimising a smooth convex function of the scenario returns, by a proximal Newton method.

Each step is a quadratic program with the mandate's exact limits and costs, so weights end exactly on their
bounds and holdings.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk
from vbport.solvers.marginals import scenario_marginals
from vbport.solvers.quadratic.solve import optimality_gap, solve_quadratic
from vbport.solvers.scenarios.returns import ScenarioOptimum, ScenarioReturns

_MAX_STEPS = 100
_MIN_RIDGE = 1e-8  # Relative to the mean curvature. It only shortens a step, and grows after one too long.
_MIN_STEP_LENGTH = 1e-9
_MAX_DENSE_ASSETS = 500


class LossDerivatives(NamedTuple):
    """The value and derivatives of a decreasing convex function of the scenario returns."""

    value: float
    negative_gradient: Floats
    curvatures: Floats  # The Hessian is diag(curvatures), with the `null_directions` projected out.
    null_directions: tuple[Floats, ...] = ()  # Orthonormal, when weighted by the curvatures.


def minimise_smooth(
    returns: ScenarioReturns, loss: Callable[[Floats], LossDerivatives], start: Floats | None
) -> ScenarioOptimum:
    """Return the weights that minimise `loss`, a function of the portfolio's return in each scenario."""
    excess_returns, _, mandate = returns
    unit = returns.unit
    weights = np.full(mandate.size, 1 / mandate.size) if start is None else start
    current = loss(returns.at(weights))
    is_feasible = not any(mandate.breaches(weights, 1e-12))
    ridge = _MIN_RIDGE
    converged = False
    steps = 0
    while not converged and steps < _MAX_STEPS:
        steps += 1
        # Divided by the marginal value of a sure return, the loss is in the units of the mandate's costs.
        marginal_value = float(current.negative_gradient.sum())
        if marginal_value == 0 and is_feasible:
            converged = True
            break
        marginal_value = marginal_value or 1.0
        reward = current.negative_gradient @ excess_returns / marginal_value
        hessian = _hessian(excess_returns, current, marginal_value, unit, ridge)
        warm_start = None if start is None and steps == 1 else weights
        solution = solve_quadratic(mandate, reward + hessian.times(weights), hessian, 1.0, warm_start)
        trial_weights = solution.weights
        trial = loss(returns.at(trial_weights))
        if not is_feasible:
            weights = trial_weights
            current = trial
            is_feasible = True
            continue
        direction = trial_weights - weights
        decrease = float(reward @ direction) + mandate.net_cost(weights) - mandate.net_cost(trial_weights)
        tolerance = 1e-11 * unit + (solution.gap if solution.converged else 0.0)
        if decrease <= tolerance and trial.value <= current.value + marginal_value * (
            tolerance + abs(decrease)
        ):
            weights = trial_weights
            current = trial
            converged = solution.converged
            break
        length = 1.0
        while length > _MIN_STEP_LENGTH:
            if trial.value <= current.value - 1e-4 * length * marginal_value * decrease:
                break
            length /= 3
            trial_weights = weights + length * direction
            trial = loss(returns.at(trial_weights))
        else:
            converged = solution.converged and decrease <= 1e-8 * unit
            break
        weights = trial_weights
        current = trial
        ridge = max(ridge / 20, _MIN_RIDGE) if length == 1 else min(max(ridge, 1e-3) / length, 1.0)
    gap = _gap(returns, weights, current)
    # Where no risk is left, as in cash, the line search has nothing to gain and only the gap can tell.
    converged = converged or (is_feasible and gap <= 1e-14 * unit)
    marginals = scenario_marginals(excess_returns, current.negative_gradient)
    return ScenarioOptimum(weights, gap, converged, current.value, steps, marginals)


def _gap(returns: ScenarioReturns, weights: Floats, derivatives: LossDerivatives) -> float:
    """Return a bound on how far the loss is above its minimum."""
    marginal_value = float(derivatives.negative_gradient.sum())
    if not marginal_value:
        return 0.0
    gradient = -(derivatives.negative_gradient @ returns.excess_returns) / marginal_value
    return marginal_value * optimality_gap(returns.mandate, weights, gradient)


def _hessian(
    excess_returns: Floats, derivatives: LossDerivatives, marginal_value: float, unit: float, ridge: float
) -> Risk:
    """Return the Hessian in the weights over `marginal_value`, plus a ridge: dense, or else low rank."""
    size = excess_returns.shape[1]
    is_curved = derivatives.curvatures > 1e-14 * derivatives.curvatures.max()
    roots = np.sqrt(derivatives.curvatures[is_curved])
    rows = excess_returns[is_curved] * roots[:, None]
    for direction in derivatives.null_directions:
        unit_vector = direction[is_curved] * roots
        rows -= np.outer(unit_vector, unit_vector @ rows)
    rows /= np.sqrt(marginal_value)
    ridge *= float(np.vdot(rows, rows)) / size + unit**2
    if size > max(_MAX_DENSE_ASSETS, len(rows)):
        return LowRankRisk(np.full(size, ridge), rows)
    matrix = rows.T @ rows
    matrix.flat[:: size + 1] += ridge
    return DenseRisk(matrix)
