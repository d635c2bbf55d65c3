"""The terms that tax adds to a mandate: a piecewise cost of each weight, and the wash-sale window."""

from collections.abc import Hashable
from typing import Self

import numpy as np

from vbport.mandates.bounds import Bounds
from vbport.mandates.cost_terms import Cost
from vbport.mandates.program import PortfolioProgram
from vbport.mandates.terms import Term
from vbport.numerics.affine import Affine
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.piecewise import PiecewiseQuadratic


class PiecewiseCost(Cost):
    """A cost Σ f(w) with a piecewise quadratic f for each asset, such as the tax on selling its lots."""

    def __init__(self, function: PiecewiseQuadratic) -> None:
        self.function = function

    def value(self, weights: Floats, holdings: Floats) -> float:
        return float(self.function.values(weights).sum())

    def take(self, assets: Ints | Bools) -> Self:
        return type(self)(self.function.take(assets))

    def scaled(self, factor: float) -> Self:
        return type(self)(self.function.scaled(factor))


class ConvexPiecewiseCost(PiecewiseCost):
    """A convex piecewise cost, as the tax on gains is when the least taxed lots are sold first."""

    def add_to(self, program: PortfolioProgram) -> None:
        """Add a variable for the part of each trade that lies on each segment."""
        function = self.function.within(program.lower, program.upper)
        holdings = program.holdings
        assets, segments = np.nonzero(function.starts < np.inf)
        starts = function.starts[assets, segments]
        ends = function.ends[assets, segments]
        curvatures = function.curvatures[assets, segments]
        entries = holdings[assets].clip(starts, ends)  # where a trade enters the segment
        parts = program.add_variables(len(assets))
        program.require_between(starts - entries, parts, ends - entries)
        trades = Affine(assets, parts.columns, parts.values, np.zeros(len(holdings)))
        program.require_zero(program.weights - holdings - trades)
        slopes = function.slopes[assets, segments] + curvatures * entries
        program.add_cost(slopes @ parts + float(function.values(holdings).sum()))
        is_curved = curvatures > 0
        if is_curved.any():
            # The cone is best conditioned for a sum near 1, which trades of about an equal weight give.
            unit = float(curvatures[is_curved].mean()) / len(holdings)
            scaled_parts = np.sqrt(0.5 * curvatures[is_curved] / unit) * parts[is_curved]
            program.add_cost(unit * program.sum_squares(scaled_parts))


class NonconvexPiecewiseCost(PiecewiseCost):
    """A piecewise linear cost with concave knots, as a tax has where a lot is at a loss."""

    is_convex = False

    def convex_restriction(self, weights: Floats, holdings: Floats) -> list[Term]:
        return [ConvexPiecewiseCost(self.function.majoriser(weights))]


def piecewise_cost(function: PiecewiseQuadratic) -> PiecewiseCost:
    """Return the cost term of a piecewise linear function, convex or not."""
    if function.is_concave_knot.any():
        return NonconvexPiecewiseCost(function)
    return ConvexPiecewiseCost(function)


class WashSaleLimit(Bounds):
    """The wash-sale window: a purchase and a sale at a loss must be some days apart."""

    needs = ("holdings",)
    limits_trades = True

    @property
    def key(self) -> Hashable:
        return "wash_days"

    @property
    def title(self) -> str:
        return "Wash-sale window"
