"""Semicontinuous bounds: the values that each weight may take under the limits that are not convex."""

import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Bools, Floats

_TOLERANCE = 1e-10

# The rows of `SemicontinuousBounds.low` and `high`. The first two are points, and the other four intervals.
ZERO, UNTRADED, LONG_BOUGHT, LONG_SOLD, SHORT_BOUGHT, SHORT_SOLD = range(6)
POINTS = slice(ZERO, LONG_BOUGHT)
INTERVALS = slice(LONG_BOUGHT, None)


class SemicontinuousBounds:
    """The feasible set of each weight under a minimum position and order, with `max_assets` and the fees.

    A weight is 0, is untraded, or lies in an interval: long or short, bought or sold. `low` and `high` have
    a row for each of these six segments and a column for each asset. An empty segment has low > high.
    """

    def __init__(self, mandate: Mandate) -> None:
        terms = mandate.terms
        self.mandate = mandate
        self.max_assets = terms.max_assets or mandate.size
        self.fees = np.zeros(mandate.size) if terms.per_order is None else terms.per_order
        self.has_minimum_sizes = bool(terms.min_position or terms.min_trade)
        held = mandate.holdings
        zero = np.zeros(mandate.size)
        infinity = np.full(mandate.size, np.inf)
        untraded = np.where(np.abs(held) >= terms.min_position - _TOLERANCE, held, np.nan)
        min_long = zero + terms.min_position
        max_short = zero - terms.min_position
        min_bought = held + terms.min_trade
        max_sold = held - terms.min_trade
        low = [zero, untraded, np.maximum(min_bought, min_long), min_long, min_bought, -infinity]
        high = [zero, untraded, infinity, max_sold, max_short, np.minimum(max_sold, max_short)]
        self.low = np.maximum(low, mandate.lower)
        self.high = np.minimum(high, mandate.upper)
        # An interval that is empty only by rounding becomes a point.
        widened = np.where(self.low - self.high < _TOLERANCE, np.maximum(self.low, self.high), self.high)
        self.high[INTERVALS] = widened[INTERVALS]
        self.exists = self.low <= self.high
        self.low[~self.exists] = np.inf
        self.high[~self.exists] = -np.inf

    def nearest_feasible(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the nearest feasible value below and above each weight: itself if it is feasible.

        A side that has no feasible value is infinite.
        """
        if not self.has_minimum_sizes:
            return weights, weights
        inside = self._in_segments(weights).any(axis=0)
        below = np.where(self.high < weights, self.high, -np.inf).max(axis=0)
        above = np.where(self.low > weights, self.low, np.inf).min(axis=0)
        return np.where(inside, weights, below), np.where(inside, weights, above)

    def is_feasible(self, weights: Floats) -> bool:
        """Whether the weights meet `max_assets` and the minimum sizes."""
        if np.count_nonzero(weights) > self.max_assets:
            return False
        return not self.has_minimum_sizes or bool(self._in_segments(weights).any(axis=0).all())

    def pays_fee(self, weights: Floats) -> Bools:
        """Return the assets whose order pays a fee."""
        return np.asarray((weights != self.mandate.holdings) & (self.fees > 0))

    def convex_bounds_around(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the widest bounds about feasible `weights` that stay feasible, and add no holding or fee."""
        mandate = self.mandate
        held = mandate.holdings
        min_position = mandate.terms.min_position
        min_trade = mandate.terms.min_trade
        lower = mandate.lower
        upper = mandate.upper
        for centre, distance in ((0.0, min_position), (held, min_trade)):
            if distance:
                lower = np.where(weights > centre, np.maximum(lower, centre + distance), lower)
                upper = np.where(weights < centre, np.minimum(upper, centre - distance), upper)
        limits_positions = min_position > 0 or self.max_assets < mandate.size
        is_fixed = (weights == 0) & ((np.abs(held) < min_trade) | limits_positions)
        is_fixed |= (weights == held) & ((self.fees > 0) | (min_trade > 0))
        return np.where(is_fixed, weights, np.minimum(lower, upper)), np.where(is_fixed, weights, upper)

    def _in_segments(self, weights: Floats) -> Bools:
        """Return whether each segment contains its asset's weight (6 × assets). Points match exactly."""
        inside: Bools = (self.low - _TOLERANCE <= weights) & (weights <= self.high + _TOLERANCE)
        inside[POINTS] &= self.low[POINTS] == weights
        return inside


def bounds_on_support(mandate: Mandate, support: Bools) -> tuple[Floats, Floats]:
    """Return bounds that fix the assets outside `support` at 0. They cross for one that must be held."""
    lower = np.where(support, mandate.lower, np.maximum(mandate.lower, 0.0))
    upper = np.where(support, mandate.upper, np.minimum(mandate.upper, 0.0))
    return lower, upper
