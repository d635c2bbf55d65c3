"""The lower half of a standardised return's distribution: a typical one, moved towards a sample's."""

import functools
import math
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.risk.tail import Noise

# Hansen's skewed Student-t whose quantiles are −2.75 at 1% and −1.62 at 5%, as in most portfolios.
_DOF, _SKEW = 5.1, -0.08
_TYPICAL_ROWS = 250  # It weighs as much as a sample of this length.

_STUDENT = Noise(_DOF)
_UNIT = math.sqrt(1 - 2 / _DOF)
_SHIFT = 4 * _SKEW * _UNIT * float(_STUDENT.loss_below(np.zeros(1))[0])
_SPREAD = math.sqrt(1 + 3 * _SKEW**2 - _SHIFT**2)
_WIDTH = 1 - _SKEW  # of the lower side, which holds half this much of the probability


class Shape(NamedTuple):
    residuals: Floats | None = None  # Ascending. With None the shape is Gaussian.

    def losses(self, tail: float, periods: int = 1) -> tuple[float, float]:
        """The loss that is passed with probability `tail`, at most 0.5, and the mean loss beyond it."""
        if self.residuals is None:
            return Noise(math.inf).losses(tail)
        rows = len(self.residuals)
        chances, typical, shortfalls = _typical_sample(rows)
        # Single periods say less of the shape of a sum.
        departures = (self.residuals[: len(chances)] - typical) * (rows / (rows + _TYPICAL_ROWS * periods))
        edge, beyond = (_from_student(loss) for loss in _STUDENT.losses(tail / _WIDTH))
        # The mean loss integrates the quantiles, whose departures are linear between the typical ones.
        at_edge, count = float(np.interp(-edge, typical, departures)), int(chances.searchsorted(tail))
        spans = min(count, len(typical) - 1)
        slopes = (departures[1 : spans + 1] - departures[:spans]) / (typical[1 : spans + 1] - typical[:spans])
        # By parts: each rise in the departure is missing from all the probability below it.
        missing = slopes.dot(
            np.minimum(shortfalls[1 : spans + 1], tail * (beyond - edge)) - shortfalls[:spans]
        )
        return edge - at_edge, beyond - at_edge + float(missing) / tail


def _from_student(loss: float) -> float:
    return (_WIDTH * _UNIT * loss + _SHIFT) / _SPREAD


@functools.lru_cache(maxsize=16)
def _typical_sample(rows: int) -> tuple[Floats, Floats, Floats]:
    """For the lower half of `rows` sorted draws: the chance of falling below each, its typical quantile,
    and the expected shortfall from that quantile.
    """
    chances = (np.arange(1, rows // 2 + 2) - 1 / 3) / (rows + 1 / 3)
    levels = _STUDENT.quantiles(chances / _WIDTH)
    shortfalls = _WIDTH * _UNIT * (chances * levels + _WIDTH * _STUDENT.loss_below(levels)) / _SPREAD
    return chances, (_WIDTH * _UNIT * levels - _SHIFT) / _SPREAD, shortfalls
