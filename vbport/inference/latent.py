"""Variational inference for the rows' latent variables: missing values, and the scales of Student-t noise.

They are fitted without the next period. The result is the expected sufficient statistics of complete data.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import digamma, gammaln

from vbport.inference.anderson import Anderson
from vbport.inference.constant_mean import (
    ConstantMeanProblem,
    ParallelSum,
    compute_parallel_sum,
    constant_mean_sweep,
)
from vbport.inference.late_listings import complete_late_listings
from vbport.inference.meanfield import MeanField
from vbport.inference.missing import IncompleteRows, find_missing_patterns, impute, update_statistics
from vbport.inference.problem import (
    Completion,
    RegressionProblem,
    SufficientStatistics,
    sufficient_statistics,
)
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.jit import as_plain_tuple
from vbport.numerics.lapack import cholesky, invert_from_cholesky

_MAX_ITERATIONS = 1000


def complete(problem: RegressionProblem, tolerance: float = 1e-8) -> Completion:
    """Fit the rows' latent variables, if there are any, and return the expected complete data."""
    if problem.has_latent_rows:
        return complete_late_listings(problem, tolerance) or _LatentVariableFit(problem).fit(tolerance)
    weights = problem.row_weights
    statistics = sufficient_statistics(problem.design, problem.residuals, weights, float(weights.sum()))
    return Completion(statistics, problem.residuals, weights, None)


def as_constant_mean(
    problem: RegressionProblem, statistics: SufficientStatistics
) -> ConstantMeanProblem | None:
    """Return the problem in the form that `constant_mean.py` solves, or None if it has another form."""
    if problem.mean_cov_parts is None:
        return None
    n_rows = float(statistics.gram[0, 0])
    total = statistics.cross[0]
    scatter = problem.scatter + statistics.response_gram
    scatter -= np.multiply.outer(total, total / n_rows)
    dof = problem.dof + statistics.n_rows
    return ConstantMeanProblem(
        problem.prior_forecast, problem.mean_cov_parts, total / n_rows, scatter, n_rows, dof
    )


def correct_for_short_histories(problem: RegressionProblem, completion: Completion) -> SufficientStatistics:
    """Return the sufficient statistics, with each asset's residual variance inflated for its imputed rows.

    Mean field understates a variance by about (ν − d − 1)/ν. For the part of an asset's variance that the
    others do not explain, ν counts only its own rows, so a short history would look safer than a long one.
    """
    statistics = completion.statistics
    noise = completion.noise
    if noise is None or problem.noise_is_known:
        return statistics
    size = len(noise)
    dof = problem.dof + statistics.n_rows + 1
    extra_rows = short_history_correction(size, dof, problem.row_weights @ np.isnan(problem.residuals))
    precision = noise.copy()
    cholesky(precision)
    invert_from_cholesky(precision)
    response_gram = statistics.response_gram.copy()
    response_gram.ravel()[:: size + 1] += extra_rows / precision.diagonal()
    return statistics._replace(response_gram=response_gram)


def short_history_correction(size: int, dof: float, missing_rows: Floats) -> Floats:
    """Return how many rows' worth of residual variance to add to each asset, given the rows that it lacks."""
    asset_dof = dof - missing_rows
    inflation = asset_dof / np.maximum(asset_dof - size - 1, 1.0) * max(dof - size - 1, 1.0) / dof
    return dof * np.maximum(inflation - 1, 0.0)


class _LatentVariableFit:
    """The fixed-point iteration over the missing values, the Student-t scales and the parameters.

    A *point* is one vector of the noise covariance, the coefficients and, with heavy tails, the log scales.
    """

    def __init__(self, problem: RegressionProblem) -> None:
        self.problem = problem
        self.heavy_tails = problem.tail_dof < math.inf
        self.mean_cov_parts = problem.mean_cov_parts
        missing = np.isnan(problem.residuals)
        weights = problem.row_weights
        self.n_missing = missing.sum(axis=1)
        self.patterns = find_missing_patterns(missing)
        self.residuals = np.where(missing, 0.0, problem.residuals)
        self.precisions = weights
        rows = self.patterns.rows
        self.incomplete = IncompleteRows(problem.design[rows], self.residuals[rows], weights[rows])
        self.statistics = sufficient_statistics(problem.design, self.residuals, weights, float(weights.sum()))
        self.observed_weight = weights @ ~missing
        complete_weights = np.where(self.n_missing == 0, weights, 0.0)
        weighted = self.residuals[:, self.patterns.columns].T * complete_weights
        self.complete_sums = np.hstack([weighted @ self.residuals, weighted @ problem.design])
        self.parallel_sum = ParallelSum(np.empty(problem.scatter.shape), np.empty(problem.scatter.shape))

    def fit(self, tolerance: float) -> Completion:
        """Iterate, with Anderson acceleration, until no entry's relative change exceeds `tolerance`."""
        point, scales = self._initial_point()
        slow = self._slow_entries(len(point))
        anderson = Anderson(scales[slow])
        change_at_refresh = math.inf
        proposal = point[slow]
        image = self._iterate(point, refresh=True)
        for _ in range(_MAX_ITERATIONS):
            plain_step = image[slow].copy()
            proposal, change = anderson.propose(proposal, plain_step)
            if change <= tolerance:
                break
            # The parallel sum is refreshed when the change has doubled, or fallen fiftyfold.
            refresh = not 0.01 * change_at_refresh < change < change_at_refresh
            if refresh:
                change_at_refresh = 2 * change
            image[slow] = proposal
            try:
                image = self._iterate(image, refresh=refresh)
            except np.linalg.LinAlgError:  # The extrapolation overshot: take a plain step.
                anderson.reset()
                proposal = plain_step
                image[slow] = plain_step
                image = self._iterate(image, refresh=True)
        noise, _, _ = self._unpack(image)
        return self._finish(noise, change <= tolerance)

    def _initial_point(self) -> tuple[Floats, Floats]:
        """Return a starting point, and for each entry the factor that makes a change in it relative."""
        problem = self.problem
        statistics = self.statistics
        noise = problem.scatter
        if not problem.noise_is_known:
            factors = (problem.dof + self.observed_weight) ** -0.5  # Each variance comes from its own rows.
            noise = (problem.scatter + statistics.response_gram) * factors * factors[:, None]
        n_scales = len(problem.design) if self.heavy_tails else 0
        column_scales = noise.diagonal() ** -0.5
        row_scales = np.append(column_scales, np.sqrt(statistics.gram.diagonal() / statistics.n_rows))
        scales = _pack(row_scales[:, None] * column_scales, np.full(n_scales, len(problem.design) ** -0.5))
        return _pack(noise, np.zeros(statistics.cross.size + n_scales)), scales

    def _slow_entries(self, length: int) -> Ints | slice:
        """Select the entries to extrapolate. With a constant mean, the complete assets converge at once."""
        if self.mean_cov_parts is None or self.heavy_tails:
            return slice(length)
        slow = np.zeros(len(self.problem.scatter) + 1, dtype=bool)
        slow[self.patterns.columns] = True
        slow[-1] = True  # the row of the mean
        return np.flatnonzero(slow[:, None] | slow[:-1])

    def _unpack(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Split a point into the noise covariance, the coefficients and the log scales."""
        n_regressors, size = self.statistics.cross.shape
        stacked = point[: (size + n_regressors) * size].reshape(-1, size)
        return stacked[:size], stacked[size:], point[stacked.size :]

    def _iterate(self, point: Floats, *, refresh: bool) -> Floats:
        """Impute the missing values at `point`, update the statistics, and return the next point."""
        problem = self.problem
        patterns = self.patterns
        n_rows = self.statistics.n_rows
        incomplete = as_plain_tuple(self.incomplete)
        noise, coefficients, log_scales = self._unpack(point)
        missing_cov, self.log_determinant = impute(noise, coefficients, incomplete, as_plain_tuple(patterns))
        if not math.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError("the noise covariance is not positive definite")
        if self.heavy_tails:
            self.precisions = problem.row_weights * np.exp(np.clip(log_scales, -50, 50))
            self.residuals[patterns.rows] = self.incomplete.values
            self.statistics = sufficient_statistics(problem.design, self.residuals, self.precisions, n_rows)
            self.statistics.response_gram[np.ix_(patterns.columns, patterns.columns)] += missing_cov
        else:
            statistics = as_plain_tuple(self.statistics)
            update_statistics(incomplete, patterns.columns, missing_cov, self.complete_sums, statistics)
        if self.mean_cov_parts is None:
            return self._general_sweep(noise)
        return self._constant_mean_sweep(noise, coefficients[0], self.mean_cov_parts, refresh=refresh)

    def _constant_mean_sweep(
        self, noise: Floats, mean: Floats, mean_cov_parts: Floats, *, refresh: bool
    ) -> Floats:
        """Return the point after one sweep for a constant mean, which needs no eigendecomposition."""
        problem = self.problem
        statistics = self.statistics
        count = float(statistics.gram[0, 0])  # With heavy tails, each row counts by its scale.
        if refresh:
            compute_parallel_sum(noise, mean_cov_parts, count, *self.parallel_sum, False)
        swept = constant_mean_sweep(
            noise,
            mean,
            mean_cov_parts,
            as_plain_tuple(self.parallel_sum),
            as_plain_tuple(statistics),
            problem.scatter,
            problem.dof + statistics.n_rows,
        )
        if not self.heavy_tails:
            return swept.ravel()
        errors = self.residuals - swept[-1]
        whitened = solve_triangular(np.linalg.cholesky(noise), errors.T, lower=True, check_finite=False)
        # The mean's variance adds tr(Σ⁻¹K) / count to each distance, which is tr(V (count V + Σ)⁻¹).
        specific, common = mean_cov_parts
        inverse = self.parallel_sum.inverse
        from_mean = specific @ inverse.diagonal() + common @ inverse @ common
        return _pack(swept, self._update_scales((whitened**2).sum(axis=0) + from_mean))

    def _general_sweep(self, noise: Floats) -> Floats:
        """Return the point after one sweep of `MeanField` and, with heavy tails, an update of the scales."""
        problem = self.problem
        mean_field = MeanField(problem, self.statistics, ahead=False)
        sweep = mean_field.sweep(mean_field.start(noise))
        next_noise = mean_field.next_noise(sweep)
        coefficients = mean_field.coefficients(sweep)
        if not self.heavy_tails:
            return _pack(next_noise, coefficients)
        # Each row's expected squared Mahalanobis distance: at the mean of q(B), then from its variance.
        state = sweep.state
        errors = self.residuals - problem.design @ coefficients
        distances = (errors @ np.linalg.inv(mean_field.loadings(state))) ** 2 @ (1 / state.variances)
        relative_variances = (mean_field.coefficient_variances(state) / state.variances).sum(axis=1)
        distances += (problem.design @ mean_field.rotation) ** 2 @ relative_variances
        return _pack(next_noise, coefficients, self._update_scales(distances))

    def _update_scales(self, distances: Floats) -> Floats:
        """Update the rows' Student-t scales from their expected squared distances, and return their logs."""
        tail_dof = self.problem.tail_dof
        self.scales = (tail_dof + len(self.problem.scatter) - self.n_missing) / (tail_dof - 2 + distances)
        return np.log(self.scales)

    def _finish(self, noise: Floats, converged: bool) -> Completion:
        """Return the result, with the ELBO's terms for the missing values and the scales."""
        self.residuals[self.patterns.rows] = self.incomplete.values
        row_terms = 0.5 * self.n_missing * (1 + math.log(2 * math.pi))
        if self.heavy_tails:
            row_terms += self._scale_terms()
        elbo = 0.5 * self.log_determinant + float(self.problem.row_weights @ row_terms)
        statistics = self.statistics._replace(latent_elbo=elbo)
        return Completion(statistics, self.residuals, self.precisions, noise, converged)

    def _scale_terms(self) -> Floats:
        """Return what each row's Gamma scale adds to the ELBO: its likelihood, prior and entropy."""
        tail_dof = self.problem.tail_dof
        shape = (tail_dof + len(self.problem.scatter)) / 2
        prior_shape = tail_dof / 2
        prior_rate = (tail_dof - 2) / 2
        log_rate = np.log(shape / self.scales)
        mean_log = digamma(shape) - log_rate
        prior = prior_shape * math.log(prior_rate) - gammaln(prior_shape) - prior_rate * self.scales
        entropy = shape - log_rate + gammaln(shape) + (1 - shape) * digamma(shape)
        return np.asarray(
            (shape - 1) * mean_log + prior + entropy - 0.5 * self.n_missing * np.log(self.scales)
        )


def _pack(*arrays: Floats) -> Floats:
    return np.concatenate([array.ravel() for array in arrays])
