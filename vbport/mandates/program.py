"""The conic program in a portfolio's weights, to which limits and costs add themselves."""

from functools import cached_property

import numpy as np

from vbport.numerics.affine import Affine
from vbport.numerics.arrays import Floats
from vbport.numerics.conic_program import ConicProgram

_LARGEST_OPEN_WEIGHT = 100.0


class PortfolioProgram(ConicProgram):
    """A conic program whose first variables are the weights.

    Attributes
    ----------
    weights : the variables, one for each investable asset
    holdings : the weights before the trade
    lower, upper : the bounds that all the limits together put on each weight
    cost : the sum of the costs that have been added, per period
    """

    def __init__(self, holdings: Floats, lower: Floats, upper: Floats) -> None:
        super().__init__()
        self.weights = self.add_variables(len(holdings))
        self.holdings = holdings
        self.lower = lower
        self.upper = upper
        self.cost = Affine.constant(0.0)
        self.require_between(lower, self.weights, upper)

    def add_cost(self, cost: Affine) -> None:
        self.cost = self.cost + cost

    @cached_property
    def free_weights(self) -> Affine:
        """The weights, with a constant for each that its bounds fix. That shrinks a dense product."""
        is_free = self.lower != self.upper
        return self.weights[is_free].placed_at(is_free) + np.where(is_free, 0.0, self.lower)

    @cached_property
    def trade_sizes(self) -> Affine:
        """|w − holdings| by asset, as an epigraph. It needs no variable where the bounds fix the side."""
        trades = self.weights - self.holdings
        is_purchase = self.lower >= self.holdings
        is_sale = (self.upper <= self.holdings) & ~is_purchase
        is_open = ~(is_purchase | is_sale)
        sides = np.select([is_purchase, is_sale], [1.0, -1.0], 0.0)
        return sides * trades + self.absolute(trades[is_open]).placed_at(is_open)

    @cached_property
    def short_positions(self) -> Affine:
        """max(−w, 0) by asset, as an epigraph."""
        may_be_short = self.lower < 0
        return self.positive_part(-self.weights[may_be_short]).placed_at(may_be_short)

    @cached_property
    def is_held(self) -> Affine:
        """A binary variable by asset. Where it is 0, so is the weight."""
        is_held = self.add_binaries(len(self.holdings))
        self.require_nonnegative(self.big_m * is_held - self.weights)
        self.require_nonnegative(self.big_m * is_held + self.weights)
        return is_held

    @cached_property
    def big_m(self) -> Floats:
        """A bound on |w| by asset, for constraints that a binary variable switches off."""
        return np.minimum(np.maximum(np.abs(self.lower), np.abs(self.upper)) + 1.0, _LARGEST_OPEN_WEIGHT)
