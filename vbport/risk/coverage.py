"""Whether a value at risk was breached as often as it said, and at independent times."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from vbport.numerics.arrays import Bools


class Verdict(NamedTuple):
    """A likelihood ratio, which is chi-squared with one degree of freedom. NaN with too few periods."""

    statistic: float
    p_value: float


def kupiec(breaches: Bools, tail: float) -> Verdict:
    """Kupiec's test that each period is breached with probability `tail`."""
    hits = int(np.count_nonzero(breaches))
    misses = len(breaches) - hits
    if not len(breaches):
        return Verdict(np.nan, np.nan)
    return _verdict(_best_fit(hits, misses) - xlogy(hits, tail) - xlogy(misses, 1 - tail))


def christoffersen(breaches: Bools) -> Verdict:
    """Christoffersen's test of independence: that a breach is no more or less likely after another."""
    flags = np.asarray(breaches, dtype=bool)
    if len(flags) < 2:
        return Verdict(np.nan, np.nan)
    counts = np.bincount(2 * flags[:-1] + flags[1:], minlength=4).reshape(2, 2)
    return _verdict(_best_fit(*counts[0]) + _best_fit(*counts[1]) - _best_fit(*counts.sum(axis=0)))


def _best_fit(first: int, second: int) -> float:
    """The highest log likelihood of two outcomes with these counts."""
    return float(xlogy(first, first) + xlogy(second, second) - xlogy(first + second, first + second))


def _verdict(gain: float) -> Verdict:
    statistic = max(2 * float(gain), 0.0)
    return Verdict(statistic, float(chdtrc(1, statistic)))
