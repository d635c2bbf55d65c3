"""The Gibbs sampler's draws from each full conditional distribution.

The noise covariance Σ is held as a lower triangular `precision_root` F, with FᵀF = Σ⁻¹, and as a
`noise_root` R, with RᵀR = Σ. Both are d × d, for d assets. The `design` X is n × k, the `values` Y are n × d,
and the `coefficients` B are k × d, each row N(0, V) a priori. XᵀX is diagonal, with entries `gram_diagonal`
g (k), and `cross` is C = XᵀY (k × d).
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vbport.inference.gibbs.rows import GibbsData
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.jit import kernel
from vbport.numerics.lapack import (
    cholesky,
    cholesky_solve,
    column_gram,
    dot,
    eigen_rows,
    multiply,
    solve_rows,
)

_METROPOLIS_STEPS = 6


class GibbsSettings(NamedTuple):
    """The prior and the next period's regressor, in the order and rotation of `GibbsData`."""

    col_cov: Floats  # V
    col_root: Floats  # its Cholesky factor
    inverse_col_root: Floats
    dof: float
    scatter: Floats
    tail_dof: float  # κ
    has_latent_rows: bool
    regressor: Floats
    order: Ints


@kernel
def draw_latent_variables(
    rows: GibbsData,
    settings: GibbsSettings,
    coefficients: Floats,
    precision_root: Floats,
    generator: Generator,
) -> tuple[Floats, Floats, float]:
    """Draw each row's Student-t scale given its observed values, then its missing values.

    The scale is Gamma(weight × (κ + values observed) / 2, rate (κ − 2 + δ) / 2), where δ is the squared
    Mahalanobis distance of the observed errors. The missing part M is normal, of precision scale × (FᵀF)_MM.
    Return X and Y, each row times the root of its scale, and the sum of the scales.
    """
    size = len(precision_root)
    tail_dof = settings.tail_dof
    design = np.empty(rows.design.shape)
    values = multiply(rows.design, coefficients, False, False)
    errors = np.empty(values.shape)
    missing = np.empty(size, np.int64)
    for run in range(len(rows.patterns)):
        for t in range(rows.run_starts[run], rows.run_starts[run + 1]):
            for j in range(size):
                errors[t, j] = 0.0 if rows.patterns[run, j] else rows.values[t, j] - values[t, j]
                values[t, j] += errors[t, j]
    precision = column_gram(precision_root)
    total_scale = 0.0
    scaled_errors = multiply(errors, precision, False, False)
    for run in range(len(rows.patterns)):
        first = rows.run_starts[run]
        last = rows.run_starts[run + 1]
        count = 0
        for j in range(size):
            if rows.patterns[run, j]:
                missing[count] = j
                count += 1
        factor = np.empty((count, count))
        moves = np.empty((last - first, count))
        for a in range(count):
            for b in range(a + 1):
                factor[a, b] = precision[missing[a], missing[b]]
            for t in range(first, last):
                moves[t - first, a] = scaled_errors[t, missing[a]]
        _factorise(factor)
        solve_rows(factor, moves, False)
        for t in range(first, last):
            move = moves[t - first]
            root = 1.0
            if tail_dof < np.inf:
                distance = dot(errors[t], scaled_errors[t]) - dot(move, move)
                shape = 0.5 * rows.weights[t] * (tail_dof + size - count)
                root = np.sqrt(2.0 * generator.standard_gamma(shape) / (tail_dof - 2.0 + distance))
                total_scale += root * root
            for i in range(len(coefficients)):
                design[t, i] = root * rows.design[t, i]
            for j in range(size):
                values[t, j] *= root
            for a in range(count):
                move[a] = rows.damping[t] * generator.standard_normal() - root * move[a]
        solve_rows(factor, moves, True)
        for t in range(first, last):
            for a in range(count):
                values[t, missing[a]] += moves[t - first, a]
    return design, values, total_scale


@kernel
def draw_coefficients_by_row(
    settings: GibbsSettings,
    gram_diagonal: Floats,
    cross: Floats,
    noise_root: Floats,
    noise: Floats,
    generator: Generator,
) -> Floats:
    """Draw the coefficients B a row at a time, by correcting a prior draw b (Matheron's rule).

    Row i is b + V (g_i V + Σ)⁻¹ (C_i − g_i b − √g_i ε), with ε ~ N(0, Σ).
    """
    n_regressors, size = cross.shape
    coefficients = multiply(_normals(n_regressors, size, generator), settings.col_root, False, True)
    discrepancies = multiply(_normals(n_regressors, size, generator), noise_root, False, False)
    factor = np.empty((size, size))
    for i in range(n_regressors):
        gram_entry = max(gram_diagonal[i], 0.0)
        for a in range(size):
            discrepancies[i, a] = (
                cross[i, a] - gram_entry * coefficients[i, a] - np.sqrt(gram_entry) * discrepancies[i, a]
            )
            for b in range(a + 1):
                factor[a, b] = gram_entry * settings.col_cov[a, b] + noise[a, b]
        _factorise(factor)
        solved = cholesky_solve(factor, discrepancies[i])
        for a in range(size):
            coefficients[i, a] += dot(settings.col_cov[a], solved)
    return coefficients


@kernel
def draw_coefficients_by_eigen(
    settings: GibbsSettings, gram_diagonal: Floats, cross: Floats, noise_root: Floats, generator: Generator
) -> Floats:
    """Draw the coefficients B all at once, on the axes where V is the identity and Σ is diag(s).

    There B_ij is N(C_ij / (g_i + s_j), s_j / (g_i + s_j)).
    """
    axes = column_gram(multiply(noise_root, settings.inverse_col_root, False, True))
    variances = eigen_rows(axes)
    entries = multiply(cross, multiply(axes, settings.inverse_col_root, False, False), False, True)
    for i in range(len(entries)):
        for j in range(len(variances)):
            variance = abs(variances[j])
            total = max(gram_diagonal[i], 0.0) + variance
            entries[i, j] = entries[i, j] / total + np.sqrt(variance / total) * generator.standard_normal()
    return multiply(entries, multiply(axes, settings.col_root, False, True), False, False)


@kernel
def draw_precision_root(
    rows: GibbsData,
    settings: GibbsSettings,
    design: Floats,
    values: Floats,
    coefficients: Floats,
    generator: Generator,
) -> Floats:
    """Draw the root F of the noise precision, by Bartlett's decomposition.

    Row j regresses asset j on those before it, over the rows that are deep enough to hold it. On complete
    rows FᵀF is Wishart(dof + n, (scatter + EᵀE)⁻¹), with E = Y − XB.
    """
    errors = multiply(design, coefficients, False, False)
    size = errors.shape[1]
    for t in range(len(errors)):
        for j in range(size):
            errors[t, j] -= values[t, j]
    scatter = settings.scatter.copy()
    precision_root = np.zeros((size, size))
    for tier in range(len(rows.dofs)):
        depth = rows.depths[tier]
        next_depth = rows.depths[tier + 1]
        squares = column_gram(errors[rows.tier_starts[tier] : rows.tier_starts[tier + 1]])
        factor = np.empty((depth, depth))
        block = np.zeros((depth - next_depth, depth))
        for a in range(depth):
            for b in range(a + 1):
                scatter[a, b] += squares[a, b] + rows.fixed_scatter[tier, a, b]
                factor[a, b] = scatter[a, b]
        _factorise(factor)
        for a in range(next_depth, depth):
            for b in range(a):
                block[a - next_depth, b] = generator.standard_normal()
            shape = 0.5 * (rows.dofs[tier] - size + a + 1)
            block[a - next_depth, a] = np.sqrt(2.0 * generator.standard_gamma(shape))
        solve_rows(factor, block, True)
        for a in range(next_depth, depth):
            for b in range(a + 1):
                precision_root[a, b] = block[a - next_depth, b]
    return precision_root


@kernel
def rescale_jointly(
    rows: GibbsData, settings: GibbsSettings, precision_root: Floats, total_scale: float, generator: Generator
) -> None:
    """Multiply the noise covariance and every row's scale by one factor, drawn by Metropolis steps.

    The likelihood does not depend on that factor, so the conditional draws alone would mix slowly in it.
    Its logarithm u has log density (scales_shape − prior_shape) u − scales_rate eᵘ − prior_rate e⁻ᵘ.
    F is changed in place.
    """
    size = len(precision_root)
    weight = 0.0
    trace = 0.0
    for t in range(len(rows.weights)):
        weight += rows.weights[t]
    product = multiply(precision_root, settings.scatter, False, False)
    for a in range(size):
        trace += dot(product[a], precision_root[a])
    scales_shape = 0.5 * weight * settings.tail_dof
    prior_shape = 0.5 * size * settings.dof
    scales_rate = 0.5 * (settings.tail_dof - 2.0) * total_scale
    prior_rate = 0.5 * trace
    log_factor = 0.0
    log_density = -scales_rate - prior_rate
    for _ in range(_METROPOLIS_STEPS):
        trial = log_factor + 2.4 * generator.standard_normal() / np.sqrt(scales_shape + prior_shape)
        trial_density = (
            (scales_shape - prior_shape) * trial - scales_rate * np.exp(trial) - prior_rate * np.exp(-trial)
        )
        if np.log(generator.random()) < trial_density - log_density:
            log_factor = trial
            log_density = trial_density
    for a in range(size):
        for b in range(a + 1):
            precision_root[a, b] *= np.exp(-0.5 * log_factor)


@kernel
def _normals(rows: int, columns: int, generator: Generator) -> Floats:
    """Draw independent standard normals, rows × columns."""
    values = np.empty((rows, columns))
    for i in range(rows):
        for j in range(columns):
            values[i, j] = generator.standard_normal()
    return values


@kernel
def _factorise(matrix: Floats) -> None:
    """Factorise `matrix` (d × d) in place by Cholesky. A failure leaves NaN, which is reported at the end."""
    if not cholesky(matrix):
        matrix[0, 0] = np.nan
