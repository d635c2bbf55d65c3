"""Convex limits on the whole portfolio, one class each. w is the weights, h the holdings, b the benchmark."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import numpy as np

from vbport.data.frequency import require_periods_per_year
from vbport.errors import InfeasibleError, OptionError
from vbport.mandates.packed import PackedTerms, TrackingCap
from vbport.mandates.program import PortfolioProgram
from vbport.mandates.terms import CURVED_LIMIT_ROOM, Limit, LimitInputs, ScalarLimit
from vbport.numerics.affine import Affine, stack
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.risk import Risk
from vbport.support.options import list_names, suggest


class BudgetLimit(ScalarLimit):
    """A range for the net exposure: low ≤ Σw ≤ high. The rest of the wealth is cash."""

    option = "budget"
    quantity = "the sum of the weights"
    number_format = ".1%"
    is_linear = True

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        low, high = value if isinstance(value, tuple) else (value, value)
        return [cls(low, high)]

    @property
    def name(self) -> str:
        return f"budget={self.low:g}" if self.low == self.high else f"budget=({self.low:g}, {self.high:g})"

    @property
    def title(self) -> str:
        return "Budget"

    def value(self, weights: Floats, holdings: Floats) -> float:
        return float(weights.sum())

    def expression(self, program: PortfolioProgram) -> Affine:
        return program.weights.sum()

    def changes(self, weights: Floats, moved: Floats, holdings: Floats) -> Floats:
        return moved - weights

    def gradient(self, weights: Floats, holdings: Floats) -> Floats:
        return np.ones(len(weights))

    def pack(self, packed: PackedTerms) -> None:
        packed.budget_low = self.low
        packed.budget_high = self.high

    def describe_value(self, value: float) -> str:
        return f"the weights add up to {value:.8g}, outside the budget"

    def for_rounding(self, targets: Floats, holdings: Floats) -> Limit:
        """Return the budget for rounding to whole shares: no minimum, and a maximum that admits `targets`.

        The minimum is dropped because whole shares always leave some cash.
        """
        return BudgetLimit(-math.inf, max(self.high, self.value(targets, holdings)))


class LinearLimit(ScalarLimit):
    """A range for a weighted sum of the weights: low ≤ coefficients · w − offset ≤ high."""

    is_linear = True

    def __init__(
        self, label: Hashable, coefficients: Floats, low: float, high: float, offset: float = 0.0
    ) -> None:
        super().__init__(low, high)
        self.label = label
        self.offset = offset
        self.coefficients = coefficients
        self.scale = float(np.abs(coefficients).max(initial=0.0)) or 1.0
        self.quantity = self.describe_quantity()
        self._scaled_coefficients = coefficients / self.scale

    @classmethod
    def from_members(
        cls, label: Hashable, members: Any, low: float, high: float, inputs: LimitInputs
    ) -> Self:
        """Build the limit on `members`: a list of assets, or {asset: coefficient}."""
        coefficients = np.zeros(len(inputs.investable))
        positions = inputs.labels.locate(f"group {label!r}", members)
        coefficients[positions] = list(members.values()) if isinstance(members, Mapping) else 1.0
        limit = cls(label, coefficients[inputs.investable], low, high)
        if low > high:
            raise InfeasibleError(f"{limit.quantity} has its low above its high. Give the low one first.")
        return limit

    def describe_quantity(self) -> str:
        return f"group {self.label!r}"

    @property
    def key(self) -> Hashable:
        return self.label

    @property
    def name(self) -> str:
        if self.low == -math.inf:
            return f"{self.quantity} (at most {self.high:g})"
        if self.high == math.inf:
            return f"{self.quantity} (at least {self.low:g})"
        return f"{self.quantity} ({self.low:g} to {self.high:g})"

    def value(self, weights: Floats, holdings: Floats) -> float:
        return float(self.coefficients.dot(weights)) - self.offset

    def expression(self, program: PortfolioProgram) -> Affine:
        return self.coefficients @ program.weights - self.offset

    def changes(self, weights: Floats, moved: Floats, holdings: Floats) -> Floats:
        return self.coefficients * (moved - weights)

    def gradient(self, weights: Floats, holdings: Floats) -> Floats:
        return self.coefficients

    def pack(self, packed: PackedTerms) -> None:
        low = (self.low + self.offset) / self.scale
        high = (self.high + self.offset) / self.scale
        packed.rows.append((self._scaled_coefficients, low, high))

    def take(self, assets: Ints | Bools) -> Self:
        return self.replace(
            coefficients=self.coefficients[assets], _scaled_coefficients=self._scaled_coefficients[assets]
        )

    def describe_value(self, value: float) -> str:
        return f"{self.quantity} is at {value:.8g}, outside {self.low:g} to {self.high:g}"


class GroupLimit(LinearLimit):
    """A range for a group's total weight: low ≤ Σ w over its members ≤ high, or with given coefficients."""

    option = "groups"

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        return [
            cls.from_members(label, members, low, high, inputs)
            for label, (members, low, high) in value.items()
        ]

    @property
    def title(self) -> str:
        return f"Group {self.label}"

    @property
    def number_format(self) -> str:  # type: ignore[override]
        is_total_weight = np.isin(self.coefficients, (0, 1)).all()
        return ".1%" if is_total_weight else ".3f"


class ActiveGroupLimit(GroupLimit):
    """A range for a group's active weight: low ≤ Σ (w − b) over its members ≤ high, or with coefficients."""

    option = "active_groups"
    needs = ("benchmark",)

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        benchmark = inputs.benchmark
        if benchmark is None:
            raise OptionError("`active_groups` are measured from a benchmark's weights. Give `benchmark`.")
        limits = (
            cls.from_members(label, members, low, high, inputs)
            for label, (members, low, high) in value.items()
        )
        return [limit.replace(offset=float(limit.coefficients @ benchmark)) for limit in limits]

    def describe_quantity(self) -> str:
        return f"active group {self.label!r}"

    @property
    def title(self) -> str:
        return f"Active group {self.label}"


class FactorExposureLimit(LinearLimit):
    """A range for the exposure to a factor of the risk model: low ≤ loadings · w ≤ high."""

    option = "exposures"
    needs = ("loadings",)

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        loadings = inputs.loadings
        if loadings is None:
            raise OptionError(
                "`exposures` limits the factors of a FactorRisk, and this strategy has none. Give one as the "
                "`covariance`, or write the loadings as a group: "
                "groups={name: ({asset: loading}, low, high)}."
            )
        for factor in value.keys() - set(loadings.columns):
            known = suggest(factor, loadings.columns) or f" They are {list_names(loadings.columns)}."
            raise OptionError(f"`exposures` names {factor!r}, which is not among the factors.{known}")
        return [
            cls.from_members(factor, loadings[factor].to_dict(), low, high, inputs)
            for factor, (low, high) in value.items()
        ]

    def describe_quantity(self) -> str:
        return f"the exposure to {self.label}"


class ReturnFloor(LinearLimit):
    """A minimum for the expected return over cash: (mean − cash return) · w ≥ low, per period."""

    def describe_quantity(self) -> str:
        return "the expected return over cash per period"

    def margin(self, tolerance: float) -> float:
        return tolerance * self.scale


class GrossLeverageLimit(ScalarLimit):
    """A maximum for the gross exposure: Σ|w| ≤ max_gross."""

    option = "max_gross"
    quantity = "gross leverage"
    number_format = ".1%"
    is_linear = True

    def value(self, weights: Floats, holdings: Floats) -> float:
        return float(np.abs(weights).sum())

    def expression(self, program: PortfolioProgram) -> Affine:
        return program.weights.sum() + 2.0 * program.short_positions.sum()

    def changes(self, weights: Floats, moved: Floats, holdings: Floats) -> Floats:
        return np.abs(moved) - np.abs(weights)

    def gradient(self, weights: Floats, holdings: Floats) -> Floats:
        return np.where(weights < 0, -1.0, 1.0)

    def pack(self, packed: PackedTerms) -> None:
        packed.max_gross = self.high


class TurnoverLimit(ScalarLimit):
    """A maximum for the turnover: Σ|w − h| + forced sales ≤ max_turnover. A first purchase is exempt."""

    option = "max_turnover"
    needs = ("holdings",)
    limits_trades = True
    quantity = "turnover"
    number_format = ".1%"
    is_linear = True

    def __init__(self, high: float, forced_turnover: float = 0.0) -> None:
        super().__init__(-math.inf, high)
        self.forced_turnover = forced_turnover

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        return [] if inputs.holdings is None else [cls(value, inputs.forced_turnover)]

    def value(self, weights: Floats, holdings: Floats) -> float:
        return float(np.abs(weights - holdings).sum()) + self.forced_turnover

    def expression(self, program: PortfolioProgram) -> Affine:
        return program.trade_sizes.sum() + self.forced_turnover

    def changes(self, weights: Floats, moved: Floats, holdings: Floats) -> Floats:
        return np.abs(moved - holdings) - np.abs(weights - holdings)

    def gradient(self, weights: Floats, holdings: Floats) -> Floats:
        return np.where(weights < holdings, -1.0, 1.0)

    def pack(self, packed: PackedTerms) -> None:
        packed.max_turnover = self.high


class TrackingErrorLimit(ScalarLimit):
    """A maximum for the yearly tracking error: √(periods × (aᵀΣa + residual)) ≤ high, where a = w − b."""

    option = "max_tracking_error"
    needs = ("benchmark", "forecast")
    quantity = "tracking error"
    number_format = ".1%"

    def __init__(self, cap: TrackingCap, periods_per_year: float | None) -> None:
        self.annualiser = math.sqrt(periods_per_year or 1.0)
        super().__init__(-math.inf, cap.limit * self.annualiser)
        self.cap = cap
        self.scale = self.high

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        if inputs.benchmark is None:
            raise OptionError(
                "`max_tracking_error` needs something to track. Give `benchmark` or `benchmark_returns`."
            )
        assert inputs.risk is not None
        periods = require_periods_per_year(inputs.periods_per_year, "`max_tracking_error`")
        cap = TrackingCap(value / math.sqrt(periods), inputs.benchmark, inputs.risk, inputs.residual_variance)
        return [cls(cap, periods)]

    def value(self, weights: Floats, holdings: Floats) -> float:
        return self.annualiser * self.cap.error(weights)

    def expression(self, program: PortfolioProgram) -> Affine:
        cap = self.cap
        factors = program.risk_factors(cap.risk, program.free_weights - cap.centre)
        parts = stack([Affine.constant(math.sqrt(cap.residual)), factors])
        return self.high * program.norm(parts / cap.limit)

    def pack(self, packed: PackedTerms) -> None:
        packed.tracking = self.cap

    def with_risk(self, risk: Risk, residual_factor: float = 1.0) -> Self:
        return self.replace(cap=self.cap._replace(risk=risk, residual=residual_factor * self.cap.residual))

    def widened_to(self, weights: Floats, holdings: Floats) -> Limit:
        error = self.cap.error(weights)
        if error <= self.cap.limit:
            return self
        return TrackingErrorLimit(
            self.cap._replace(limit=(1 + CURVED_LIMIT_ROOM) * error), self.annualiser**2
        )

    def margin(self, tolerance: float) -> float:
        return 100 * tolerance * self.high

    def is_binding(self, value: float) -> bool:
        return value > self.high * (1 - 1e-4)

    def describe_nearest(self, value: float) -> str:
        rounded_up = math.ceil(value * 1e6) / 1e6  # so that the figure works as a cap
        return f"Under the other limits, the minimum tracking error in reach is {rounded_up:g} a year."
