"""The gain in log evidence from adding a block of regressors, as a function of their prior scale.

The noise covariance is held fixed, which makes the gain that of d independent ridge regressions.
"""

import math
from typing import NamedTuple

import numpy as np

from vbport.inference.posterior import VariationalPosterior
from vbport.inference.problem import RegressionProblem
from vbport.numerics.arrays import Floats
from vbport.numerics.jit import as_plain_tuple, kernel

_STEPS_PER_DOUBLING = 4


class BlockStatistics(NamedTuple):
    """The sufficient statistics of a block of k regressors, rotated to be orthogonal, for d assets."""

    gram_diagonal: Floats  # k: their squared norms
    intercept_cross: Floats  # k: their inner products with the intercept
    cross: Floats  # k × d: their inner products with the residuals


class BlockEvidence:
    """The evidence for new blocks of regressors, from the residuals of a fitted regression.

    The residuals keep the intercept's part, since the intercept is fitted again with each block.
    """

    def __init__(self, problem: RegressionProblem, posterior: VariationalPosterior) -> None:
        completion = posterior.completion
        self.root_weights = np.sqrt(completion.precisions)[:, None]
        self.intercept = problem.design[:, 0] * self.root_weights[:, 0]
        fitted = problem.design[:, 1:] @ posterior.coefficients[1:]
        self.residuals = self.root_weights * (completion.residuals - fitted)
        self.set_noise(posterior)

    def set_noise(self, posterior: VariationalPosterior) -> None:
        """Hold the noise covariance at that of `posterior`."""
        self.variances = posterior.axis_variances
        self.to_axes = np.linalg.inv(posterior.loadings)
        self.residual_sums = self.intercept @ self.residuals @ self.to_axes

    def block_statistics(self, block: Floats) -> BlockStatistics:
        """Compute the statistics of `block` (rows × regressors), through its smaller Gram matrix."""
        block = block * self.root_weights
        if block.shape[1] <= len(block):
            eigenvalues, rotation = np.linalg.eigh(block.T @ block)
            intercept_cross = self.intercept @ block @ rotation
            cross = rotation.T @ (block.T @ self.residuals)
            return BlockStatistics(np.maximum(eigenvalues, 0.0), intercept_cross, cross)
        eigenvalues, rotation = np.linalg.eigh(block @ block.T)
        eigenvalues = np.maximum(eigenvalues, 0.0)
        block = rotation * np.sqrt(eigenvalues)
        return BlockStatistics(eigenvalues, self.intercept @ block, block.T @ self.residuals)

    def best_scale(self, block: BlockStatistics, scale: float | None) -> tuple[float, float]:
        """Return the gain in log evidence and its prior scale: the best on a grid, or `scale` if given."""
        gram_diagonal = block.gram_diagonal
        n_rows = float(self.intercept @ self.intercept)
        on_axes = as_plain_tuple(block._replace(cross=block.cross @ self.to_axes))
        if scale is not None:
            scales = np.array([scale])
        elif not gram_diagonal.max() > 0:
            return 0.0, 0.0
        else:
            # From a signal far below the smallest noise variance, to one far above the largest.
            lowest = math.floor(0.5 * math.log2(1e-3 * self.variances.min() / gram_diagonal.max()))
            highest = math.ceil(0.5 * math.log2(1e2 * self.variances.max() * n_rows / gram_diagonal.sum()))
            coarse = np.exp2(np.arange(lowest, max(highest, lowest) + 1))
            coarse_gains = _evidence_gains(on_axes, self.variances, self.residual_sums, n_rows, coarse)
            steps = np.arange(1 - _STEPS_PER_DOUBLING, _STEPS_PER_DOUBLING) / _STEPS_PER_DOUBLING
            scales = coarse[coarse_gains.argmax()] * np.exp2(steps)
        gains = _evidence_gains(on_axes, self.variances, self.residual_sums, n_rows, scales)
        return float(gains.max()), float(scales[gains.argmax()])


@kernel
def _evidence_gains(
    block: BlockStatistics, variances: Floats, residual_sums: Floats, n_rows: float, scales: Floats
) -> Floats:
    """Compute the gain in log evidence at each of `scales`, with `block.cross` on the d axes of the noise.

    Axis j is a ridge regression, with the intercept u integrated out last. For the block X at scale a, the
    gain is log N(y; 0, s I + uuᵀ + a² XXᵀ) − log N(y; 0, s I + uuᵀ), summed over the axes. s is
    `variances[j]`, uᵀy is `residual_sums[j]` and uᵀu is `n_rows`.
    """
    gram_diagonal, intercept_cross, cross = block
    size = len(variances)
    gains = np.empty(len(scales))
    block_fit = np.empty(size)
    log_det = np.empty(size)
    det = np.empty(size)  # the factors of the determinant that are not yet in `log_det`
    rows_left = np.empty(size)  # uᵀu and uᵀy, less what the block explains
    sums_left = np.empty(size)
    for g in range(len(scales)):
        prior_variance = scales[g] ** 2
        for j in range(size):
            block_fit[j] = 0.0
            log_det[j] = 0.0
            det[j] = 1.0
            rows_left[j] = n_rows
            sums_left[j] = residual_sums[j]
        for i in range(len(gram_diagonal)):
            for j in range(size):
                total = prior_variance * gram_diagonal[i] + variances[j]
                shrinkage = prior_variance / total
                block_fit[j] += shrinkage * cross[i, j] ** 2
                rows_left[j] -= shrinkage * intercept_cross[i] ** 2
                sums_left[j] -= shrinkage * intercept_cross[i] * cross[i, j]
                det[j] *= total / variances[j]
            if i % 8 == 7:  # Logarithms are slow, and eight factors do not overflow.
                for j in range(size):
                    log_det[j] += np.log(det[j])
                    det[j] = 1.0
        gains[g] = 0.0
        for j in range(size):
            before = variances[j] + n_rows
            after = variances[j] + max(rows_left[j], 0.0)
            explained = block_fit[j] + sums_left[j] ** 2 / after - residual_sums[j] ** 2 / before
            gains[g] += 0.5 * (explained / variances[j] - log_det[j] - np.log(det[j] * after / before))
    return gains
