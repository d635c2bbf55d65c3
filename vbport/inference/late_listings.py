"""A fast fit of the default model's missing values where they are monotone, as with late listings.

It reaches the fixed point of `latent.py` in two or three steps where that takes twenty. Given the parallel
sum K of `constant_mean.py`, the mean maximises the profile likelihood of `monotone.py` times its prior, and
the noise covariance Σ follows in closed form. K moves Σ by only 1/ν of its own error.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular

from vbport.inference.anderson import Anderson
from vbport.inference.constant_mean import ParallelSum, compute_parallel_sum
from vbport.inference.monotone import MonotoneSample, ProfileLikelihood
from vbport.inference.problem import Completion, RegressionProblem, SufficientStatistics
from vbport.numerics.arrays import Bools, Floats, Ints

_MIN_ASSETS = 160  # With fewer, the general iteration's compiled steps are quicker.
_MAX_REFRESHES = 10
_MAX_MEAN_STEPS = 100


def complete_late_listings(problem: RegressionProblem, tolerance: float) -> Completion | None:
    """Return the expected complete data, or None if this method does not apply or does not converge."""
    if problem.mean_cov_parts is None or problem.tail_dof < math.inf or len(problem.scatter) < _MIN_ASSETS:
        return None
    observed = ~np.isnan(problem.residuals)
    counts = observed.sum(axis=0)
    rows = np.argsort(-observed.sum(axis=1), kind="stable")
    is_monotone = np.array_equal(observed[rows], np.arange(len(rows))[:, None] < counts)
    if not is_monotone or not counts.all():
        return None
    fit = _LateListingFit(problem, problem.mean_cov_parts, rows, counts)
    noise_guess = problem.scatter / problem.dof if problem.noise_guess is None else problem.noise_guess
    try:
        return fit.solve(noise_guess, tolerance)
    except np.linalg.LinAlgError:
        return None


class _LateListingFit:
    """The fixed-point iteration, with the rows and the assets sorted as `MonotoneSample` needs them.

    `counts` are the assets' numbers of rows. `mean` is the constant 1, then the mean less the prior mean.
    """

    def __init__(self, problem: RegressionProblem, mean_cov_parts: Floats, rows: Ints, counts: Ints) -> None:
        self.problem = problem
        self.rows = rows
        self.assets = np.argsort(-counts, kind="stable")
        size = len(counts)
        counts = np.append(len(rows), counts[self.assets])
        self.weights = problem.row_weights[rows]
        self.values = np.ones((len(rows), 1 + size))
        self.values[:, 1:] = problem.residuals[rows].take(self.assets, axis=1)
        self.late = slice(int(np.count_nonzero(counts == len(rows))), None)
        self.missing: Bools = np.arange(len(rows))[:, None] >= counts[self.late]
        self.values[:, self.late][self.missing] = 0.0
        self.sample = MonotoneSample(self.values, self.weights, counts)
        self.n_rows = float(self.sample.n_rows[0])
        self.mean_cov_parts = mean_cov_parts.take(self.assets, axis=1)
        self.mean = np.eye(1, 1 + size)[0]

    def solve(self, noise_guess: Floats, tolerance: float) -> Completion | None:
        """Refresh K until doing so could change no entry of Σ by more than `tolerance`, relative to it."""
        dof = self.problem.dof
        prior_scatter = _reorder(self.problem.scatter, self.assets)
        noise = _reorder(noise_guess, self.assets)
        parallel_sum = ParallelSum(np.empty(noise.shape), np.empty(noise.shape))
        scatter = np.zeros((len(self.mean), len(self.mean)))
        for _ in range(_MAX_REFRESHES):
            if not compute_parallel_sum(noise, self.mean_cov_parts, self.n_rows, *parallel_sum, False):
                return None
            np.add(prior_scatter, parallel_sum.value, out=scatter[1:, 1:])
            likelihood = ProfileLikelihood(self.sample, scatter, dof)
            scales = noise.diagonal() ** -0.5
            if not self._solve_mean(likelihood, parallel_sum.value, scales, tolerance):
                return None
            whitening = likelihood.whitening(self.mean)
            noise_at_refresh = noise
            noise = _covariance(likelihood.complete_covariance(self.mean), whitening[:, 1:])
            drift = (np.abs(noise - noise_at_refresh) * scales).max(axis=1) * scales
            if drift.max() <= dof * tolerance:
                return self._impute(whitening, noise)
        return None

    def _solve_mean(
        self, likelihood: ProfileLikelihood, parallel: Floats, scales: Floats, tolerance: float
    ) -> bool:
        """Move `mean` to the posterior mean, and return whether it converged.

        Each step is the gradient of the log posterior, times the mean's covariance K / n.
        """
        specific, common = self.mean_cov_parts
        # The prior's V⁻¹ is diag(1 / specific) less the outer product of this, by Sherman-Morrison.
        downdate = common / specific / math.sqrt(1 + common @ (common / specific))
        mean = self.mean[1:]
        anderson = Anderson(scales)
        for _ in range(_MAX_MEAN_STEPS):
            gradient = likelihood.gradient(self.mean)[1:] - mean / specific + downdate * (downdate @ mean)
            mean[:], change = anderson.propose(mean, mean + parallel @ gradient / self.n_rows)
            if change <= tolerance:
                return True
        return False

    def _impute(self, whitening: Floats, noise: Floats) -> Completion:
        """Return the expected complete data, in the problem's own order of rows and assets."""
        values = self.values
        late = self.late
        complete = slice(late.start)
        root = _inverse(whitening[:, late])
        # A missing value's standardised residual has mean 0 and variance 1.
        from_complete = values[:, complete] @ whitening[:, complete].T
        residuals = np.where(self.missing, 0.0, from_complete + values[:, late] @ whitening[:, late].T)
        np.copyto(values[:, late], (residuals - from_complete) @ root.T, where=self.missing)
        missing_rows = self.weights @ self.missing
        late_gram = (values[:, late].T * self.weights) @ values
        late_gram[:, late] += (root * missing_rows) @ root.T
        gram = np.block([[self.sample.complete_gram, late_gram[:, complete].T], [late_gram]])
        entropy = missing_rows @ (np.log(root.diagonal()) + 0.5 * (1 + math.log(2 * math.pi)))
        positions = np.argsort(self.assets)
        statistics = SufficientStatistics(
            n_rows=self.n_rows,
            gram=np.full((1, 1), self.n_rows),
            cross=gram[0, 1 + positions][None],
            response_gram=_reorder(gram, 1 + positions),
            latent_elbo=float(entropy),
        )
        imputed = self.problem.residuals.copy()
        imputed[np.ix_(self.rows, self.assets[late.start - 1 :])] = values[:, late]
        return Completion(statistics, imputed, self.problem.row_weights, _reorder(noise, positions))


def _covariance(complete: Floats, whitening: Floats) -> Floats:
    """Return Σ, from the complete assets' block and the late assets' rows of the triangular root of Σ⁻¹."""
    root = _inverse(whitening[:, len(complete) :])
    slopes = -root @ whitening[:, : len(complete)]
    cross = slopes @ complete
    return np.block([[complete, cross.T], [cross, cross @ slopes.T + root @ root.T]])


def _inverse(lower: Floats) -> Floats:
    """Return the inverse of a lower triangular matrix."""
    return np.asarray(solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False))


def _reorder(matrix: Floats, order: Ints) -> Floats:
    """Return a square matrix with its rows and its columns in this order."""
    return matrix[order].take(order, axis=1)
