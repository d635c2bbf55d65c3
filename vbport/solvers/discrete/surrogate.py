"""A quadratic surrogate for any objective, fitted to the solutions that a discrete search has seen."""

from typing import Self

import numpy as np
from scipy.optimize import nnls

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.risk import Risk
from vbport.solvers.discrete.quadratic_model import QuadraticModel
from vbport.solvers.discrete.subproblems import SolvedPoint


class QuadraticSurrogate:
    """A model of the objective, with four non-negative coefficients. Up to a constant, it is

        risk_weight aᵀΣa / 2 − return_weight μ·w + distance_weight |w − relaxed|² / 2 + cost_weight × costs,

    where a = w − benchmark, and `relaxed` is the solution of the convex relaxation. That is exact for
    mean-variance and for equal weights, and near enough for other objectives to rank what is worth solving.
    """

    is_exact = False  # whether it is the objective itself, and needs no fitting

    def __init__(self, mandate: Mandate, relaxed: Floats, mean: Floats, risk: Risk) -> None:
        self.mandate = mandate.relaxed()._replace(cash_return=0.0)
        self.risk = risk
        self.relaxed = relaxed
        self.excess_returns = mean - mandate.cash_return
        self.variances = risk.diagonal()
        self.risk_weight = 0.0
        self.return_weight = 0.0
        self.distance_weight = 0.0
        self.cost_weight = 0.0
        self._observations: list[list[float]] = []
        self._covariance_rows: dict[int, Floats] = {}

    @classmethod
    def of_model(cls, mandate: Mandate, relaxed: Floats, model: QuadraticModel) -> Self:
        """Return the surrogate that is this quadratic objective."""
        surrogate = cls(mandate._replace(benchmark=model.centre), relaxed, model.mean, model.risk)
        surrogate.is_exact = True
        surrogate.risk_weight = model.aversion
        surrogate.return_weight = 1.0
        surrogate.cost_weight = 1.0
        return surrogate

    def fit(self, history: list[SolvedPoint], weights: Floats, objective: float) -> None:
        """Fit the coefficients to differences from the incumbent, weighting the nearest in objective most."""
        if self.is_exact:
            return
        self._observations += [self._observation(*point) for point in history[len(self._observations) :]]
        fees = next(point.fees for point in reversed(history) if point.weights is weights)
        differences = np.array(self._observations) - self._observation(weights, objective, fees)
        differences = differences[np.isfinite(differences).all(axis=1)]
        distances = np.abs(differences[:, 0])
        if not distances.any():
            return
        differences /= (distances + np.quantile(distances[distances > 0], 0.25))[:, None]
        scales = np.linalg.norm(differences[:, 1:], axis=0)
        scales[scales == 0] = 1.0
        coefficients = nnls(differences[:, 1:] / scales, differences[:, 0], maxiter=200)[0] / scales
        self.risk_weight, self.return_weight, self.distance_weight, self.cost_weight = coefficients

    def _observation(self, weights: Floats, objective: float, fees: float) -> list[float]:
        """Return one row of the regression: the objective, and then the model's four terms."""
        active = weights - self.mandate.benchmark
        displacement = weights - self.relaxed
        return [
            objective,
            self.risk.variance(active) / 2,
            float(-self.excess_returns @ weights),
            float(displacement @ displacement / 2),
            self.mandate.net_cost(weights) + fees,
        ]

    def gradient(self, weights: Floats) -> Floats:
        """Return the gradient of the model without its costs."""
        risk_term = self.risk_weight * self.risk.times(weights - self.mandate.benchmark)
        distance_term = self.distance_weight * (weights - self.relaxed)
        return risk_term - self.return_weight * self.excess_returns + distance_term

    def covariance_rows(self, assets: Ints) -> Floats:
        """Return these rows of Σ, computing each only once."""
        size = len(self.relaxed)
        rows = self._covariance_rows
        new = [asset for asset in assets.tolist() if asset not in rows]
        if new:
            unit_vectors = np.zeros((size, len(new)))
            unit_vectors[new, np.arange(len(new))] = 1.0
            rows.update(zip(new, self.risk.times(unit_vectors).T, strict=True))
        return np.array([rows[asset] for asset in assets.tolist()]).reshape(-1, size)
