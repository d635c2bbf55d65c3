"""A quadratic stand-in for any objective, fitted to the answers that a search has seen."""

import numpy as np
from scipy.optimize import nnls

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.risk import Risk


class Surrogate:
    """objective ≈ aversion aᵀΣa / 2 − greed μ·w + pull |w − anchor|² / 2 + thrift × costs + a constant.

    Here a = w − benchmark, and the anchor is the relaxed answer. That is exact for mean and variance and for
    equal weights, and near enough for the others to rank what is worth solving.
    """

    def __init__(self, mandate: Mandate, mean: Floats, risk: Risk, anchor: Floats) -> None:
        self.mandate, self.risk, self.anchor = mandate.relaxed()._replace(cash_return=0.0), risk, anchor
        self.excess, self.variances = mean - mandate.cash_return, risk.diagonal()
        self.aversion = self.greed = self.pull = self.thrift = 0.0
        self._points: list[list[float]] = []
        self._rows: dict[int, Floats] = {}

    def fit(self, seen: list[tuple[Floats, float, float]], weights: Floats, objective: float) -> None:
        """Fit the differences from the best answer, with most care for the answers that come nearest."""
        self._points += [self._point(*answer) for answer in seen[len(self._points) :]]
        fees = next(fees for each, _, fees in reversed(seen) if each is weights)
        apart = np.array(self._points) - self._point(weights, objective, fees)
        apart = apart[np.isfinite(apart).all(axis=1)]
        if not len(apart) or not (distances := np.abs(apart[:, 0])).any():
            return
        apart /= (distances + np.quantile(distances[distances > 0], 0.25))[:, None]
        scales = np.linalg.norm(apart[:, 1:], axis=0)
        scales[scales == 0] = 1.0
        fitted = nnls(apart[:, 1:] / scales, apart[:, 0], maxiter=200)[0] / scales
        self.aversion, self.greed, self.pull, self.thrift = fitted

    def _point(self, weights: Floats, objective: float, fees: float) -> list[float]:
        active, away = weights - self.mandate.benchmark, weights - self.anchor
        terms = active @ self.risk.times(active) / 2, -self.excess @ weights, away @ away / 2
        return [objective, *map(float, terms), self.mandate.side_cost(weights) + fees]

    def gradient(self, weights: Floats) -> Floats:
        """Of all but the costs."""
        risky = self.aversion * self.risk.times(weights - self.mandate.benchmark)
        return risky - self.greed * self.excess + self.pull * (weights - self.anchor)

    def covariances(self, assets: Ints) -> Floats:
        """These rows of Σ."""
        if new := [asset for asset in assets.tolist() if asset not in self._rows]:
            units = np.zeros((len(self.anchor), len(new)))
            units[new, np.arange(len(new))] = 1.0
            self._rows.update(zip(new, self.risk.times(units).T, strict=True))
        return np.array([self._rows[asset] for asset in assets.tolist()]).reshape(-1, len(self.anchor))
