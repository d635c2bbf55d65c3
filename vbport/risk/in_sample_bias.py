"""The in-sample bias (optimism) of an optimised portfolio's past volatility, by cross-validation."""

import math
from collections.abc import Sequence

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel


def estimate_in_sample_bias(returns: Floats, folds: Sequence[tuple[slice, Floats]]) -> float:
    """Estimate the factor, at least 1, by which a portfolio's in-sample `returns` understate its volatility.

    Each fold is a held-out block of rows, and the return in every row of the portfolio refitted without it.
    A refit is first scaled to the portfolio's risk on the rows that both saw, so that its holding more or
    less cash does not count as bias.
    """
    out_of_sample = in_sample = 0.0
    for block, refit_returns in folds:
        fit_out, fit_in, refit_out, refit_in = _split_sums_of_squares(
            returns, refit_returns, block.start, block.stop
        )
        if refit_in > 1e-12 * fit_in:
            out_of_sample += refit_out * fit_in / refit_in
            in_sample += fit_out
    if not out_of_sample > in_sample > 0:
        return 1.0
    # The bias is inversely proportional to the rows, of which the fit had more than a refit.
    training_share = 1 - (block.stop - block.start) / len(returns)
    return 1 + training_share * (math.sqrt(out_of_sample / in_sample) - 1)


def partial_in_sample_bias(bias: float, returns: Floats, optimised: Floats) -> float:
    """Return the in-sample bias of a portfolio that partly follows an `optimised` one, given its `bias`.

    Only the share of variance that the optimised returns explain is biased.
    """
    observed = ~np.isnan(returns + optimised)
    if bias == 1 or observed.sum() < 3:
        return 1.0
    (variance, covariance), (_, optimised_variance) = np.cov(returns[observed], optimised[observed])
    if not variance * optimised_variance > 0:
        return 1.0
    r_squared = covariance**2 / (variance * optimised_variance)
    return math.sqrt(1 + r_squared * (bias**2 - 1))


@kernel
def _split_sums_of_squares(
    first: Floats, second: Floats, start: int, stop: int
) -> tuple[float, float, float, float]:
    """Return two series' sums of squares about their means, inside and outside rows `start` to `stop`.

    The order is the first's inside and outside, then the second's. Rows where either is NaN are left out.
    All are 0 if that leaves under half as many rows outside as inside, too few to compare the two by.
    """
    count = 1e-300
    first_sum = 0.0
    second_sum = 0.0
    for t in range(len(first)):
        if not math.isnan(first[t] + second[t]):
            count += 1
            first_sum += first[t]
            second_sum += second[t]
    sums = np.zeros(4)
    counts = np.zeros(2)
    for t in range(len(first)):
        if not math.isnan(first[t] + second[t]):
            part = 0 if start <= t < stop else 1
            counts[part] += 1
            sums[part] += (first[t] - first_sum / count) ** 2
            sums[2 + part] += (second[t] - second_sum / count) ** 2
    if 2 * counts[1] < counts[0]:
        return 0.0, 0.0, 0.0, 0.0
    return sums[0], sums[1], sums[2], sums[3]
