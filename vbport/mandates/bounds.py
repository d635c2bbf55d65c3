"""Limits on single weights, one class each. w is the weights, h the holdings and b the benchmark."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from vbport.errors import OptionError
from vbport.mandates.box import LOWER, UPPER
from vbport.mandates.packed import PackedTerms
from vbport.mandates.program import PortfolioProgram
from vbport.mandates.terms import BINDING_DISTANCE, Breach, Limit, LimitInputs, LimitStatus
from vbport.numerics.affine import Affine, stack
from vbport.numerics.arrays import Bools, Floats
from vbport.support.options import list_names


class Bounds(Limit):
    """Bounds on each weight: lower ≤ w ≤ upper. An infinite end is no bound.

    Reports state the weights and the bounds in the limit's own terms, as (w − centre) / unit.
    """

    is_linear = True

    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        name: str = "the bounds",
        *,
        centre: Floats | float = 0.0,
        unit: Floats | float = 1.0,
    ) -> None:
        self.lower = lower
        self.upper = upper
        self.centre = centre
        self.unit = unit
        self._name = name

    @staticmethod
    def fixing(weights: Floats, is_fixed: Bools, option: str) -> "Bounds":
        """Return the bounds by which `option` keeps some assets at their weights."""
        bounds = Bounds(np.where(is_fixed, weights, -math.inf), np.where(is_fixed, weights, math.inf), option)
        return bounds.replace(option=option)

    @property
    def name(self) -> str:
        return self._name

    @property
    def is_open(self) -> bool:
        return bool(np.isinf(self.lower).all() and np.isinf(self.upper).all())

    def add_to(self, program: PortfolioProgram) -> None:
        """Add nothing: a program starts with the intersection of all the bounds."""

    def pack(self, packed: PackedTerms) -> None:
        box = packed.box
        np.maximum(box[LOWER], self.lower, out=box[LOWER])
        np.minimum(box[UPPER], self.upper, out=box[UPPER])

    def describe_breach(
        self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float
    ) -> str | None:
        is_outside = (weights < self.lower - tolerance) | (weights > self.upper + tolerance)
        if not is_outside.any():
            return None
        return f"the bounds do not hold for {list_names(assets[is_outside])} ({self.name})"

    def status(self, weights: Floats, holdings: Floats) -> LimitStatus:
        is_at_bound = (weights < self.lower + BINDING_DISTANCE) | (weights > self.upper - BINDING_DISTANCE)
        count = int(np.count_nonzero(is_at_bound))
        levels = np.unique([self.lower, self.upper])
        levels = levels[np.isfinite(levels)]
        level = f" of {levels[0]:.1%}" if len(levels) == 1 else ""
        place = "at or beyond" if self.violations(weights, holdings).max() > BINDING_DISTANCE else "at"
        text = f"{count:,} of {len(weights):,} assets {place} the limit{level}"
        room = np.minimum(weights - self.lower, self.upper - weights)
        tightest = np.argmin(room.round(7))  # Among ties, the solver's rounding must not choose.
        value, low, high = (self._in_own_terms(each)[tightest] for each in (weights, self.lower, self.upper))
        return LimitStatus(text, count > 0, value, low, high, int(tightest))

    def breaches(
        self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float
    ) -> Iterator[Breach]:
        nearest = np.clip(weights, self.lower, self.upper)
        for asset in np.flatnonzero(np.abs(weights - nearest) > tolerance):
            value = self._in_own_terms(weights)[asset]
            yield Breach(f"{self.key}[{assets[asset]}]", value, self._in_own_terms(nearest)[asset])

    def violations(self, weights: Floats, holdings: Floats) -> Floats:
        return np.maximum(self.lower - weights, 0.0) + np.maximum(weights - self.upper, 0.0)

    def violation_expressions(self, program: PortfolioProgram) -> Affine:
        has_lower = np.isfinite(self.lower)
        has_upper = np.isfinite(self.upper)
        below = self.lower[has_lower] - program.weights[has_lower]
        above = program.weights[has_upper] - self.upper[has_upper]
        return program.positive_part(stack([below, above]))

    def widened_to(self, weights: Floats, holdings: Floats) -> Limit:
        return self.replace(lower=np.minimum(self.lower, weights), upper=np.maximum(self.upper, weights))

    def _in_own_terms(self, weights: Floats) -> Floats:
        return (weights - self.centre) / self.unit


class LowerBound(Bounds):
    """A minimum for each weight: w ≥ lower."""

    option = "lower"

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        lower = inputs.labels.broadcast(cls.option, value, 0.0)[inputs.investable]
        return [cls(lower, np.full(len(lower), math.inf))]

    @property
    def name(self) -> str:
        return _name_bounds(self.option, self.lower)

    @property
    def title(self) -> str:
        return "Lower bounds" if self.lower.any() else "No short sales"


class UpperBound(Bounds):
    """A maximum for each weight: w ≤ upper."""

    option = "upper"

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        upper = inputs.labels.broadcast(cls.option, value, 1.0)[inputs.investable]
        return [cls(np.full(len(upper), -math.inf), upper)]

    @property
    def name(self) -> str:
        return _name_bounds(self.option, self.upper)

    @property
    def title(self) -> str:
        return "Upper bounds"


def _name_bounds(option: str, bounds: Floats) -> str:
    return f"{option}={bounds[0]:g}" if (bounds == bounds[0]).all() else f"the {option} bounds"


class ActiveWeightLimit(Bounds):
    """A maximum for each active weight: |w − b| ≤ max_active."""

    option = "max_active"
    needs = ("benchmark",)

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        if inputs.benchmark is None:
            raise OptionError("`max_active` is measured from a benchmark's weights. Give `benchmark`.")
        benchmark = inputs.benchmark
        largest = inputs.labels.broadcast(cls.option, value, math.inf)[inputs.investable]
        name = f"{cls.option}={value:g}" if isinstance(value, float) else cls.option
        return [cls(benchmark - largest, benchmark + largest, name, centre=benchmark)]


class ParticipationLimit(Bounds):
    """A maximum for each trade's share of the volume: |w − h| × capital ≤ max_participation × volume."""

    option = "max_participation"
    needs = ("holdings", "capital", "volumes")
    limits_trades = True

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        assert inputs.volume is not None
        largest_trade = value * inputs.volume / inputs.capital
        holdings = 0.0 if inputs.holdings is None else inputs.holdings
        name = f"{cls.option}={value:g}"
        whole_volume = inputs.volume / inputs.capital
        return [
            cls(holdings - largest_trade, holdings + largest_trade, name, centre=holdings, unit=whole_volume)
        ]


class _OneWayTrading(Bounds):
    """A ban on trading some assets in one direction. A first purchase starts from holdings of 0."""

    needs = ("holdings",)
    limits_trades = True

    @classmethod
    def is_set(cls, value: Any) -> bool:
        return value is not False and super().is_set(value)

    @classmethod
    def _restricted(cls, value: Any, inputs: LimitInputs) -> tuple[Bools, Floats]:
        """Return which investable assets `value` restricts, and their holdings."""
        is_restricted = np.full(len(inputs.investable), value is True)
        if value is not True:
            is_restricted[inputs.labels.locate(f"`{cls.option}`", value)] = True
        is_restricted = is_restricted[inputs.investable]
        return is_restricted, np.zeros(len(is_restricted)) if inputs.holdings is None else inputs.holdings


class NoBuy(_OneWayTrading):
    """A list of assets that may not be bought: w ≤ h."""

    option = "no_buy"

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        is_restricted, holdings = cls._restricted(value, inputs)
        upper = np.where(is_restricted, holdings, math.inf)
        return [cls(np.full(len(upper), -math.inf), upper, cls.option, centre=holdings)]


class NoSell(_OneWayTrading):
    """A list of assets that may not be sold: w ≥ h."""

    option = "no_sell"

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        is_restricted, holdings = cls._restricted(value, inputs)
        lower = np.where(is_restricted, holdings, -math.inf)
        return [cls(lower, np.full(len(lower), math.inf), cls.option, centre=holdings)]
