"""The range that a constraint's value must lie in, and the band just inside its limit."""

import math
from typing import Any, NamedTuple

import numpy as np

from vbport.arrays import Floats
from vbport.errors import OptionError
from vbport.options import check_number


class Limits(NamedTuple):
    """Both ends are allowed, and one may be infinite."""

    low: float
    high: float

    def hold(self, levels: Any) -> Any:
        return (self.low <= levels) & (levels <= self.high)

    def violation(self, levels: Any) -> Any:
        """The distance outside the range, which is negative inside it."""
        return np.maximum(self.low - levels, levels - self.high)

    def band(self, share: float, usual_levels: Floats) -> "Limits":
        """The strip inside a one-sided limit, as wide as `share` of it. Two limits are their own band.

        A limit near 0 has no size to speak of, so the spread of the usual levels stands in for it.
        """
        if math.isfinite(self.low) and math.isfinite(self.high):
            return self
        limit = self.low if math.isfinite(self.low) else self.high
        width = share * (max(abs(limit), float(np.nanstd(usual_levels))) or math.inf)
        return Limits(limit, limit + width) if limit == self.low else Limits(limit - width, limit)

    def for_json(self) -> list[float | None]:
        return [end if math.isfinite(end) else None for end in self]

    def describe(self) -> str:
        if math.isfinite(self.low) and math.isfinite(self.high):
            return f"from {self.low:g} to {self.high:g}"
        return f"of at least {self.low:g}" if math.isfinite(self.low) else f"of at most {self.high:g}"


def parse_limits(given: Any) -> Limits:
    """Read (low, high), where an open end is None or infinite."""
    remedy = "Give (low, high) with low below high, and None for an open end: (0, None) means at least 0."
    try:
        low, high = given
    except (TypeError, ValueError):
        raise OptionError(f"`constraint_range` is {given!r}. {remedy}") from None
    limits = Limits(_parse_end(low, -math.inf), _parse_end(high, math.inf))
    if limits.low >= limits.high or limits == (-math.inf, math.inf):
        raise OptionError(f"`constraint_range` is {given!r}. {remedy}")
    return limits


def _parse_end(end: Any, open_end: float) -> float:
    is_open = end is None or (isinstance(end, float) and end == open_end)
    return open_end if is_open else check_number("constraint_range", end)
