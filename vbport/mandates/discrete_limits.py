"""The limits that are not convex, one class each. `solvers/discrete` meets them by a search.

In a program they use binary variables, and serve only to find a feasible portfolio or to name a conflict.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from vbport.mandates.bounds import Bounds
from vbport.mandates.limits import LinearLimit
from vbport.mandates.packed import PackedTerms
from vbport.mandates.program import PortfolioProgram
from vbport.mandates.terms import BINDING_DISTANCE, Breach, Limit, LimitInputs, LimitStatus, ScalarLimit, Term
from vbport.numerics.affine import Affine
from vbport.numerics.arrays import Bools, Floats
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

    def describe_value(self, value: float) -> str:
        return f"{value} assets are held, above {self.name}"

    def status(self, weights: Floats, holdings: Floats) -> LimitStatus:
        count = self.value(weights, holdings)
        return LimitStatus(f"{count:,}, of at most {self.high:,}", None, count, self.low, self.high)

    def for_rounding(self, targets: Floats, holdings: Floats) -> None:
        return None

    def convex_restriction(self, weights: Floats, holdings: Floats) -> list[Term]:
        is_full = self.value(weights, holdings) >= self.high
        return [Bounds.fixing(weights, weights == 0, self.option)] if is_full else []


class ConcentrationLimit(ScalarLimit):
    """A maximum for the total of the large positions: Σ w over the assets with w > threshold ≤ high.

    With `upper` it states the 5/10/40 rule of UCITS funds.
    """

    option = "concentration"
    number_format = ".1%"
    is_convex = False
    is_linear = True

    def __init__(self, threshold: float, high: float) -> None:
        super().__init__(-math.inf, high)
        self.threshold = threshold
        self.quantity = f"the total of the weights above {threshold:g}"

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        return [cls(*value)]

    @property
    def name(self) -> str:
        return f"concentration=({self.threshold:g}, {self.high:g})"

    @property
    def title(self) -> str:
        return "Concentration"

    def is_large(self, weights: Floats) -> Bools:
        """Return which weights are above the threshold by more than a solver's rounding."""
        return np.asarray(weights > self.threshold + 1e-9)

    def value(self, weights: Floats, holdings: Floats) -> float:
        return float(weights[self.is_large(weights)].sum())

    def expression(self, program: PortfolioProgram) -> Affine:
        weights = program.weights[program.upper > self.threshold]
        big_m = np.minimum(program.upper, program.big_m)[program.upper > self.threshold]
        is_large = program.add_binaries(len(weights))
        program.require_nonnegative(self.threshold + (big_m - self.threshold) * is_large - weights)
        return program.positive_part(weights - self.threshold * (1.0 - is_large)).sum()

    def status(self, weights: Floats, holdings: Floats) -> LimitStatus:
        """Whether it binds is unknown, since it may be holding weights at the threshold."""
        return super().status(weights, holdings)._replace(binds=None)

    def convex_restriction(self, weights: Floats, holdings: Floats) -> list[Term]:
        is_large = self.is_large(weights)
        upper = np.where(is_large, math.inf, self.threshold)
        small = Bounds(np.full(len(upper), -math.inf), upper).replace(option=self.option)
        return [small, LinearLimit(self.option, is_large.astype(np.float64), -math.inf, self.high)]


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

    def describe_breach(
        self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float
    ) -> str | None:
        is_too_small = self._is_too_small(weights, tolerance)
        return f"{list_names(assets[is_too_small])} is held below {self.name}" if is_too_small.any() else None

    def breaches(
        self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float
    ) -> Iterator[Breach]:
        for asset in np.flatnonzero(self._is_too_small(weights, tolerance)):
            yield Breach(f"{self.key}[{assets[asset]}]", abs(weights[asset]), self.minimum)

    def widened_to(self, weights: Floats, holdings: Floats) -> Limit:
        return MinimumPosition(float(np.abs(weights[weights != 0]).min(initial=self.minimum)))

    def _is_too_small(self, weights: Floats, tolerance: float) -> Bools:
        return np.asarray((weights != 0) & (np.abs(weights) < self.minimum - tolerance))

    def status(self, weights: Floats, holdings: Floats) -> LimitStatus:
        return _describe_smallest(self.minimum, weights)

    def for_rounding(self, targets: Floats, holdings: Floats) -> Limit:
        """Return bounds that stop a position that meets the minimum from being rounded below it."""
        lower = np.where(targets > self.minimum - 1e-9, self.minimum, -math.inf)
        upper = np.where(targets < 1e-9 - self.minimum, -self.minimum, math.inf)
        return Bounds(lower, upper, self.name).replace(option=self.option)

    def convex_restriction(self, weights: Floats, holdings: Floats) -> list[Term]:
        return [self.for_rounding(weights, holdings), Bounds.fixing(weights, weights == 0, self.option)]


class MinimumOrder(Limit):
    """A minimum for each order: w = h, or w = 0, or |w − h| × capital ≥ min_order, for the holdings h."""

    option = "min_order"
    needs = ("holdings", "capital")
    limits_trades = True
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

    def describe_breach(
        self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float
    ) -> str | None:
        is_too_small = self._is_too_small(weights, holdings, tolerance)
        if not is_too_small.any():
            return None
        return f"the order for {list_names(assets[is_too_small])} is below `min_order`"

    def breaches(
        self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float
    ) -> Iterator[Breach]:
        for asset in np.flatnonzero(self._is_too_small(weights, holdings, tolerance)):
            yield Breach(f"{self.key}[{assets[asset]}]", abs(weights[asset] - holdings[asset]), self.minimum)

    def _is_too_small(self, weights: Floats, holdings: Floats, tolerance: float) -> Bools:
        sizes = np.abs(weights - holdings)
        return np.asarray((sizes > tolerance) & (sizes < self.minimum - tolerance) & (weights != 0))

    def status(self, weights: Floats, holdings: Floats) -> LimitStatus:
        return _describe_smallest(self.minimum, weights - holdings)

    def for_rounding(self, targets: Floats, holdings: Floats) -> Limit:
        return self

    def convex_restriction(self, weights: Floats, holdings: Floats) -> list[Term]:
        is_at_minimum = np.abs(weights - holdings) < self.minimum + 1e-9
        return [Bounds.fixing(weights, is_at_minimum, self.option)]


def _describe_smallest(minimum: float, amounts: Floats) -> LimitStatus:
    """Whether a minimum size binds is unknown, since it may have kept an asset out or prevented a trade."""
    sizes = np.abs(amounts)
    sizes = sizes[sizes > BINDING_DISTANCE]
    smallest = f"the smallest is {sizes.min():.2%}" if len(sizes) else "there is none"
    return LimitStatus(
        f"{minimum:.2%} of wealth; {smallest}", None, sizes.min(initial=math.inf), minimum, math.inf
    )
