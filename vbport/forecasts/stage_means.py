"""The mean of each stage of a plan, from a model's average means over growing horizons."""

from collections.abc import Callable, Sequence

import numpy as np

from vbport.numerics.arrays import Floats


def shifts_from_averages(stages: Sequence[int], average_over: Callable[[int], Floats]) -> Floats:
    """Return each stage's mean less the first's (stages × assets).

    `average_over(n)` is the mean per period over the next n periods, and `stages` are numbers of periods.
    """
    totals = np.array([end * average_over(int(end)) for end in np.cumsum(stages)])
    means = np.diff(totals, axis=0, prepend=0.0) / np.array(stages)[:, None]
    return np.asarray(means - means[0])
