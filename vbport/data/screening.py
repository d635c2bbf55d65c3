"""A quick screen of the returns, which names the columns that the data-quality checks should look at.

It runs in every fit, so it is one kernel. It errs towards suspicion: `jumps.py` and `asynchrony.py` decide.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.jit import kernel

_CLIP = 3.0  # mean absolute returns, so that a few wild rows make no correlation
_MIN_ROWS = 20
_MIN_AUTOCORRELATION = 0.3
_MIN_LAGGED_CORRELATION = 0.15
_MIN_ZERO_SHARE = 0.12  # just under one day a week


class SuspectColumns(NamedTuple):
    """For each check, a mask of the columns that may fail it."""

    jumping: Bools  # has a move as large as a split
    smoothed: Bools  # follows its own last return
    lagging: Bools  # follows the last return of the average asset
    leading: Bools  # is followed by the average asset
    idle: Bools  # is often exactly zero


def screen_columns(values: Floats, lowest: Floats, highest: Floats, mean_size: Floats) -> tuple[bool, Bools]:
    """Return whether any column of `values` (rows × assets) is suspect, and the masks of `SuspectColumns`.

    The other arguments are each column's minimum, maximum and mean absolute value.
    """
    # Each asset's returns lie together here, in single precision, so that the kernel's sums vectorise.
    scores = np.empty(values.shape[::-1], np.float32)
    return _screen(values, lowest, highest, mean_size, scores)


@kernel
def _screen(
    values: Floats, lowest: Floats, highest: Floats, mean_size: Floats, scores: NDArray[np.float32]
) -> tuple[bool, Bools]:
    """Compute `screen_columns`, with `scores` (assets × rows) as room for the clipped, scaled returns."""
    rows, size = values.shape
    zero = np.float32(0.0)
    clip = np.float32(_CLIP)
    market = np.zeros(rows, np.float32)
    counts = np.empty(size)
    masks = np.zeros((5, size), np.bool_)
    for j in range(size):
        column = scores[j]
        for t in range(rows):
            column[t] = values[t, j]
        scale = np.float32(1.0 / max(mean_size[j], 1e-30))
        count = zero
        zeros = zero
        for t in range(rows):
            score = column[t] * scale
            count += np.float32(1.0) if score == score else zero
            zeros += np.float32(1.0) if score == zero else zero
            score = score if score == score else zero
            score = score if score < clip else clip
            score = score if score > -clip else -clip
            column[t] = score
            market[t] += score
        counts[j] = count
        masks[4, j] = count >= _MIN_ROWS and _MIN_ZERO_SHARE * count <= zeros < count

    market_sum = zero
    for t in range(rows):
        market_sum += market[t]
    market_mean = market_sum / np.float32(rows)
    market_squares = zero
    for t in range(rows):
        market[t] -= market_mean
        market_squares += market[t] * market[t]

    # In standard errors: beyond the largest that chance gives among so many columns.
    significant = 1.0 + math.sqrt(2.0 * math.log(size + 1.0))
    is_suspect = False
    for j in range(size):
        column = scores[j]
        total = column[rows - 1]
        squares = total * total
        own_lag = zero
        lag = zero
        lead = zero
        for t in range(rows - 1):
            total += column[t]
            squares += column[t] * column[t]
            own_lag += column[t + 1] * column[t]
            lag += column[t + 1] * market[t]
            lead += column[t] * market[t + 1]
        count = counts[j]
        if count >= _MIN_ROWS:
            from_mean = total * total / count
            variation = max(squares - from_mean, 0.0)
            chance = significant / math.sqrt(count)
            masks[1, j] = own_lag - from_mean > max(_MIN_AUTOCORRELATION, chance) * variation
            spread = math.sqrt(variation * market_squares * count / rows)
            limit = max(_MIN_LAGGED_CORRELATION, chance) * spread
            masks[2, j] = size > 1 and lag > limit
            masks[3, j] = size > 1 and lead > limit
        if lowest[j] < -0.3 or highest[j] > 0.79:
            masks[0, j] = _may_jump(values, j)
        for check in range(5):
            is_suspect |= masks[check, j]
    return is_suspect, masks


@kernel
def _may_jump(values: Floats, column: int) -> bool:
    """Return whether the column nearly halves or doubles, or falls by a third, far beyond its usual move."""
    limit = 0.0  # for the usual move
    for t in range(len(values)):
        value = values[t, column]
        if value < -0.44 or value > 0.79:
            limit = max(limit, abs(math.log(max(1.0 + value, 1e-12))) / 7)
        elif -0.351 < value < -0.316:
            limit = max(limit, 0.018)
    moving = 0
    large = 0
    for t in range(len(values)):
        move = abs(values[t, column])
        moving += 1 if move > 0 else 0
        large += 1 if move > limit else 0
    return limit > 0 and 2 * (large - 1) <= moving
