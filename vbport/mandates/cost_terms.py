"""The transaction and holding costs, one class each. x = w − h is the trade, as a fraction of wealth."""

from typing import Any, ClassVar, Self

import numpy as np

from vbport.data.frequency import require_periods_per_year
from vbport.data.labels import AssetLabels
from vbport.mandates.bounds import Bounds
from vbport.mandates.box import COST
from vbport.mandates.packed import PackedTerms
from vbport.mandates.program import PortfolioProgram
from vbport.mandates.terms import Term
from vbport.numerics.arrays import Bools, Floats, Ints

_TYPICAL_POSITIONS = 30


class Cost(Term):
    """A convex function of the weights, or a fee, that every objective subtracts from the return."""

    def value(self, weights: Floats, holdings: Floats) -> float:
        """Return the cost per period, as a fraction of wealth."""
        raise NotImplementedError

    def scaled(self, factor: float) -> Self:
        raise NotImplementedError


class PaidCost(Cost):
    """A cost that an account really pays, at a rate by asset."""

    def __init__(self, rates: Floats) -> None:
        self.rates = rates

    @classmethod
    def from_option(cls, value: Any, labels: AssetLabels, periods_per_year: float | None) -> Self:
        """Build the cost that a value of `option` sets, over every asset."""
        return cls(labels.broadcast_finite(cls.option, value, None))

    def take(self, assets: Ints | Bools) -> Self:
        return type(self)(self.rates[assets])

    def scaled(self, factor: Floats | float) -> Self:
        return type(self)(self.rates * factor)


class TradingCost(PaidCost):
    """A cost of trading: rate × (money traded)^exponent by asset, and times its slippage if it needs volumes.

    An asset's slippage is its volatility / √volume. The ledger of a backtest charges any cost of this form.
    """

    exponent: ClassVar[float]

    def at_wealth(self, wealth: float, slippage: Floats | float) -> Self:
        """Return the cost for trades that are fractions of `wealth`, in place of amounts of money."""
        factor = wealth ** (self.exponent - 1)
        return self.scaled(factor * slippage if "volumes" in self.needs else factor)

    def by_asset(self, trades: Floats) -> Floats:
        """Return the cost of each trade."""
        return np.where(trades == 0, 0.0, self.rates * np.abs(trades) ** self.exponent)

    def value(self, weights: Floats, holdings: Floats) -> float:
        return float(self.by_asset(weights - holdings).sum())


class ProportionalCost(TradingCost):
    """Half the bid-ask spread plus commission: Σ rate × |x|."""

    option = "proportional"
    exponent = 1.0

    def by_asset(self, trades: Floats) -> Floats:
        return self.rates * np.abs(trades)

    def add_to(self, program: PortfolioProgram) -> None:
        program.add_cost(self.rates @ program.trade_sizes)

    def pack(self, packed: PackedTerms) -> None:
        packed.box[COST] = self.rates


class MarketImpact(TradingCost):
    """Market impact by the square-root law: Σ impact × volatility × √(capital / volume) × |x|^1.5."""

    option = "impact"
    needs = ("capital", "volumes")
    exponent = 1.5

    def by_asset(self, trades: Floats) -> Floats:
        sizes = np.abs(trades)
        return self.rates * sizes * np.sqrt(sizes)

    def add_to(self, program: PortfolioProgram) -> None:
        is_fixed = program.lower == program.upper
        is_variable = (self.rates > 0) & ~is_fixed
        fixed_trades = np.where(is_fixed, program.lower - program.holdings, 0.0)
        # The cones are best conditioned for trades near 1, so they are measured in equal weights. A
        # portfolio that is chosen from many assets holds only some of them.
        unit = 1.0 / np.clip(np.count_nonzero(~is_fixed), 1, _TYPICAL_POSITIONS)
        powers = program.power_three_halves(program.trade_sizes[is_variable] / unit)
        program.add_cost((self.rates[is_variable] * unit**1.5) @ powers + self.by_asset(fixed_trades).sum())

    def pack(self, packed: PackedTerms) -> None:
        packed.impact = self.rates


class OrderFee(TradingCost):
    """A fixed fee for each order: Σ per_order / capital over the assets with x ≠ 0."""

    option = "per_order"
    needs = ("capital",)
    exponent = 0.0
    is_convex = False

    def pack(self, packed: PackedTerms) -> None:
        packed.per_order = self.rates

    def convex_restriction(self, weights: Floats, holdings: Floats) -> list[Term]:
        return [Bounds.fixing(weights, (weights == holdings) & (self.rates > 0), self.option)]


class HoldingCost(PaidCost):
    """A cost of holding for one period: Σ short_rates × max(−w, 0) + loan_rate × max(Σw − 1, 0).

    Its option is a yearly rate. The ledger of a backtest charges any cost of this form.
    """

    @classmethod
    def from_option(cls, value: Any, labels: AssetLabels, periods_per_year: float | None) -> Self:
        yearly = labels.broadcast_finite(cls.option, value, None)
        return cls(yearly / require_periods_per_year(periods_per_year, "a yearly fee"))

    @property
    def short_rates(self) -> Floats:
        return np.zeros(len(self.rates))

    @property
    def loan_rate(self) -> float:
        return 0.0


class BorrowFee(HoldingCost):
    """The fee for borrowing the shares that are sold short: Σ borrow × max(−w, 0)."""

    option = "borrow"

    @property
    def short_rates(self) -> Floats:
        return self.rates

    def value(self, weights: Floats, holdings: Floats) -> float:
        return -float(self.rates.dot(np.minimum(weights, 0.0)))

    def add_to(self, program: PortfolioProgram) -> None:
        program.add_cost(self.rates @ program.short_positions)

    def pack(self, packed: PackedTerms) -> None:
        packed.borrow = self.rates


class FinancingCost(HoldingCost):
    """The spread over the rate on cash that a loan pays: financing × max(Σw − 1, 0)."""

    option = "financing"

    @property
    def loan_rate(self) -> float:
        return self.rates.item(0)  # It is the same for every asset.

    def value(self, weights: Floats, holdings: Floats) -> float:
        return self.loan_rate * max(float(weights.sum()) - 1.0, 0.0)

    def add_to(self, program: PortfolioProgram) -> None:
        program.add_cost(self.loan_rate * program.positive_part(program.weights.sum() - 1.0))

    def pack(self, packed: PackedTerms) -> None:
        packed.financing = self.loan_rate


# In the order of their definitions, which is that of a backtest's table of costs.
COST_CLASSES = tuple(term for term in Term.by_option.values() if issubclass(term, PaidCost))
