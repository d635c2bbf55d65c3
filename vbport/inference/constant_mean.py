"""A fast solver for the mean-field fixed point of the default Gaussian-Wishart, whose mean is constant.

It reaches the fixed point of `meanfield.py` without an eigendecomposition. The only regressor is a constant,
and the prior covariance V of the mean is diagonal plus rank one. With n rows of mean ȳ (less the prior mean),
a tilt t (λ × weights) and N = n + 1, the noise covariance Σ solves

    (ν − 1) Σ = scatter + K + n eeᵀ + zzᵀ,  K = ((NV)⁻¹ + Σ⁻¹)⁻¹,  e = Σ (nV + Σ)⁻¹ (ȳ + Vt),  z = Σt.

In the code K is `parallel`, the parallel sum of NV and Σ, which is N × the posterior covariance of the mean.
e is `mean_residual`, the sample mean less the posterior mean, and z is `noise_tilt`.

K costs an inversion but moves Σ by only 1/ν of its own error, so it is refreshed two or three times.
Between refreshes the old inverse preconditions the solve for e, at O(d²) a step for d assets.
"""

from typing import NamedTuple

import numpy as np

from vbport.inference.problem import SufficientStatistics
from vbport.numerics.arrays import Floats
from vbport.numerics.jit import as_plain_tuple, kernel
from vbport.numerics.lapack import cholesky, cholesky_solve, dot, invert_from_cholesky, matvec

_MAX_STEPS = 60
# The relative error in Σ from an outdated K. On real panels it leaves the weights good to 1e-8 or better.
_TOLERANCE = 1e-8


class ConstantMeanProblem(NamedTuple):
    """The prior and the sufficient statistics of a Gaussian-Wishart model of d assets."""

    prior_mean: Floats  # d
    mean_cov_parts: Floats  # 2 × d: V = diag(parts[0]) + parts[1] parts[1]ᵀ
    offset: Floats  # ȳ (d): the sample mean less the prior mean
    scatter: Floats  # d × d: the prior's scatter plus the sample's, about its own mean
    n_rows: float  # n: the rows' total weight
    dof: float  # the prior's, plus n


class ParallelSum(NamedTuple):
    """The parallel sum of cV and Σ for some count c of rows, and the inverse that gives it. Both d × d."""

    inverse: Floats  # (cV + Σ)⁻¹
    value: Floats  # ((cV)⁻¹ + Σ⁻¹)⁻¹


class ConstantMeanFixedPoint:
    """The fixed point of a `ConstantMeanProblem`, updated in place as the tilt changes.

    After `update(tilt)`, `hessian` @ tilt − `reward` is the exact gradient of R over λ. `hessian` and
    `reward` are close to the predictive covariance and mean, but not equal to them.
    """

    def __init__(self, problem: ConstantMeanProblem) -> None:
        size = len(problem.offset)
        matrices = np.empty((4, size, size))
        vectors = np.empty((4, size))
        self.problem = problem
        self.hessian = matrices[3]
        self.reward = vectors[3]
        self.error = np.inf
        self._parallel = matrices[1]
        self._kernel_arguments = (as_plain_tuple(problem), matrices, vectors)

    def update(self, tilt: Floats) -> bool:
        """Move to the fixed point at `tilt`. Return False on failure, as near the limit of risk aversion."""
        self.error = _solve_at_tilt(*self._kernel_arguments, tilt, self.error)
        return self.error < np.inf

    @property
    def converged(self) -> bool:
        """Whether K is up to date to within the tolerance. If not, the next `update` refreshes it."""
        return self.error <= _TOLERANCE

    def noise(self) -> Floats:
        """Return the noise covariance Σ."""
        return self.hessian - self._parallel / (self.problem.n_rows + 1)


@kernel
def update_tilt(tilt: Floats, weights: Floats, benchmark: Floats, risk_aversion: float) -> float:
    """Write λ (weights − benchmark) to `tilt`, and return its largest change. NumPy is ten times slower."""
    change = 0.0
    for i in range(len(tilt)):
        previous = tilt[i]
        tilt[i] = risk_aversion * (weights[i] - benchmark[i])
        change = max(change, abs(tilt[i] - previous))
    return change


def constant_mean_predictive(problem: ConstantMeanProblem, noise: Floats) -> tuple[Floats, Floats]:
    """Return the predictive mean and covariance of the next period, given the noise covariance."""
    inverse = np.empty(noise.shape)
    parallel = np.empty(noise.shape)
    compute_parallel_sum(noise, problem.mean_cov_parts, problem.n_rows, inverse, parallel, False)
    mean_residual = noise @ (inverse @ problem.offset)
    return problem.prior_mean + problem.offset - mean_residual, noise + parallel / problem.n_rows


@kernel
def constant_mean_sweep(
    noise: Floats,
    shift: Floats,
    mean_cov_parts: Floats,
    parallel_sum: ParallelSum,
    statistics: SufficientStatistics,
    scatter: Floats,
    dof: float,
) -> Floats:
    """Make one sweep without the next period, from a `parallel_sum` for n rows that may be a little old.

    `noise` Σ and the prior's `scatter` are d × d, and `shift` (d) is the mean less its prior mean. Return
    (d + 1) × d: the new Σ = (scatter + K + the rows' scatter about m) / dof, and below it the new shift m,
    which is a preconditioned step towards nV (nV + Σ)⁻¹ ȳ.
    """
    inverse, parallel = parallel_sum
    _, gram, cross, response_gram, _ = statistics
    n_rows = gram[0, 0]
    size = len(shift)
    specific = mean_cov_parts[0]
    common = mean_cov_parts[1]
    total = cross[0]
    result = np.empty((size + 1, size))
    # solved = (nV)⁻¹ shift, by the Sherman-Morrison formula.
    solved = np.empty(size)
    for i in range(size):
        solved[i] = common[i] / specific[i]
    projection = dot(solved, shift) / (1.0 + dot(solved, common))
    for i in range(size):
        solved[i] = (shift[i] - projection * common[i]) / (n_rows * specific[i])
    residual = matvec(noise, solved)
    for i in range(size):
        residual[i] = total[i] / n_rows - shift[i] - residual[i]
    correction = matvec(inverse, residual)
    new_shift = result[size]
    projection = dot(common, correction)
    half_term = residual  # h, where the rows' scatter about m is YᵀY + mhᵀ + hmᵀ. It reuses the array.
    for i in range(size):
        new_shift[i] = shift[i] + n_rows * (specific[i] * correction[i] + projection * common[i])
        half_term[i] = 0.5 * n_rows * new_shift[i] - total[i]
    for i in range(size):
        shift_i = new_shift[i]
        half_term_i = half_term[i]
        for j in range(size):
            row_scatter = response_gram[i, j] + shift_i * half_term[j] + half_term_i * new_shift[j]
            result[i, j] = (scatter[i, j] + parallel[i, j] + row_scatter) / dof
    return result


@kernel
def compute_parallel_sum(
    noise: Floats, mean_cov_parts: Floats, count: float, inverse: Floats, parallel: Floats, approximate: bool
) -> bool:
    """Write (cV + Σ)⁻¹ to `inverse` and ((cV)⁻¹ + Σ⁻¹)⁻¹ to `parallel`, for c = `count` and Σ = `noise`.

    The second is cV − cV (cV + Σ)⁻¹ cV, which the form of V makes O(d²). If `approximate`, in a third of the
    time, `inverse` is left as a Cholesky factor, and is taken to be diagonal between V's two diagonal parts.
    Return False if cV + Σ is not positive definite.
    """
    size = len(noise)
    specific = mean_cov_parts[0]
    common = mean_cov_parts[1]
    for i in range(size):
        for j in range(i + 1):
            inverse[i, j] = noise[i, j] + count * common[i] * common[j]
        inverse[i, i] += count * specific[i]
    if not cholesky(inverse):
        return False
    if not approximate:
        invert_from_cholesky(inverse)
    # The terms with V's rank-one part add up to −(h commonᵀ + common hᵀ), and h overwrites `solved`.
    solved = cholesky_solve(inverse, common) if approximate else matvec(inverse, common)
    quadratic = dot(solved, common)
    half_term = solved
    for i in range(size):
        inner = specific[i] * solved[i] + 0.5 * quadratic * common[i]
        half_term[i] = count * (count * inner - 0.5 * common[i])
    for i in range(size):
        scale = count * count * specific[i]
        half_term_i = half_term[i]
        common_i = common[i]
        for j in range(size):
            specific_term = 0.0 if approximate else scale * inverse[i, j] * specific[j]
            parallel[i, j] = -specific_term - half_term_i * common[j] - common_i * half_term[j]
        diagonal_term = scale * specific[i] / inverse[i, i] ** 2 if approximate else 0.0
        parallel[i, i] += count * specific[i] - diagonal_term
    return True


@kernel
def _solve_at_tilt(
    problem: ConstantMeanProblem, matrices: Floats, vectors: Floats, tilt: Floats, error: float
) -> float:
    """Solve the module's fixed-point equation at `tilt` (d), starting from the last call's solution.

    `matrices` (4 × d × d) hold (NV + Σ)⁻¹, K and Σ as of the last refresh, and the Hessian Σ + K/N.
    `vectors` (4 × d) hold e, z, Σ⁻¹e and the mean that goes with that Hessian.

    `error` is what the last call returned: a bound on the relative error that the outdated K leaves in Σ,
    or infinity on failure. K is refreshed first if it exceeds the tolerance, and infinity starts afresh.
    """
    prior_mean, mean_cov_parts, offset, scatter, n_rows, dof = problem
    inverse = matrices[0]
    parallel = matrices[1]
    noise_at_refresh = matrices[2]
    hessian = matrices[3]
    mean_residual = vectors[0]
    noise_tilt = vectors[1]
    solved = vectors[2]
    reward = vectors[3]
    size = len(offset)
    specific = mean_cov_parts[0]
    common = mean_cov_parts[1]
    per_dof = 1.0 / dof
    first = error == np.inf
    if first:
        for i in range(size):
            mean_residual[i] = offset[i] * scatter[i, i] / (scatter[i, i] + dof * n_rows * specific[i])
            noise_tilt[i] = 0.0
            solved[i] = 0.0

    # Refresh K at the current Σ.
    if error > _TOLERANCE:
        for i in range(size):
            for j in range(size):
                if first:
                    entry = scatter[i, j] + n_rows * mean_residual[i] * mean_residual[j]
                    noise_at_refresh[i, j] = per_dof * entry
                else:
                    noise_at_refresh[i, j] = hessian[i, j] - parallel[i, j] / (n_rows + 1)
        if not compute_parallel_sum(noise_at_refresh, mean_cov_parts, n_rows + 1, inverse, parallel, first):
            return np.inf

    # Solve for e and z with K held fixed. Meanwhile `hessian` is Σ without its two terms of rank one.
    for i in range(size):
        for j in range(size):
            hessian[i, j] = per_dof * (scatter[i, j] + parallel[i, j])
    fixed_tilt = matvec(hessian, tilt)
    residual = np.empty(size)
    tolerance = 1e-10 if first else 1e-22  # The first pass only prepares a refresh, and needs few digits.
    converged = False
    for _ in range(_MAX_STEPS):
        projection = dot(common, tilt) - n_rows * dot(common, solved)
        for i in range(size):
            mean_residual[i] = (
                offset[i] + specific[i] * (tilt[i] - n_rows * solved[i]) + common[i] * projection
            )
        if converged:
            break
        # z = Σt is linear in z once t·z is known, and that solves a quadratic equation.
        e_dot_tilt = per_dof * n_rows * dot(mean_residual, tilt)
        discriminant = 1.0 - 4.0 * per_dof * (dot(fixed_tilt, tilt) + e_dot_tilt * dot(mean_residual, tilt))
        if not discriminant > 0.5:
            return np.inf
        for i in range(size):
            linear_part = fixed_tilt[i] + e_dot_tilt * mean_residual[i]
            noise_tilt[i] = linear_part * 2.0 / (1.0 + np.sqrt(discriminant))
        product = matvec(hessian, solved)
        e_weight = per_dof * n_rows * dot(mean_residual, solved)
        z_weight = per_dof * dot(noise_tilt, solved)
        for i in range(size):
            residual[i] = mean_residual[i] * (1.0 - e_weight) - product[i] - z_weight * noise_tilt[i]
        correction = cholesky_solve(inverse, residual) if first else matvec(inverse, residual)
        for i in range(size):
            solved[i] += correction[i]
        converged = dot(correction, residual) <= tolerance * (abs(dot(mean_residual, solved)) + 1.0 / n_rows)
    if not converged:
        return np.inf

    # Assemble the Hessian and the reward, and measure how far Σ has drifted since the refresh.
    drift = 0.0
    scales = np.empty(size)
    parallel_tilt = matvec(parallel, tilt)
    for i in range(size):
        scales[i] = 1.0 / noise_at_refresh[i, i]
        reward[i] = prior_mean[i] + offset[i] - mean_residual[i] + parallel_tilt[i] / (n_rows + 1)
    for i in range(size):
        e_weight = per_dof * n_rows * mean_residual[i]
        z_weight = per_dof * noise_tilt[i]
        row_drift = 0.0
        for j in range(size):
            entry = hessian[i, j] + e_weight * mean_residual[j] + z_weight * noise_tilt[j]
            row_drift += (entry - noise_at_refresh[i, j]) ** 2 * scales[j]
            hessian[i, j] = entry + parallel[i, j] / (n_rows + 1)
        drift += row_drift * scales[i]
    return max(per_dof * np.sqrt(drift), 2 * _TOLERANCE if first else 0.0)
