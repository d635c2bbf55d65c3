"""The loss tail of a standardised return: a sample's quantiles, shrunk towards a skewed Student-t prior."""

import functools
import math
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.risk.tail import StandardStudentT

# Hansen's skewed Student-t whose quantiles are −2.75 at 1% and −1.62 at 5%, as in most portfolios.
_DOF = 5.1
_SKEW = -0.08
_PRIOR_ROWS = 250  # That prior weighs as much as a sample of this length.

_STUDENT = StandardStudentT(_DOF)
_UNIT_VARIANCE = math.sqrt(1 - 2 / _DOF)  # scales the Student-t to unit variance
_SHIFT = 4 * _SKEW * _UNIT_VARIANCE * float(_STUDENT.partial_loss(np.zeros(1))[0])  # Hansen's a
_SCALE = math.sqrt(1 + 3 * _SKEW**2 - _SHIFT**2)  # Hansen's b
_WIDTH = 1 - _SKEW  # of the lower side, which holds half this much of the probability


class TailShape(NamedTuple):
    """The lower half of the distribution of a return with mean 0 and variance 1."""

    residuals: Floats | None = None  # Ascending. With None the shape is Gaussian.

    def losses(self, tail: float, periods: int = 1) -> tuple[float, float]:
        """Return the VaR and the CVaR at probability `tail`, at most 0.5, for a sum of `periods` returns."""
        if self.residuals is None:
            return StandardStudentT(math.inf).losses(tail)
        rows = len(self.residuals)
        probabilities, prior_quantiles, shortfalls = _prior_order_statistics(rows)
        # Single periods say less of the shape of a sum.
        sample_weight = rows / (rows + _PRIOR_ROWS * periods)
        departures = (self.residuals[: len(probabilities)] - prior_quantiles) * sample_weight
        value_at_risk, cvar = (_to_skewed_loss(loss) for loss in _STUDENT.losses(tail / _WIDTH))
        # The CVaR integrates the quantiles, whose departures are linear between the prior's.
        departure_at_var = float(np.interp(-value_at_risk, prior_quantiles, departures))
        count = int(probabilities.searchsorted(tail))
        spans = min(count, len(prior_quantiles) - 1)
        widths = prior_quantiles[1 : spans + 1] - prior_quantiles[:spans]
        slopes = (departures[1 : spans + 1] - departures[:spans]) / widths
        # Integration by parts: each rise in the departure is missing from all the probability below it.
        capped = np.minimum(shortfalls[1 : spans + 1], tail * (cvar - value_at_risk))
        correction = slopes.dot(capped - shortfalls[:spans])
        return value_at_risk - departure_at_var, cvar - departure_at_var + float(correction) / tail


def skewed_quantiles(probabilities: Floats) -> Floats:
    """Return quantiles of the prior's skewed Student-t, on both sides. It has mean 0 and variance 1."""
    is_lower = probabilities < _WIDTH / 2
    widths = np.where(is_lower, _WIDTH, 2 - _WIDTH)
    student = _STUDENT.quantiles(0.5 + (probabilities - _WIDTH / 2) / widths)
    return np.asarray((widths * _UNIT_VARIANCE * student - _SHIFT) / _SCALE)


def _to_skewed_loss(loss: float) -> float:
    """Map a loss of the standard Student-t to the same loss of the prior's skewed distribution."""
    return (_WIDTH * _UNIT_VARIANCE * loss + _SHIFT) / _SCALE


@functools.lru_cache(maxsize=16)
def _prior_order_statistics(rows: int) -> tuple[Floats, Floats, Floats]:
    """Describe the lower half of `rows` sorted draws from the prior.

    Return the median probability of falling below each, the quantile at that probability, and the expected
    shortfall E[max(quantile − x, 0)] from it.
    """
    probabilities = (np.arange(1, rows // 2 + 2) - 1 / 3) / (rows + 1 / 3)
    quantiles = _STUDENT.quantiles(probabilities / _WIDTH)
    student_shortfalls = probabilities * quantiles + _WIDTH * _STUDENT.partial_loss(quantiles)
    shortfalls = _WIDTH * _UNIT_VARIANCE * student_shortfalls / _SCALE
    return probabilities, (_WIDTH * _UNIT_VARIANCE * quantiles - _SHIFT) / _SCALE, shortfalls
