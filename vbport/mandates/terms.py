"""The base classes of terms. A term is one limit or one cost, as arrays for one date.

`limits.py`, `discrete_limits.py` and `cost_terms.py` hold the terms themselves. Throughout, `weights` and
`holdings` are fractions of wealth over the investable assets, after and before the trade.
"""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from vbport.data.labels import Labels
from vbport.mandates.box import LOWER, UPPER
from vbport.mandates.packed import PackedTerms
from vbport.mandates.program import PortfolioProgram
from vbport.numerics.affine import Affine
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.risk import Risk
from vbport.support.options import list_names

# A limit binds if the weights are this near to it, as a fraction of wealth.
BINDING_DISTANCE = 1e-6
_DIFFERENCE_STEP = 1e-7


class Term:
    """One limit or one cost. A subclass that sets `option` is found by that name in `Term.by_option`."""

    by_option: ClassVar[dict[str, type["Term"]]] = {}

    option: ClassVar[str] = ""  # the field of `Constraints` or `Costs` that sets it
    # Its inputs, among "holdings", "capital", "volumes", "benchmark", "loadings" and "forecast".
    needs: ClassVar[tuple[str, ...]] = ()
    is_convex: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        if "option" in vars(cls):
            Term.by_option[cls.option] = cls

    def add_to(self, program: PortfolioProgram) -> None:
        """Add its constraints, or its cost, to a conic program."""
        raise NotImplementedError

    def pack(self, packed: PackedTerms) -> None:
        """Write itself into the arrays of the fast solvers, if they accept it."""

    def take(self, assets: Ints | Bools) -> Self:
        """Return the same term over these assets, which may repeat."""
        return self

    def replace(self, **changes: Any) -> Self:
        """Return a copy with other attributes. Mandates share their terms, so a term never changes."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed


@dataclass(slots=True)
class LimitInputs:
    """What a limit may be built from. An optional field is there if the limit `needs` it."""

    labels: Labels  # of every asset, investable or not
    investable: Bools
    periods_per_year: float | None
    benchmark: Floats | None = None  # weights
    loadings: pd.DataFrame | None = None  # assets × factors
    holdings: Floats | None = None  # None for a first purchase
    forced_turnover: float = 0.0  # the sales of what is no longer investable
    capital: float = math.nan  # wealth, in money
    volume: Floats | None = None  # money traded per period, by investable asset
    risk: Risk | None = None  # the forecast's covariance
    residual_variance: float = 0.0  # of the part of an index's return that the assets do not replicate


class LimitStatus(NamedTuple):
    """Where some weights stand against a limit."""

    text: str
    binds: bool | None  # None where only solving again without the limit can tell


class Limit(Term):
    """A constraint on the weights."""

    is_linear: ClassVar[bool] = False  # whether a linear program can state it

    @classmethod
    def is_set(cls, value: Any) -> bool:
        """Whether this value of `option` limits anything."""
        return value is not None and value != {}

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable["Limit"]:
        """Build the limits that a value of `option` sets."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        """What messages call it, such as "max_gross=1.5"."""
        raise NotImplementedError

    @property
    def title(self) -> str:
        """What the table of limits calls it, such as "Gross leverage"."""
        return self.name

    @property
    def is_open(self) -> bool:
        """Whether both its ends are infinite, so that it limits nothing."""
        return False

    def breach(self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float) -> str | None:
        """Describe how the weights break it by more than `tolerance`, or return None if they do not."""
        raise NotImplementedError

    def status(self, weights: Floats, holdings: Floats) -> LimitStatus:
        raise NotImplementedError

    def for_rounding(self, targets: Floats, holdings: Floats) -> "Limit | None":
        """Return the limit that whole-share orders towards `targets` should keep, if any."""
        return None

    def with_risk(self, risk: Risk, residual_factor: float = 1.0) -> "Limit":
        """Return the limit as another covariance measures it, with any residual variance multiplied."""
        return self


class Bounds(Limit):
    """Bounds on each weight: lower ≤ w ≤ upper. An infinite end is no bound."""

    is_linear = True

    def __init__(self, lower: Floats, upper: Floats, name: str = "the bounds") -> None:
        self.lower = lower
        self.upper = upper
        self._name = name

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

    def breach(self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float) -> str | None:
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
        return LimitStatus(f"{count:,} of {len(weights):,} assets at the limit{level}", count > 0)

    def for_rounding(self, targets: Floats, holdings: Floats) -> Limit:
        return Bounds(np.minimum(self.lower, targets), np.maximum(self.upper, targets), self.name)


class ScalarLimit(Limit):
    """A limit on one function of the weights: low ≤ f(w) ≤ high. Only a linear f may have a `low`.

    A subclass sets `option` and `quantity`, and gives f twice: as `value` and as `expression`. By default
    the option's value is `high`.
    """

    quantity = ""  # what f is, in words
    number_format = ".3f"  # of f, in the table of limits
    scale = 1.0  # the change in f for about one unit of weight

    def __init__(self, low: float, high: float) -> None:
        self.low = low
        self.high = high

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        return [cls(-math.inf, value)]

    def value(self, weights: Floats, holdings: Floats) -> float:
        """Return f at these weights."""
        raise NotImplementedError

    def expression(self, program: PortfolioProgram) -> Affine:
        """Return f in the program's variables: exactly, or as an epigraph."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        return f"{self.option}={self.high:g}"

    @property
    def title(self) -> str:
        words = self.quantity.removeprefix("the ")
        return words[:1].upper() + words[1:]

    @property
    def is_open(self) -> bool:
        return math.isinf(self.low) and math.isinf(self.high)

    def add_to(self, program: PortfolioProgram) -> None:
        scale = self.scale
        program.require_between(self.low / scale, self.expression(program) / scale, self.high / scale)

    def changes(self, weights: Floats, moved: Floats, holdings: Floats) -> Floats:
        """Return the change in f as each asset alone goes from `weights` to `moved`."""
        before = self.value(weights, holdings)
        changes = np.zeros(len(weights))
        trial = weights.copy()
        for asset in np.flatnonzero(moved != weights):
            trial[asset] = moved[asset]
            changes[asset] = self.value(trial, holdings) - before
            trial[asset] = weights[asset]
        return changes

    def gradient(self, weights: Floats, holdings: Floats) -> Floats:
        """Return the slope of f as each weight rises."""
        return self.changes(weights, weights + _DIFFERENCE_STEP, holdings) / _DIFFERENCE_STEP

    def breach(self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float) -> str | None:
        value = self.value(weights, holdings)
        margin = self.margin(tolerance)
        if self.low - margin <= value <= self.high + margin:
            return None
        return self.describe_breach(value)

    def margin(self, tolerance: float) -> float:
        """Return how far f may pass the limit, where the weights are accurate to `tolerance`."""
        return tolerance * max(self.scale, 1.0)

    def describe_breach(self, value: float) -> str:
        return f"{self.quantity} is {value:.8g}, above {self.name}"

    def describe_nearest(self, value: float) -> str:
        """Say that the other limits keep f at `value` or further from this one."""
        side = "at least" if value > self.high else "at most"
        return f"Under the other limits, {self.quantity} is {side} {value:.6g}."

    def is_binding(self, value: float) -> bool:
        return not self.low + BINDING_DISTANCE < value < self.high - BINDING_DISTANCE

    def status(self, weights: Floats, holdings: Floats) -> LimitStatus:
        value = self.value(weights, holdings)
        at, low, high = (self._format(number) for number in (value, self.low, self.high))
        if self.low == self.high:
            text = f"fixed at {high}"
        elif math.isinf(self.low):
            text = f"{at}, of at most {high}"
        elif math.isinf(self.high):
            text = f"{at}, of at least {low}"
        else:
            text = f"{at}, within {low} to {high}"
        return LimitStatus(text, self.is_binding(value))

    def for_rounding(self, targets: Floats, holdings: Floats) -> Limit | None:
        value = self.value(targets, holdings)
        return self.replace(low=min(self.low, value), high=max(self.high, value))

    def _format(self, number: float) -> str:
        return format(number, f"z{self.number_format}").replace("-", "−")
