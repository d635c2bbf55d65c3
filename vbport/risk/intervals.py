"""The weights that each posterior draw would choose if it were the truth, and their spread."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import DenseRisk, Risk
from vbport.solvers.discrete.search import limit_holdings
from vbport.solvers.quadratic.solve import quadratic_objective, solve_many, solve_quadratic

COLUMNS = ("lower", "median", "upper", "prob_held")
_SMALLEST_HOLDING = 1e-6


class _Answer(NamedTuple):
    weights: Floats
    objective: float


def allocate_each(mandate: Mandate, means: Floats, covariances: Floats, risk_aversion: float) -> Floats:
    """Draws × assets."""
    if mandate.is_convex:
        return solve_many(mandate, means, covariances, risk_aversion)
    solvers = (
        _solver(mean, DenseRisk(covariances[r % len(covariances)]), risk_aversion)
        for r, mean in enumerate(means)
    )
    return np.array([limit_holdings(mandate, solve)[0].weights for solve in solvers])


def _solver(mean: Floats, risk: Risk, risk_aversion: float) -> Callable[[Mandate], _Answer]:
    def solve(convex: Mandate) -> _Answer:
        weights = solve_quadratic(convex, mean, risk, risk_aversion).weights
        return _Answer(weights, quadratic_objective(convex, weights, mean, risk, risk_aversion))

    return solve


def summarise_weights(weights: Floats, prob: float) -> Floats:
    """Assets × `COLUMNS`. Each interval leaves the same probability on either side."""
    quantiles = np.quantile(weights, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
    return np.column_stack([*quantiles, (np.abs(weights) > _SMALLEST_HOLDING).mean(axis=0)]) + 0.0
