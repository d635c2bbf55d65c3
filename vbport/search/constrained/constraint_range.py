"""The feasible range of a constraint's value, and the band inside its bound that a search aims at."""

import math
from typing import Any, NamedTuple

import numpy as np

from vbport.errors import OptionError
from vbport.numerics.arrays import Floats
from vbport.support.options import check_number

# A relative tolerance. Without it, a bound that only a corner of the space meets is missed by rounding.
_ROUNDING = 1e-11


class ConstraintRange(NamedTuple):
    """A constraint's feasible range, low ≤ value ≤ high to within rounding. One end may be infinite."""

    low: float
    high: float

    def contains(self, values: Any) -> Any:
        """Return whether each value is feasible."""
        return self.violation(values) <= 0

    def violation(self, values: Any) -> Any:
        """Return each value's distance outside the range, which is negative inside it."""
        low = self.low - _ROUNDING * abs(self.low)
        high = self.high + _ROUNDING * abs(self.high)
        return np.maximum(low - values, values - high)

    def band(self, fraction: float, typical_values: Floats) -> "ConstraintRange":
        """Return the band just inside a one-sided bound, whose width is `fraction` of the bound's size.

        Near 0 the standard deviation of `typical_values` gives the size. A two-sided range is its own band.
        """
        if math.isfinite(self.low) and math.isfinite(self.high):
            return self
        bound = self.low if math.isfinite(self.low) else self.high
        scale = max(abs(bound), float(np.nanstd(typical_values)))
        width = fraction * (scale or math.inf)
        if bound == self.low:
            return ConstraintRange(bound, bound + width)
        return ConstraintRange(bound - width, bound)

    def to_json(self) -> list[float | None]:
        """Return [low, high], with None for an infinite end."""
        return [end if math.isfinite(end) else None for end in self]

    def format_violation(self, value: float) -> tuple[str, str]:
        """Format the range and a value outside it for a message, with enough digits to tell them apart."""
        for digits in range(6, 18):
            low, high, missed = (f"{number:.{digits}g}" for number in (*self, value))
            if missed not in (low, high):
                break
        if math.isfinite(self.low) and math.isfinite(self.high):
            return f"from {low} to {high}", missed
        if math.isfinite(self.low):
            return f"of at least {low}", missed
        return f"of at most {high}", missed


def parse_constraint_range(given: Any) -> ConstraintRange:
    """Parse the user's `constraint_range`: (low, high), where an open end is None or infinite."""
    remedy = "Give (low, high) with low below high, and None for an open end: (0, None) means at least 0."
    try:
        low, high = given
    except (TypeError, ValueError):
        raise OptionError(f"`constraint_range` is {given!r}. {remedy}") from None
    feasible = ConstraintRange(_parse_end(low, -math.inf), _parse_end(high, math.inf))
    if feasible.low >= feasible.high or feasible == (-math.inf, math.inf):
        raise OptionError(f"`constraint_range` is {given!r}. {remedy}")
    return feasible


def _parse_end(end: Any, open_end: float) -> float:
    is_open = end is None or (isinstance(end, float) and end == open_end)
    return open_end if is_open else check_number("constraint_range", end)
