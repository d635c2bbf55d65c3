"""Imputation of missing returns by their Gaussian conditional distribution, given the rest of their row.

In shapes there are d assets, k regressors, r incomplete rows and g incomplete assets.
"""

from typing import NamedTuple

import numpy as np

from vbport.inference.problem import SufficientStatistics
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.jit import kernel
from vbport.numerics.lapack import cholesky, multiply, solve_rows

_BATCH = 128  # rows


class MissingPatterns(NamedTuple):
    """The incomplete rows, in groups within which the pattern of missing values is monotone.

    Each row of a group misses the first few assets of the group's order, so a group needs one factorisation.
    Late listings make a single group; otherwise each pattern makes its own.
    """

    rows: Ints
    columns: Ints  # the assets that miss a value somewhere
    n_missing: Ints  # how many values each of `rows` misses; the first of a group misses most
    starts: Ints  # where each group starts in `rows`, and then the end
    orders: Ints  # groups × positions in `columns`


class IncompleteRows(NamedTuple):
    """The data of the rows with missing values, in the order of `MissingPatterns.rows`."""

    design: Floats  # r × k
    values: Floats  # r × d, with the latest imputation
    weights: Floats  # r


def find_missing_patterns(missing: Bools) -> MissingPatterns:
    """Group the incomplete rows of a mask (rows × assets, True where missing) by their pattern."""
    column_counts = missing.sum(axis=0)
    n_missing = missing.sum(axis=1)
    columns = np.argsort(-column_counts)[: np.count_nonzero(column_counts)]
    rows = np.argsort(-n_missing)[: np.count_nonzero(n_missing)]
    mask = missing[:, columns][rows]
    if (mask[:, 1:] > mask[:, :-1]).any():  # not monotone
        order = np.lexsort(np.packbits(mask, axis=1).T)
        rows = rows[order]
        mask = mask[order]
        starts = np.flatnonzero(np.append(True, (mask[1:] != mask[:-1]).any(axis=1)))
    else:
        starts = np.arange(min(len(rows), 1))
    orders = np.ascontiguousarray(np.argsort(~mask[starts], axis=1, kind="stable"))
    return MissingPatterns(rows, columns, n_missing[rows], np.append(starts, len(rows)), orders)


@kernel
def impute(
    noise: Floats, coefficients: Floats, rows: IncompleteRows, patterns: MissingPatterns
) -> tuple[Floats, float]:
    """Overwrite the missing values of `rows.values` with their conditional means.

    With Λ the inverse of `noise` (d × d) and B the `coefficients` (k × d), a row's missing part M moves by
    −(Λ_MM)⁻¹ (Λ (y − Bᵀx))_M, and has covariance (Λ_MM)⁻¹. Return the weighted sums of those covariances
    (g × g) and of their log determinants. The second is NaN if `noise` is not positive definite.
    """
    design, values, weights = rows
    _, columns, n_missing, starts, orders = patterns
    precision = np.zeros((len(columns), len(noise)))
    missing_cov = np.zeros((len(columns), len(columns)))
    if not _rows_of_inverse(noise, columns, precision):
        return missing_cov, np.nan
    # Λy and ΛBᵀx, for the incomplete assets.
    scaled_values = np.empty((len(values), len(columns)))
    for top in range(0, len(values), _BATCH):
        # In a single group later rows miss fewer values, and need less of the product.
        needed = n_missing[top] if len(orders) == 1 else len(columns)
        batch = multiply(values[top : top + _BATCH], precision[:needed], False, True)
        for t in range(len(batch)):
            for a in range(needed):
                scaled_values[top + t, a] = batch[t, a]
    scaled_means = multiply(design, multiply(coefficients, precision, False, True), False, False)
    log_determinant = 0.0
    for group in range(len(orders)):
        first = starts[group]
        last = starts[group + 1]
        order = orders[group]
        count = n_missing[first]
        block = np.empty((count, count))
        root = np.zeros((count, count))
        for a in range(count):
            root[a, a] = 1.0
            for b in range(a + 1):
                block[a, b] = precision[order[a], columns[order[b]]]
        if not cholesky(block):
            return missing_cov, np.nan
        # The first rows of L⁻¹ are the root of the inverse for a row that misses the first assets.
        solve_rows(block, root, True)
        gradients = np.zeros((last - first, count))
        total_weights = np.zeros(count)
        for t in range(first, last):
            for a in range(n_missing[t]):
                gradients[t - first, a] = scaled_values[t, order[a]] - scaled_means[t, order[a]]
                total_weights[a] += weights[t]
        steps = multiply(gradients, root, False, True)
        for t in range(first, last):
            for a in range(n_missing[t], count):
                steps[t - first, a] = 0.0
        # One Newton step from the old imputation is exact, as the log density is quadratic.
        moves = multiply(steps, root, False, False)
        for t in range(first, last):
            for a in range(n_missing[t]):
                values[t, columns[order[a]]] -= moves[t - first, a]
        for a in range(count):
            log_determinant -= 2.0 * total_weights[a] * np.log(block[a, a])
            for b in range(count):
                root[a, b] *= np.sqrt(total_weights[a])
        covariance = multiply(root, root, True, False)
        for a in range(count):
            for b in range(count):
                missing_cov[order[a], order[b]] += covariance[a, b]
    return missing_cov, log_determinant


@kernel
def _rows_of_inverse(matrix: Floats, rows: Ints, inverse: Floats) -> bool:
    """Write matrix⁻¹[rows] (g × d) to `inverse`. Return False if `matrix` is not positive definite.

    Those rows are factored last, which spares a whole solve.
    """
    size = len(matrix)
    width = len(rows)
    order = np.empty(size, np.int64)
    wanted = np.zeros(size, np.bool_)
    n_others = 0
    for a in range(width):
        order[size - width + a] = rows[a]
        wanted[rows[a]] = True
    for i in range(size):
        if not wanted[i]:
            order[n_others] = i
            n_others += 1
    factor = np.empty((size, size))
    for i in range(size):
        source = matrix[order[i]]
        for j in range(i + 1):
            factor[i, j] = source[order[j]]
    if not cholesky(factor):
        return False
    corner = np.empty((width, width))
    corner_inverse = np.zeros((width, width))
    solved = np.zeros((width, size))
    for a in range(width):
        corner_inverse[a, a] = 1.0
        for b in range(a + 1):
            corner[a, b] = factor[n_others + a, n_others + b]
    solve_rows(corner, corner_inverse, False)
    for a in range(width):
        for b in range(width):
            solved[a, n_others + b] = corner_inverse[a, b]
    solve_rows(factor, solved, True)
    for a in range(width):
        for i in range(size):
            inverse[a, order[i]] = solved[a, i]
    return True


@kernel
def update_statistics(
    rows: IncompleteRows,
    columns: Ints,
    missing_cov: Floats,
    complete_sums: Floats,
    statistics: SufficientStatistics,
) -> None:
    """Update `statistics` in place after an imputation, for the incomplete assets `columns` (g).

    They become XᵀWY, and YᵀWY + `missing_cov` (g × g). `complete_sums`, g × (d + k), is the complete rows'
    part of YᵀWY and then of YᵀWX.
    """
    design, values, weights = rows
    _, _, cross, response_gram, _ = statistics
    size = values.shape[1]
    width = len(columns)
    weighted = np.empty((len(values), width))
    for t in range(len(values)):
        for a in range(width):
            weighted[t, a] = weights[t] * values[t, columns[a]]
    gram_rows = multiply(weighted, values, True, False)
    cross_rows = multiply(weighted, design, True, False)
    for a in range(width):
        for b in range(width):
            gram_rows[a, columns[b]] += missing_cov[a, b]
        for j in range(size):
            response_gram[columns[a], j] = complete_sums[a, j] + gram_rows[a, j]
        for i in range(len(cross)):
            cross[i, columns[a]] = complete_sums[a, size + i] + cross_rows[a, i]
    for j in range(size):
        for a in range(width):
            response_gram[j, columns[a]] = response_gram[columns[a], j]
