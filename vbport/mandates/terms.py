"""The base classes of terms. A term is one limit or one cost, as arrays for one date.

The terms themselves are in `bounds.py`, `limits.py`, `discrete_limits.py` and `cost_terms.py`. Throughout,
`weights` and `holdings` are fractions of wealth over the investable assets, after and before the trade.
"""

import copy
import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from vbport.data.labels import AssetLabels
from vbport.mandates.packed import PackedTerms
from vbport.mandates.program import PortfolioProgram
from vbport.numerics.affine import Affine, stack
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.risk import Risk

# A limit binds if the weights are this near to it, as a fraction of wealth.
BINDING_DISTANCE = 1e-6
# A curved limit that is widened gets this fraction more, since solvers need it to have an interior.
CURVED_LIMIT_ROOM = 1e-3
_DIFFERENCE_STEP = 1e-7


class Term:
    """One limit or one cost. A subclass that sets `option` is found by that name in `Term.by_option`."""

    by_option: ClassVar[dict[str, type["Term"]]] = {}

    option: ClassVar[str] = ""  # the field of `Constraints` or `Costs` that sets it
    # Its inputs, among "holdings", "capital", "volumes", "benchmark", "loadings", "forecast", "date",
    # and "assets" for the columns of the returns.
    needs: ClassVar[tuple[str, ...]] = ()
    is_convex: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        if "option" in vars(cls):
            Term.by_option[cls.option] = cls

    @classmethod
    def needs_of(cls, value: Any) -> tuple[str, ...]:
        """Return the inputs that it needs for this value of `option`."""
        return cls.needs

    def add_to(self, program: PortfolioProgram) -> None:
        """Add its constraints, or its cost, to a conic program."""
        raise NotImplementedError

    def pack(self, packed: PackedTerms) -> None:
        """Write itself into the arrays of the fast solvers, if they accept it."""

    def take(self, assets: Ints | Bools) -> Self:
        """Return the same term over these assets, which may repeat."""
        return self

    def with_risk(self, risk: Risk, residual_factor: float = 1.0) -> Self:
        """Return the term as another covariance measures it, with any residual variance multiplied."""
        return self

    def convex_restriction(self, weights: Floats, holdings: Floats) -> list["Term"]:
        """Return convex terms that stand for this one, which is not convex, near the given weights."""
        raise NotImplementedError

    def replace(self, **changes: Any) -> Self:
        """Return a copy with other attributes. Mandates share their terms, so a term never changes."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed


@dataclass(slots=True)
class LimitInputs:
    """What a limit may be built from. An optional field is there if the limit `needs` it."""

    labels: AssetLabels  # of every asset, investable or not
    investable: Bools
    periods_per_year: float | None
    benchmark: Floats | None = None  # weights
    loadings: pd.DataFrame | None = None  # assets × factors
    holdings: Floats | None = None  # None for a first purchase
    all_holdings: Floats | None = None  # the same, over every asset
    forced_turnover: float = 0.0  # the sales of what is no longer investable
    capital: float = math.nan  # wealth, in money
    volume: Floats | None = None  # money traded per period, by investable asset
    date: Any = None  # the label of the last row of returns
    risk: Risk | None = None  # the forecast's covariance
    residual_variance: float = 0.0  # of the part of an index's return that the assets do not replicate


class LimitStatus(NamedTuple):
    """Where some weights stand against a limit."""

    text: str
    binds: bool | None  # None where only solving again without the limit can tell
    value: float  # Of a limit on each asset, these three are for the asset with the least room.
    low: float
    high: float
    asset: int | None = None  # that asset's position


class Breach(NamedTuple):
    """A limit that some weights breach."""

    limit: str  # its key, and for a limit on each asset the asset too, as in "upper[AAPL]"
    value: float
    bound: float


class Limit(Term):
    """A constraint on the weights."""

    scale = 1.0  # the change in what it measures for about one unit of weight
    is_linear = False  # whether a linear program can state it
    limits_trades: ClassVar[bool] = False  # whether it is on the trades, and not on the positions

    @classmethod
    def is_set(cls, value: Any) -> bool:
        """Whether this value of `option`, which is not None, limits anything."""
        return not (isinstance(value, dict | tuple | list) and len(value) == 0)

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable["Limit"]:
        """Build the limits that a value of `option` sets."""
        raise NotImplementedError

    @property
    def key(self) -> Hashable:
        """What tables and the option `soft` call it: its option, or the name of its group."""
        return self.option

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

    def describe_breach(
        self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float
    ) -> str | None:
        """Describe how the weights break it by more than `tolerance`, or return None if they do not."""
        raise NotImplementedError

    def status(self, weights: Floats, holdings: Floats) -> LimitStatus:
        raise NotImplementedError

    def breaches(
        self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float
    ) -> Iterator[Breach]:
        """Yield each way in which the weights pass it by more than `tolerance`."""
        raise NotImplementedError

    def violations(self, weights: Floats, holdings: Floats) -> Floats:
        """Return how far the weights pass each part of a convex limit, or 0 where they do not."""
        raise NotImplementedError

    def violation_expressions(self, program: PortfolioProgram) -> Affine:
        """Return the `violations` in a program's variables, as epigraphs."""
        raise NotImplementedError

    def widened_to(self, weights: Floats, holdings: Floats) -> "Limit":
        """Return the limit, moved just far enough to admit these weights."""
        raise NotImplementedError

    def for_rounding(self, targets: Floats, holdings: Floats) -> "Limit | None":
        """Return the limit that whole-share orders towards `targets` should keep, if any."""
        return self.widened_to(targets, holdings)

    def gradient(self, weights: Floats, holdings: Floats) -> Floats:
        """Return the slope of the total violation as each weight rises."""
        before = self.violations(weights, holdings).sum()
        steps = _DIFFERENCE_STEP * np.eye(1, len(weights)).ravel()
        after = [
            self.violations(weights + np.roll(steps, asset), holdings).sum() for asset in range(len(weights))
        ]
        return (np.array(after) - before) / _DIFFERENCE_STEP


class ScalarLimit(Limit):
    """A limit on one function of the weights: low ≤ f(w) ≤ high. Only a linear f may have a `low`.

    A subclass sets `option` and `quantity`, and gives f twice: as `value` and as `expression`. By default
    the option's value is `high`.
    """

    quantity = ""  # what f is, in words
    number_format = ".3f"  # of f, in the table of limits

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

    def describe_breach(
        self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float
    ) -> str | None:
        value = self.value(weights, holdings)
        margin = self.margin(tolerance)
        if self.low - margin <= value <= self.high + margin:
            return None
        return self.describe_value(value)

    def margin(self, tolerance: float) -> float:
        """Return how far f may pass the limit, where the weights are accurate to `tolerance`."""
        return tolerance * max(self.scale, 1.0)

    def describe_value(self, value: float) -> str:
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
        return LimitStatus(text, self.is_binding(value), value, self.low, self.high)

    def breaches(
        self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float
    ) -> Iterator[Breach]:
        value = self.value(weights, holdings)
        nearest = min(max(value, self.low), self.high)
        if abs(value - nearest) > self.margin(tolerance):
            yield Breach(str(self.key), value, nearest)

    def violations(self, weights: Floats, holdings: Floats) -> Floats:
        value = self.value(weights, holdings)
        return np.array([max(self.low - value, value - self.high, 0.0)])

    def violation_expressions(self, program: PortfolioProgram) -> Affine:
        value = self.expression(program)
        excesses = [self.low - value] if self.low > -math.inf else []
        if self.high < math.inf:
            excesses.append(value - self.high)
        return self.scale * program.positive_part(stack(excesses) / self.scale)

    def widened_to(self, weights: Floats, holdings: Floats) -> Limit:
        value = self.value(weights, holdings)
        if value > self.high and not self.is_linear:
            value += CURVED_LIMIT_ROOM * abs(value)
        return self.replace(low=min(self.low, value), high=max(self.high, value))

    def _format(self, number: float) -> str:
        return format(number, f"z{self.number_format}").replace("-", "−")
