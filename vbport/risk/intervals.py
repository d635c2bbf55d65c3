"""Credible intervals for the weights, from the portfolio that is optimal under each posterior draw."""

import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import DenseRisk
from vbport.solvers.discrete.nonconvex_costs import solve_nonconvex
from vbport.solvers.discrete.quadratic_model import QuadraticModel
from vbport.solvers.quadratic.solve import solve_many

COLUMNS = ("lower", "median", "upper", "prob_held")
_MIN_HOLDING = 1e-6


def allocate_each(mandate: Mandate, means: Floats, covariances: Floats, risk_aversion: float) -> Floats:
    """Return the mean-variance weights (draws × assets) for each draw of the mean and the covariance.

    `covariances` has a matrix for each draw, or one for all.
    """
    if mandate.is_convex:
        return solve_many(mandate, means, covariances, risk_aversion)
    weights = []
    for draw, mean in enumerate(means):
        risk = DenseRisk(covariances[draw % len(covariances)])
        weights.append(_solve_draw(mandate, QuadraticModel(mean, risk, risk_aversion, mandate.benchmark)))
    return np.array(weights)


def _solve_draw(mandate: Mandate, model: QuadraticModel) -> Floats:
    """Return one draw's optimal weights under a non-convex mandate."""
    solution, _ = solve_nonconvex(
        mandate, lambda convex, _: model.solve(convex, None), None, lambda: model, branches=False
    )
    return solution.weights


def summarise_weights(weights: Floats, prob: float) -> Floats:
    """Summarise draws of the weights as assets × `COLUMNS`, with equal-tailed intervals of level `prob`."""
    quantiles = np.quantile(weights, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
    prob_held = (np.abs(weights) > _MIN_HOLDING).mean(axis=0)
    return np.column_stack([*quantiles, prob_held]) + 0.0  # Adding 0 turns −0 into 0.
