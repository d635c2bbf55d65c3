"""How far a fitted portfolio's past understates its risk, from the returns of refits that missed a block."""

import math
from collections.abc import Sequence

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel


def measure_optimism(past: Floats, folds: Sequence[tuple[slice, Floats]]) -> float:
    """The factor, at least 1, on the volatility of `past`. A fold is its block, and its return in every row.

    Each refit is first brought to the portfolio's risk on the rows that both saw, so that its choosing
    more or less cash does not count as optimism.
    """
    refitted = fitted = 0.0
    for block, returns in folds:
        own_out, own_in, refit_out, refit_in = _squares(past, returns, block.start, block.stop)
        if refit_in > 1e-12 * own_in:
            refitted, fitted = refitted + refit_out * own_in / refit_in, fitted + own_out
    if not refitted > fitted > 0:
        return 1.0
    # Optimism falls in proportion to the rows, of which the fit had more than a refit.
    return 1 + (1 - (block.stop - block.start) / len(past)) * (math.sqrt(refitted / fitted) - 1)


def share_optimism(optimism: float, past: Floats, chosen: Floats) -> float:
    """The optimism of a portfolio that only partly follows the `chosen` one, whose own is given."""
    both = ~np.isnan(past + chosen)
    if optimism == 1 or both.sum() < 3:
        return 1.0
    (own, shared), (_, other) = np.cov(past[both], chosen[both])
    return math.sqrt(1 + shared**2 / (own * other) * (optimism**2 - 1)) if own * other > 0 else 1.0


@kernel
def _squares(first: Floats, second: Floats, start: int, stop: int) -> tuple[float, float, float, float]:
    """Each series' (n) squares about its mean, summed from `start` to `stop` and over the other rows.

    Rows in which either is NaN are left out.
    """
    count, first_sum, second_sum = 1e-300, 0.0, 0.0
    for t in range(len(first)):
        if not math.isnan(first[t] + second[t]):
            count, first_sum, second_sum = count + 1, first_sum + first[t], second_sum + second[t]
    sums = np.zeros(4)
    for t in range(len(first)):
        if not math.isnan(first[t] + second[t]):
            part = 0 if start <= t < stop else 1
            sums[part] += (first[t] - first_sum / count) ** 2
            sums[2 + part] += (second[t] - second_sum / count) ** 2
    return sums[0], sums[1], sums[2], sums[3]
