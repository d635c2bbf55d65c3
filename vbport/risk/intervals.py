"""Credible intervals for the weights, from the portfolio that is optimal under each posterior draw."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import DenseRisk, Risk
from vbport.solvers.discrete.search import solve_discrete
from vbport.solvers.quadratic.solve import quadratic_objective, solve_many, solve_quadratic

COLUMNS = ("lower", "median", "upper", "prob_held")
_MIN_HOLDING = 1e-6


class _DrawSolution(NamedTuple):
    """One draw's optimal weights under a convex mandate, and their objective."""

    weights: Floats
    objective: float


def allocate_each(mandate: Mandate, means: Floats, covariances: Floats, risk_aversion: float) -> Floats:
    """Return the mean-variance weights (draws × assets) for each draw of the mean and the covariance.

    `covariances` has a matrix for each draw, or one for all.
    """
    if mandate.is_convex:
        return solve_many(mandate, means, covariances, risk_aversion)
    weights = []
    for draw, mean in enumerate(means):
        risk = DenseRisk(covariances[draw % len(covariances)])
        solution = solve_discrete(mandate, _solver(mean, risk, risk_aversion))[0]
        weights.append(solution.weights)
    return np.array(weights)


def _solver(mean: Floats, risk: Risk, risk_aversion: float) -> Callable[[Mandate], _DrawSolution]:
    """Return a function that solves any convex mandate for these moments."""

    def solve(convex: Mandate) -> _DrawSolution:
        weights = solve_quadratic(convex, mean, risk, risk_aversion).weights
        return _DrawSolution(weights, quadratic_objective(convex, weights, mean, risk, risk_aversion))

    return solve


def summarise_weights(weights: Floats, prob: float) -> Floats:
    """Summarise draws of the weights as assets × `COLUMNS`, with equal-tailed intervals of level `prob`."""
    quantiles = np.quantile(weights, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
    prob_held = (np.abs(weights) > _MIN_HOLDING).mean(axis=0)
    return np.column_stack([*quantiles, prob_held]) + 0.0  # Adding 0 turns −0 into 0.
