"""The level of one series' variance as it moves through time, from moving averages of its squares."""

import functools
import math
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel

# Four averages: of squares over a week, a month and half a year, and of the week's falls alone.
_HALF_LIVES_IN_YEARS = np.array([5, 25, 125, 5]) / 252
_LEAST_HALF_LIVES = np.array([1.5, 4.0, 12.0, 1.5])
# Their shares of the variance, by periods a year. The whole history's variance has the rest.
_SHARES = {12: (0.08, 0.18, 0.22, 0.15), 52: (0.08, 0.23, 0.27, 0.15), 252: (0.15, 0.25, 0.27, 0.15)}
_UNKNOWN_FREQUENCY = 52.0
_LARGEST_SQUARE = 25.0  # so that one wild period does not rule the months after it


class Level(NamedTuple):
    """Variances are multiples of the whole history's, and shocks are in its standard deviations."""

    rates: Floats  # how much of each average a period replaces
    shares: Floats
    averages: Floats

    def follow(self, shocks: Floats) -> tuple[Floats, "Level"]:
        """The variance of each shock, from those before it alone; and the level after the last."""
        averages = self.averages.copy()
        return _follow(shocks, self.rates, self.shares, averages), self._replace(averages=averages)

    def mean_variance(self, periods: int) -> float:
        """The variance a period that is expected over the next `periods`, as the averages return to 1."""
        excess = self.averages - 1
        if periods > 1:
            step = np.diag(1 - self.rates) + np.outer(self.rates, self.shares)
            faded = np.linalg.matrix_power(step, periods) @ excess
            excess = np.linalg.solve(np.eye(len(step)) - step, excess - faded) / periods
        return 1 + float(self.shares @ excess)


@functools.lru_cache(maxsize=16)
def usual_level(periods_per_year: float | None) -> Level:
    """The level before any shock."""
    frequency = periods_per_year or _UNKNOWN_FREQUENCY
    half_lives = np.maximum(_HALF_LIVES_IN_YEARS * frequency, _LEAST_HALF_LIVES)
    place, knots = math.log(frequency), np.log(list(_SHARES))
    shares = [np.interp(place, knots, column) for column in zip(*_SHARES.values(), strict=True)]
    return Level(1 - np.exp2(-1 / half_lives), np.array(shares), np.ones(len(shares)))


@kernel
def _follow(shocks: Floats, rates: Floats, shares: Floats, averages: Floats) -> Floats:
    """v_t = 1 + shares · (averages − 1) for each of `shocks` (n), moving `averages` (4) on after each.

    The last average takes twice the square of a fall, and 0 for a rise.
    """
    variances, last = np.empty(len(shocks)), len(averages) - 1
    for t in range(len(shocks)):
        square, variances[t] = min(shocks[t] ** 2, _LARGEST_SQUARE), 1.0
        for i in range(len(averages)):
            variances[t] += shares[i] * (averages[i] - 1.0)
            news = square if i < last else 2.0 * square * (shocks[t] < 0)
            averages[i] += rates[i] * (news - averages[i])
    return variances
