"""Cells that were not seen: each row's missing part has a Gaussian factor, shared by rows with one pattern."""

from typing import NamedTuple

import numpy as np

from vbport.arrays import Bools, Floats, Ints
from vbport.inference.lapack import cholesky, invert_from_cholesky, multiply, solve_rows
from vbport.jit import kernel


class Gaps(NamedTuple):
    """The incomplete rows, in runs that share a pattern."""

    rows: Ints
    columns: Ints  # the assets that miss a cell somewhere
    starts: Ints  # where each run starts in `rows`, and then the end
    patterns: Bools  # runs × `columns`: True where missing


def find_gaps(missing: Bools) -> Gaps:
    columns = np.flatnonzero(missing.any(axis=0))
    rows = np.flatnonzero(missing.any(axis=1))
    cells = missing[rows][:, columns]
    order = np.lexsort(np.packbits(cells, axis=1).T) if len(rows) else rows
    rows, cells = rows[order], cells[order]
    starts = np.flatnonzero(np.append(len(rows) > 0, (cells[1:] != cells[:-1]).any(axis=1)))
    return Gaps(rows, columns, np.append(starts, len(rows)), np.ascontiguousarray(cells[starts]))


@kernel
def fill_gaps(
    noise: Floats,
    design: Floats,
    coefficients: Floats,
    weights: Floats,
    values: Floats,
    columns: Ints,
    starts: Ints,
    patterns: Bools,
) -> tuple[Floats, float]:
    """Overwrite the missing cells of `values`, the incomplete rows, with their conditional means.

    Return the weighted sums of their conditional covariances (over `columns`) and of the log determinants.
    The second is NaN if `noise` is not positive definite.
    """
    size, width = len(noise), len(columns)
    factor, precision, spread = noise.copy(), np.zeros((width, size)), np.zeros((width, width))
    if not cholesky(factor):
        return spread, np.nan
    for a in range(width):
        precision[a, columns[a]] = 1.0
    solve_rows(factor, precision, False)
    solve_rows(factor, precision, True)
    pull = multiply(values, precision, False, True)
    expected = multiply(design, multiply(coefficients, precision, False, True), False, False)
    hidden, log_determinant = np.empty(width, np.int64), 0.0
    for run in range(len(patterns)):
        count = 0
        for a in range(width):
            if patterns[run, a]:
                hidden[count] = a
                count += 1
        block, first, last = np.empty((count, count)), starts[run], starts[run + 1]
        for a in range(count):
            for b in range(a + 1):
                block[a, b] = precision[hidden[a], columns[hidden[b]]]
        if not cholesky(block):
            return spread, np.nan
        total, slopes = 0.0, np.empty((last - first, count))
        for t in range(first, last):
            total += weights[t]
            for a in range(count):
                slopes[t - first, a] = pull[t, hidden[a]] - expected[t, hidden[a]]
        for a in range(count):
            log_determinant -= 2.0 * total * np.log(block[a, a])
        invert_from_cholesky(block)
        # One Newton step from the old fill is exact, as the log density is quadratic.
        moves = multiply(slopes, block, False, False)
        for t in range(first, last):
            for a in range(count):
                values[t, columns[hidden[a]]] -= moves[t - first, a]
        for a in range(count):
            for b in range(count):
                spread[hidden[a], hidden[b]] += total * block[a, b]
    return spread, log_determinant
