"""Compiled kernels for one sweep of mean-field coordinate ascent, which all models share.

Everything here is whitened, so that the coefficients are standard normal a priori. With the regressors
rotated to be orthogonal and the assets rotated to the principal axes of the noise covariance, they are also
independent a posteriori. A sweep then costs O(d³ + kd²), and no Kronecker product is formed.

There are d assets and k regressors, and D_ij = 1 / (g_i + s_j). docs/method.md has the formulas.
"""

from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel
from vbport.numerics.lapack import eigen_rows, matvec, multiply

_ROUNDING = 1e-14


class WhitenedStatistics(NamedTuple):
    """The sufficient statistics, whitened, with the regressors rotated so that XᵀX + xxᵀ = diag(g)."""

    gram_diagonal: Floats  # g (k)
    regressor: Floats  # x (k): the next period's, or 0 without one
    cross: Floats  # XᵀY (k × d)
    scatter: Floats  # YᵀY (d × d), plus the prior's scatter where the noise covariance is unknown


class State(NamedTuple):
    """An iterate of coordinate ascent: a whitened noise covariance, and the predictive on its axes."""

    axes: Floats  # Pᵀ (d × d): each row is an eigenvector
    variances: Floats  # s (d): the eigenvalues
    cross: Floats  # C = XᵀYP (k × d)
    predictive_mean: Floats  # μ (d)
    predictive_variances: Floats  # d
    noise: Floats  # P diag(s) Pᵀ


@kernel
def diagonalise(
    noise: Floats, statistics: WhitenedStatistics
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Eigendecompose the noise covariance (d × d), and return all the fields of its `State` but the last.

    With the leverage h_j = Σ_i x_i² D_ij, the predictive mean is Σ_i x_i C_ij D_ij / (1 − h_j), and the
    predictive variance is s_j / (1 − h_j).
    """
    gram_diagonal, regressor, cross, _ = statistics
    axes = noise.copy()
    variances = eigen_rows(axes)
    size = len(variances)
    rotated_cross = multiply(cross, axes, False, True)
    mean = np.zeros(size)
    leverage = np.zeros(size)
    for j in range(size):
        variances[j] = max(variances[j], 1e-17 * variances[size - 1])
    for i in range(len(gram_diagonal)):
        for j in range(size):
            weight = regressor[i] / (gram_diagonal[i] + variances[j])
            mean[j] += weight * rotated_cross[i, j]
            leverage[j] += weight * regressor[i]
    predictive_variances = np.empty(size)
    for j in range(size):
        denominator = max(1.0 - leverage[j], 1e-16)
        mean[j] /= denominator
        predictive_variances[j] = variances[j] / denominator
    return axes, variances, rotated_cross, mean, predictive_variances


@kernel
def update_parameters(
    statistics: WhitenedStatistics,
    state: State,
    tilted_mean: Floats,
    ahead: float,
    dof: float,
    accelerate: bool,
) -> tuple[Floats, Floats, Floats, float]:
    """Update q(B) and q(Λ), given the mean m (d) of q(y). `ahead` is 1 with a next period, else 0.

    q(B) has means (C + xmᵀ) ∘ D, and the noise covariance becomes the expected scatter over `dof`. Return:

    - the new noise covariance (d × d);
    - the coefficients (k × d) and the expected scatter (d × d), both on the old axes;
    - the old noise covariance's distance from a fixed point, relative to itself.
    """
    gram_diagonal, regressor, _, data_scatter = statistics
    axes, variances, cross, _, _, _ = state
    n_regressors, size = cross.shape
    coefficients = np.empty((n_regressors, size))
    half_term = np.empty((n_regressors, size))  # H, where BᵀXᵀXB − BᵀXᵀY − YᵀXB = HᵀB + BᵀH
    effective_parameters = np.zeros(size)
    derivative = np.zeros(size)  # of s_j × effective_parameters[j], in s_j
    for i in range(n_regressors):
        for j in range(size):
            inverse = 1.0 / (gram_diagonal[i] + variances[j])
            target = cross[i, j] + regressor[i] * tilted_mean[j]
            coefficients[i, j] = target * inverse
            half_term[i, j] = 0.5 * gram_diagonal[i] * target * inverse - target
            effective_parameters[j] += gram_diagonal[i] * inverse
            derivative[j] += (gram_diagonal[i] * inverse) ** 2
    fit_term = multiply(half_term, coefficients, True, False)
    scatter = multiply(axes, multiply(data_scatter, axes, False, True), False, False)
    largest = 0.0
    steps = np.empty(size)
    for j in range(size):
        largest = max(largest, scatter[j, j])
        # Newton's step for the terms that grow with the noise covariance itself.
        steps[j] = 1.0 / np.sqrt(max(dof - ahead - derivative[j], 0.02 * dof) if accelerate else dof)
    next_noise = np.empty((size, size))
    change = 0.0
    for j in range(size):
        scatter[j, j] += (ahead + effective_parameters[j]) * variances[j]
        for m in range(j + 1):
            entry = scatter[j, m] + fit_term[j, m] + fit_term[m, j] + tilted_mean[j] * tilted_mean[m]
            scatter[j, m] = scatter[m, j] = entry
            excess = entry - (dof * variances[j] if m == j else 0.0)
            next_noise[j, m] = next_noise[m, j] = steps[j] * steps[m] * excess
            beyond_rounding = abs(excess) - _ROUNDING * largest
            change = max(change, beyond_rounding * steps[j] * steps[m] / np.sqrt(variances[j] * variances[m]))
        next_noise[j, j] += variances[j]
    next_noise = multiply(axes, multiply(next_noise, axes, False, False), True, False)
    return next_noise, coefficients, scatter, change


@kernel
def update_next_return(state: State, tilt: Floats) -> tuple[Floats, float, float]:
    """Update q(y), the next period's return, which the utility tilts by `tilt` (d: λ × weights).

    With u the tilt on the state's axes, return q(y)'s mean m = μ − predictive variances ∘ u, the tilt's
    expected return u·m, and its noise variance s·u².
    """
    axes, variances, _, mean, predictive_variances, _ = state
    rotated_tilt = matvec(axes, tilt)
    tilted_mean = np.empty(len(rotated_tilt))
    tilt_return = 0.0
    tilt_variance = 0.0
    for j in range(len(rotated_tilt)):
        tilted_mean[j] = mean[j] - predictive_variances[j] * rotated_tilt[j]
        tilt_return += rotated_tilt[j] * tilted_mean[j]
        tilt_variance += variances[j] * rotated_tilt[j] ** 2
    return tilted_mean, tilt_return, tilt_variance
