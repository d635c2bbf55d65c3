"""The limits that are not convex, one class each. `solvers/discrete` meets them by a search.

In a program they use binary variables, and serve only to find a feasible portfolio or to name a conflict.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from vbport.mandates.packed import PackedTerms
from vbport.mandates.program import PortfolioProgram
from vbport.mandates.terms import BINDING_DISTANCE, Bounds, Limit, LimitInputs, LimitStatus, ScalarLimit
from vbport.numerics.affine import Affine
from vbport.numerics.arrays import Floats
from vbport.support.options import list_names


class CardinalityLimit(ScalarLimit):
    """A maximum for the number of assets held: #{w ≠ 0} ≤ max_assets."""

    option = "max_assets"
    quantity = "the number of assets"
    is_convex = False
    is_linear = True

    def value(self, weights: Floats, holdings: Floats) -> float:
        return int(np.count_nonzero(weights))

    def expression(self, program: PortfolioProgram) -> Affine:
        return program.is_held.sum()

    def pack(self, packed: PackedTerms) -> None:
        packed.max_assets = int(self.high)

    def margin(self, tolerance: float) -> float:
        return 0.0

    def describe_breach(self, value: float) -> str:
        return f"{value} assets are held, above {self.name}"

    def status(self, weights: Floats, holdings: Floats) -> LimitStatus:
        return LimitStatus(f"{self.value(weights, holdings):,}, of at most {self.high:,}", None)

    def for_rounding(self, targets: Floats, holdings: Floats) -> None:
        return None


class MinimumPosition(Limit):
    """A minimum for each position: w = 0, or |w| ≥ min_position."""

    option = "min_position"
    is_convex = False
    is_linear = True

    def __init__(self, minimum: float) -> None:
        self.minimum = minimum

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        return [cls(value)] if value else []

    @property
    def name(self) -> str:
        return f"min_position={self.minimum:g}"

    @property
    def title(self) -> str:
        return "Minimum position"

    def add_to(self, program: PortfolioProgram) -> None:
        size = len(program.holdings)
        is_long = program.add_binaries(size)
        is_short = program.add_binaries(size)
        program.require_zero(is_long + is_short - program.is_held)
        program.require_nonnegative(program.big_m * is_long - self.minimum * is_short - program.weights)
        program.require_nonnegative(program.big_m * is_short - self.minimum * is_long + program.weights)

    def pack(self, packed: PackedTerms) -> None:
        packed.min_position = self.minimum

    def breach(self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float) -> str | None:
        is_too_small = (weights != 0) & (np.abs(weights) < self.minimum - tolerance)
        return f"{list_names(assets[is_too_small])} is held below {self.name}" if is_too_small.any() else None

    def status(self, weights: Floats, holdings: Floats) -> LimitStatus:
        return _describe_smallest(self.minimum, weights)

    def for_rounding(self, targets: Floats, holdings: Floats) -> Limit:
        """Keep each position that meets the minimum from being rounded below it."""
        lower = np.where(targets > self.minimum - 1e-9, self.minimum, -math.inf)
        upper = np.where(targets < 1e-9 - self.minimum, -self.minimum, math.inf)
        return Bounds(lower, upper, self.name)


class MinimumOrder(Limit):
    """A minimum for each order: w = h, or w = 0, or |w − h| × capital ≥ min_order, for the holdings h."""

    option = "min_order"
    needs = ("holdings", "capital")
    is_convex = False
    is_linear = True

    def __init__(self, minimum: float) -> None:
        self.minimum = minimum  # as a fraction of wealth

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        return [cls(value / inputs.capital)]

    @classmethod
    def is_set(cls, value: Any) -> bool:
        return bool(value)

    @property
    def name(self) -> str:
        return f"min_order ({self.minimum:.4g} of wealth)"

    @property
    def title(self) -> str:
        return "Minimum order"

    def add_to(self, program: PortfolioProgram) -> None:
        holdings = program.holdings
        is_bought, is_sold, is_closed = (program.add_binaries(len(holdings)) for _ in range(3))
        big_m = program.big_m + np.abs(holdings)
        sized_trade = program.weights - holdings + holdings * is_closed
        program.require_nonnegative(1.0 - is_bought - is_sold - is_closed)
        program.require_nonnegative(big_m * is_bought - self.minimum * is_sold - sized_trade)
        program.require_nonnegative(big_m * is_sold - self.minimum * is_bought + sized_trade)

    def pack(self, packed: PackedTerms) -> None:
        packed.min_trade = self.minimum

    def breach(self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float) -> str | None:
        sizes = np.abs(weights - holdings)
        is_too_small = (sizes > tolerance) & (sizes < self.minimum - tolerance) & (weights != 0)
        if not is_too_small.any():
            return None
        return f"the order for {list_names(assets[is_too_small])} is below `min_order`"

    def status(self, weights: Floats, holdings: Floats) -> LimitStatus:
        return _describe_smallest(self.minimum, weights - holdings)

    def for_rounding(self, targets: Floats, holdings: Floats) -> Limit:
        return self


def _describe_smallest(minimum: float, amounts: Floats) -> LimitStatus:
    """Whether a minimum size binds is unknown, since it may have kept an asset out or prevented a trade."""
    sizes = np.abs(amounts)
    sizes = sizes[sizes > BINDING_DISTANCE]
    smallest = f"the smallest is {sizes.min():.2%}" if len(sizes) else "there is none"
    return LimitStatus(f"{minimum:.2%} of wealth; {smallest}", None)
