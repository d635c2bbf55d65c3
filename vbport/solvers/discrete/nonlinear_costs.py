"""The convex costs of each weight that are not proportional, as local search allows for them."""

import numpy as np

from vbport.mandates.cost_terms import MarketImpact
from vbport.mandates.mandate import Mandate
from vbport.mandates.tax_terms import ConvexPiecewiseCost
from vbport.numerics.arrays import Bools, Floats, Ints

_STEP = 1e-7  # of a finite difference
_MIN_JUMP = 0.01  # in the slope at a knot, as a fraction of the slopes


class NonlinearCosts:
    """Each asset's market impact and tax, times `factor`. Every method takes the weights of `assets`."""

    def __init__(self, mandate: Mandate, factor: float) -> None:
        self.holdings = mandate.holdings
        self.factor = factor
        self.terms = [
            cost for cost in mandate.terms.costs if isinstance(cost, MarketImpact | ConvexPiecewiseCost)
        ]

    def values(self, assets: Ints, weights: Floats) -> Floats:
        total = np.zeros(len(assets))
        for term in self.terms:
            if isinstance(term, MarketImpact):
                total += term.take(assets).by_asset(weights - self.holdings[assets])
            else:
                total += term.function.take(assets).values(weights)
        return self.factor * total

    def slopes(self, assets: Ints, weights: Floats, directions: Floats | float) -> Floats:
        """Return the derivatives on the right where the direction is 1, and on the left where it is −1."""
        steps = _STEP * directions
        return (self.values(assets, weights + steps) - self.values(assets, weights)) / steps

    def expand(self, weights: Floats) -> tuple[Floats, Floats, Bools]:
        """Return every asset's slope and curvature, and whether it is at a knot, where the curvature is 0."""
        assets = np.arange(len(weights))
        right = self.slopes(assets, weights, 1.0)
        left = self.slopes(assets, weights, -1.0)
        jumps = np.maximum(right - left, 0.0)
        at_knot = jumps > _MIN_JUMP * (np.abs(left) + np.abs(right))
        return 0.5 * (left + right), np.where(at_knot, 0.0, jumps / _STEP), at_knot
