"""Backtests of a value at risk: Kupiec's test of coverage, and Christoffersen's of independence."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from vbport.numerics.arrays import Bools


class CoverageTest(NamedTuple):
    """The result of a likelihood-ratio test with one degree of freedom. NaN with too few periods."""

    statistic: float
    p_value: float


def kupiec(breaches: Bools, tail: float) -> CoverageTest:
    """Run Kupiec's proportion-of-failures test: that each period is breached with probability `tail`."""
    hits = int(np.count_nonzero(breaches))
    misses = len(breaches) - hits
    if not len(breaches):
        return CoverageTest(np.nan, np.nan)
    return _likelihood_ratio_test(
        _max_log_likelihood(hits, misses) - xlogy(hits, tail) - xlogy(misses, 1 - tail)
    )


def christoffersen(breaches: Bools) -> CoverageTest:
    """Run Christoffersen's test of independence: that a breach is no more or less likely after another."""
    flags = np.asarray(breaches, dtype=bool)
    if len(flags) < 2:
        return CoverageTest(np.nan, np.nan)
    states = flags.astype(np.int64)
    # counts[a, b] is the number of transitions from state a to state b.
    counts = np.bincount(2 * states[:-1] + states[1:], minlength=4).reshape(2, 2)
    markov = _max_log_likelihood(*counts[0]) + _max_log_likelihood(*counts[1])
    return _likelihood_ratio_test(markov - _max_log_likelihood(*counts.sum(axis=0)))


def _max_log_likelihood(first: int, second: int) -> float:
    """Return the maximum Bernoulli log likelihood of two outcomes with these counts."""
    return float(xlogy(first, first) + xlogy(second, second) - xlogy(first + second, first + second))


def _likelihood_ratio_test(log_ratio: float) -> CoverageTest:
    """Return the chi-squared statistic and p-value of a log likelihood ratio."""
    statistic = max(2 * float(log_ratio), 0.0)
    return CoverageTest(statistic, float(chdtrc(1, statistic)))
