"""The Matérn 5/2 kernel with a linear trend: compiled covariance, marginal likelihood and prediction.

With r = √5 ‖(x − y) / lengthscales‖ and x, y measured from the centre of the cube,

    k(x, y) = amplitude (1 + r + r²/3) exp(−r) + trend (1 + x · y).

Training points come as `columns` (size × count), so that the inner loops run along the points.
"""

import math
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel
from vbport.numerics.lapack import cholesky, cholesky_solve, dot, invert_from_cholesky, solve_rows


class MaternKernel(NamedTuple):
    """The hyperparameters of the kernel k, and the training points that it is evaluated against."""

    columns: Floats  # size × count
    rates: Floats  # size: 5 / lengthscales²
    amplitude: float
    trend: float


class PosteriorFactors(NamedTuple):
    """The factors that prediction needs. K = LLᵀ is the training covariance, noise included."""

    factor: Floats  # count × count: L
    weights: Floats  # count: K⁻¹ (values − offset) / scale
    offset: float
    scale: float


@kernel
def _fill_row(point: Floats, matern: MaternKernel, row: Floats, radial_slope: Floats) -> None:
    """Set row[j] = k(point, xⱼ) for the first len(row) training points. `point` has `size` entries.

    `radial_slope`, as long as `row`, gets −2 ∂k/∂(r²) = amplitude (1 + r) exp(−r) / 3, from which every
    derivative follows.
    """
    columns, rates, amplitude, trend = matern
    count = len(row)
    for j in range(count):
        row[j] = 1.0
        radial_slope[j] = 0.0
    for i in range(len(point)):
        coordinate = point[i]
        rate = rates[i]
        column = columns[i]
        for j in range(count):
            radial_slope[j] += rate * (coordinate - column[j]) * (coordinate - column[j])
            row[j] += coordinate * column[j]
    for j in range(count):
        r = math.sqrt(radial_slope[j])
        exponential = amplitude * math.exp(-r)
        row[j] = exponential * (1.0 + r + radial_slope[j] / 3.0) + trend * row[j]
        radial_slope[j] = exponential * (1.0 + r) / 3.0


@kernel
def covariance(points: Floats, matern: MaternKernel, lower_only: bool) -> tuple[Floats, Floats]:
    """Return the kernel matrix of `points` (rows × size) with the training points, and its radial slope.

    Both are rows × count. With `lower_only`, only their lower triangles are filled.
    """
    count = matern.columns.shape[1]
    matrix = np.empty((len(points), count))
    radial_slope = np.empty((len(points), count))
    for k in range(len(points)):
        stop = k + 1 if lower_only else count
        _fill_row(points[k], matern, matrix[k, :stop], radial_slope[k, :stop])
    return matrix, radial_slope


@kernel
def negative_log_likelihood(
    points: Floats, matern: MaternKernel, targets: Floats, noise: float, gradient: Floats
) -> float:
    """Return the negative log marginal likelihood, and write its gradient to `gradient`.

        −log p(y) = ½ (yᵀK⁻¹y + log det K + count log 2π)        K = k(points, points) + noise I

    `points` (count × size) are the training points, and `targets` (count) is y. The gradient (size + 3) is
    with respect to the logs of the lengthscales, the amplitude, the trend and the noise.
    """
    count, size = points.shape
    columns, rates, _, trend = matern
    matrix, radial_slope = covariance(points, matern, True)
    for i in range(size + 3):
        gradient[i] = 0.0
    for k in range(count):
        matrix[k, k] += noise
    if not cholesky(matrix):
        return np.inf
    weights = cholesky_solve(matrix, targets)
    data_fit = dot(weights, targets)
    value = 0.5 * (data_fit + count * math.log(2.0 * math.pi))
    for k in range(count):
        value += math.log(matrix[k, k])
    invert_from_cholesky(matrix)
    # Each slope is half the sum of (K⁻¹ − ww') times the slope of K, and only the lower triangle is visited.
    for k in range(count):
        residual = matrix[k]
        scaled = radial_slope[k]
        total = 0.0
        for j in range(k):
            residual[j] -= weights[k] * weights[j]
            scaled[j] *= residual[j]
            total += residual[j]
        diagonal = 0.5 * (residual[k] - weights[k] * weights[k])
        gradient[size + 1] += trend * (total + diagonal * (1.0 + dot(points[k], points[k])))
        gradient[size + 2] += noise * diagonal
        for i in range(size):
            coordinate = points[k, i]
            column = columns[i]
            lengthscale_sum = 0.0
            trend_sum = 0.0
            for j in range(k):
                lengthscale_sum += scaled[j] * (coordinate - column[j]) * (coordinate - column[j])
                trend_sum += residual[j] * column[j]
            gradient[i] += rates[i] * lengthscale_sum
            gradient[size + 1] += trend * coordinate * trend_sum
    # Scaling all three variances scales K, and that slope has a closed form.
    gradient[size] = 0.5 * (count - data_fit) - gradient[size + 1] - gradient[size + 2]
    return value


@kernel
def predict(
    points: Floats, with_gradient: bool, matern: MaternKernel, factors: PosteriorFactors
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the posterior mean and standard deviation at `points` (rows × size) of the unit cube.

        mean = offset + scale kᵀ weights        sd = scale √(k(x, x) − ‖L⁻¹k‖²)        kⱼ = k(x, xⱼ)

    Their gradients follow, each rows × size if asked for, and 0 × size if not.
    """
    count, size = points.shape
    factor, weights, offset, scale = factors
    centred = np.empty((count, size))
    for k in range(count):
        for i in range(size):
            centred[k, i] = points[k, i] - 0.5
    cross, radial_slope = covariance(centred, matern, False)
    mean = np.empty(count)
    sd = np.empty(count)
    for k in range(count):
        mean[k] = offset + scale * dot(cross[k], weights)
    solve_rows(factor, cross, False)
    for k in range(count):
        variance = matern.amplitude + matern.trend * (1.0 + dot(centred[k], centred[k]))
        sd[k] = scale * math.sqrt(max(variance - dot(cross[k], cross[k]), 1e-15 * variance))
    rows = count if with_gradient else 0
    mean_gradient = np.empty((rows, size))
    sd_gradient = np.empty((rows, size))
    if with_gradient:
        solve_rows(factor, cross, True)
        _weighted_kernel_gradients(
            centred, matern, radial_slope, (weights, cross), (mean_gradient, sd_gradient)
        )
        for k in range(count):
            for i in range(size):
                mean_gradient[k, i] *= scale
                sd_gradient[k, i] = scale * scale * (matern.trend * centred[k, i] - sd_gradient[k, i]) / sd[k]
    return mean, sd, mean_gradient, sd_gradient


@kernel
def _weighted_kernel_gradients(
    points: Floats,
    matern: MaternKernel,
    radial_slope: Floats,
    coefficients: tuple[Floats, Floats],
    sums: tuple[Floats, Floats],
) -> None:
    """Compute Σⱼ cⱼ ∂k(x, xⱼ)/∂x at `points` (rows × size), for two sets of `coefficients` c.

    The first set (count) serves all points, and the second (rows × count) has a row for each. They fill the
    two `sums`, each rows × size. `radial_slope` (rows × count) is from `covariance`.
    """
    columns, rates, _, trend = matern
    shared, per_point = coefficients
    shared_sums, per_point_sums = sums
    for k in range(len(points)):
        point_slopes = radial_slope[k]
        point_coefficients = per_point[k]
        for i in range(len(rates)):
            coordinate = points[k, i]
            rate = rates[i]
            column = columns[i]
            shared_sum = 0.0
            per_point_sum = 0.0
            for j in range(len(shared)):
                slope = trend * column[j] - rate * point_slopes[j] * (coordinate - column[j])
                shared_sum += shared[j] * slope
                per_point_sum += point_coefficients[j] * slope
            shared_sums[k, i] = shared_sum
            per_point_sums[k, i] = per_point_sum
