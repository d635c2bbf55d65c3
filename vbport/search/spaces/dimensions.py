"""The dimensions of a search space, numeric or categorical, and their encoding in the unit cube."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from vbport.errors import OptionError
from vbport.numerics.arrays import Floats
from vbport.search.spaces.categorical_values import choice_label, choice_labels


@dataclass(frozen=True)
class NumericRange:
    """A numeric parameter from `low` to `high` inclusive, on a linear or a log scale.

    With a `step`, each allowed value takes an equal cell of the unit interval.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None
    integer: bool = False

    width = 1  # columns of the unit cube

    @property
    def n_values(self) -> float:
        return round((self.high - self.low) / self.step) + 1 if self.step else math.inf

    def encode(self, values: Any) -> Floats:
        """Map values of the parameter to the unit interval."""
        start, stop = self._scaled_bounds()
        scaled = np.log(values) if self.log else np.asarray(values, float)
        return (scaled - start) / ((stop - start) or 1.0)

    def decode(self, units: Any) -> Floats:
        """Map points of the unit interval to the nearest allowed values."""
        start, stop = self._scaled_bounds()
        scaled = start + np.asarray(units) * (stop - start)
        values = np.exp(scaled) if self.log else scaled
        if self.step is not None:
            last = math.floor((self.high - self.low) / self.step + 1e-9)
            values = self.low + np.clip(np.round((values - self.low) / self.step), 0, last) * self.step
        return np.clip(values, self.low, self.high)

    def from_unit(self, columns: Floats) -> float:
        """Return the parameter's value, given its column of a point."""
        value = float(self.decode(columns[0]))
        return round(value) if self.integer else value

    def _scaled_bounds(self) -> tuple[float, float]:
        """Return the values that map to 0 and 1: half a step beyond each end, in logs on a log scale."""
        margin = (self.step or 0.0) / 2
        start = self.low - margin
        stop = self.high + margin
        return (math.log(start), math.log(stop)) if self.log else (start, stop)


@dataclass(frozen=True)
class Categorical:
    """A categorical parameter, one-hot encoded: each option has a column of the unit cube."""

    options: tuple[Any, ...]
    labels: tuple[Any, ...] = field(init=False, compare=False)  # the options as a study stores them

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", choice_labels(self.options))

    @property
    def width(self) -> int:
        return len(self.options)

    @property
    def n_values(self) -> int:
        return len(self.options)

    def index(self, value: Any) -> int:
        """Return the position of an option, given the option or its label."""
        for position, option in enumerate(self.options):
            if option is value:
                return position
        # Compared as text, because 1 == True and NaN != NaN.
        return [repr(label) for label in self.labels].index(repr(choice_label(value)))

    def encode(self, value: Any) -> Floats:
        return np.eye(self.width)[self.index(value)]

    def from_unit(self, columns: Floats) -> Any:
        return self.options[int(np.argmax(columns))]


Dimension = NumericRange | Categorical


def parse_dimension(name: str, given: Any) -> Dimension:
    """Parse (low, high), (low, high, "log"), [choices] or an Optuna distribution. Two ints mean integers."""
    if isinstance(given, NumericRange | Categorical):
        return given
    if isinstance(given, list | range | np.ndarray) or hasattr(given, "choices"):
        return _parse_categorical(name, tuple(getattr(given, "choices", given)))
    if all(hasattr(given, part) for part in ("low", "high", "log", "step")):
        return NumericRange(given.low, given.high, given.log, given.step, isinstance(given.low, Integral))
    if isinstance(given, tuple) and (len(given) == 2 or given[2:] == ("log",)):
        integer = all(isinstance(end, Integral) for end in given[:2])
        return parse_range(name, given[0], given[1], log=len(given) == 3, integer=integer)
    raise OptionError(
        f'the range of {name!r} is {given!r}. Give (low, high), (low, high, "log") or a list of choices.'
    )


def parse_range(name: str, low: Any, high: Any, *, log: bool = False, integer: bool = False) -> NumericRange:
    """Validate the two ends of the parameter `name`, and return its range."""
    are_numbers = all(isinstance(end, Real) and not isinstance(end, bool) for end in (low, high))
    if not are_numbers or not math.isfinite(float(high) - float(low)):
        raise OptionError(f"the range of {name!r} is ({low!r}, {high!r}). Give two finite numbers.")
    if low >= high:
        fault = "empty" if low == high else "reversed"
        raise OptionError(
            f"the range of {name!r}, ({low:g}, {high:g}), is {fault}. Give (low, high) with low below high."
        )
    if log and low <= 0:
        raise OptionError(f"the range of {name!r} starts at {low:g}. On a log scale it must start above 0.")
    if integer:
        return NumericRange(int(low), int(high), log, step=1, integer=True)
    return NumericRange(float(low), float(high), log)


def _parse_categorical(name: str, options: tuple[Any, ...]) -> Categorical:
    """Return the categorical parameter of `options`, which must be distinct and not empty."""
    choice = Categorical(options)
    if not options:
        raise OptionError(f"the list of choices for {name!r} is empty. Give at least one.")
    if len({repr(label) for label in choice.labels}) < len(options):
        raise OptionError(f"the choices for {name!r} repeat: {list(choice.labels)!r}. Give each once.")
    return choice


def parse_dimensions(given: Any) -> dict[str, Dimension]:
    """Parse the user's `space`, a dict from each parameter's name to its range or choices."""
    if not isinstance(given, Mapping) or not given or not all(isinstance(name, str) for name in given):
        raise OptionError(
            f'`space` is {given!r}. Give a dict from each name to its range, such as {{"window": '
            '(5, 60), "rate": (1e-4, 0.1, "log"), "kind": ["fast", "slow"]}.'
        )
    return {name: parse_dimension(name, dimension) for name, dimension in given.items()}
