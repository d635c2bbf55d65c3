"""The loss tail of a standardised return that is given by equally likely draws."""

import math
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.risk.tail import StandardStudentT

_STEPS = 512  # of the grid across one period's draws, on which a sum is convolved
_GAUSSIAN_PERIODS = 2000  # A sum of more periods is taken as Gaussian.


class DrawnShape(NamedTuple):
    """The distribution of a return with mean 0 and variance 1, as draws. Periods are independent."""

    residuals: Floats  # ascending

    def losses(self, tail: float, periods: int = 1) -> tuple[float, float]:
        """Return the VaR and the CVaR at probability `tail`, for a standardised sum of `periods` returns."""
        if periods > _GAUSSIAN_PERIODS:
            return StandardStudentT(math.inf).losses(tail)
        if periods == 1:
            outcomes = self.residuals
            probabilities = np.full(len(outcomes), 1 / len(outcomes))
        else:
            outcomes, probabilities = self._distribution_of_sum(periods)
        cumulative = probabilities.cumsum()
        in_tail = np.clip(tail - (cumulative - probabilities), 0.0, probabilities)
        last = cumulative.searchsorted(tail * (1 - 1e-9))
        return -float(outcomes[last]), -float(in_tail @ outcomes) / tail

    def _distribution_of_sum(self, periods: int) -> tuple[Floats, Floats]:
        """Return the ascending outcomes of the sum over √periods, and their probabilities."""
        lowest = self.residuals[0]
        step = (self.residuals[-1] - lowest) / _STEPS
        positions = (self.residuals - lowest) / step
        below = np.minimum(positions.astype(np.int64), _STEPS - 1)
        # Each draw is shared between its two neighbours on the grid, which keeps the mean.
        upper_shares = positions - below
        counts = np.bincount(below, 1 - upper_shares, _STEPS + 1) + np.bincount(below + 1, upper_shares)
        size = periods * _STEPS + 1
        padded = 1 << size.bit_length()
        spectrum = np.fft.rfft(counts / len(positions), padded)
        probabilities = np.maximum(np.fft.irfft(spectrum**periods, padded)[:size], 0.0)
        return (periods * lowest + step * np.arange(size)) / math.sqrt(periods), probabilities
