"""Time-varying volatility of one series, from exponentially weighted moving averages of its squares."""

import functools
import math
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel

# Four averages: of squares over a week, a month and half a year, and of the week's negative returns alone.
_HALF_LIVES_IN_YEARS = np.array([5, 25, 125, 5]) / 252
_MIN_HALF_LIVES = np.array([1.5, 4.0, 12.0, 1.5])
# Their shares of the variance, by periods a year. The whole history's variance has the rest.
_SHARES = {12: (0.08, 0.18, 0.22, 0.15), 52: (0.08, 0.23, 0.27, 0.15), 252: (0.15, 0.25, 0.27, 0.15)}
_UNKNOWN_FREQUENCY = 52.0
_MAX_SQUARE = 25.0  # so that one outlier does not dominate the months after it


class VarianceFilter(NamedTuple):
    """A GARCH-like variance filter: a weighted sum of moving averages of squared shocks, and their state.

    Variances are multiples of the whole history's, and shocks are in its standard deviations.
    """

    rates: Floats  # how much of each average a period replaces
    shares: Floats  # each average's weight in the variance
    averages: Floats

    def run(self, shocks: Floats) -> tuple[Floats, "VarianceFilter"]:
        """Return the variance of each shock given those before it, and the filter after the last."""
        averages = self.averages.copy()
        return _run_filter(shocks, self.rates, self.shares, averages), self._replace(averages=averages)

    def mean_variance(self, periods: int) -> float:
        """Return the expected variance per period over the next `periods`, as the averages revert to 1."""
        excess = self.averages - 1
        if periods > 1:
            transition = np.diag(1 - self.rates) + np.outer(self.rates, self.shares)
            decayed = np.linalg.matrix_power(transition, periods) @ excess
            excess = np.linalg.solve(np.eye(len(transition)) - transition, excess - decayed) / periods
        return 1 + float(self.shares @ excess)


@functools.lru_cache(maxsize=16)
def initial_filter(periods_per_year: float | None) -> VarianceFilter:
    """Return the filter for this frequency of data before any shock, at the long-run variance."""
    frequency = periods_per_year or _UNKNOWN_FREQUENCY
    half_lives = np.maximum(_HALF_LIVES_IN_YEARS * frequency, _MIN_HALF_LIVES)
    position = math.log(frequency)
    knots = np.log(list(_SHARES))
    shares = [np.interp(position, knots, column) for column in zip(*_SHARES.values(), strict=True)]
    return VarianceFilter(1 - np.exp2(-1 / half_lives), np.array(shares), np.ones(len(shares)))


@kernel
def _run_filter(shocks: Floats, rates: Floats, shares: Floats, averages: Floats) -> Floats:
    """Compute v_t = 1 + shares · (averages − 1) for each of `shocks` (n), updating `averages` (4) in place.

    The last average takes twice the square of a negative shock, and 0 for a positive one.
    """
    variances = np.empty(len(shocks))
    last = len(averages) - 1
    for t in range(len(shocks)):
        square = min(shocks[t] ** 2, _MAX_SQUARE)
        downside_square = 2.0 * square if shocks[t] < 0 else 0.0
        variances[t] = 1.0
        for i in range(len(averages)):
            variances[t] += shares[i] * (averages[i] - 1.0)
            observation = square if i < last else downside_square
            averages[i] += rates[i] * (observation - averages[i])
    return variances
