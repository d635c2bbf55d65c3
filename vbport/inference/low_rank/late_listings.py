"""Imputation of missing returns, such as those of late listings, in the low-rank form.

It reaches the fixed point of `latent.py` with only the g incomplete ("late") assets held densely. Given the
complete assets, whose part of Σ is diagonal plus low rank, the late ones have a g × g conditional covariance.
Their missing values are imputed from that by the dense path's own kernel.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import strmm
from scipy.linalg.lapack import dtrtri

from vbport.inference.anderson import Anderson
from vbport.inference.latent import short_history_correction
from vbport.inference.low_rank.problem import LowRankProblem, whiten
from vbport.inference.missing import IncompleteRows, find_missing_patterns, impute
from vbport.numerics.arrays import Floats
from vbport.numerics.jit import as_plain_tuple
from vbport.numerics.memory import check_dense
from vbport.numerics.risk import LowRankRisk
from vbport.numerics.skinny_products import times_factors, times_transpose
from vbport.numerics.woodbury import Woodbury, capacitance_root, inverse_from_root, weighted_gram

_MAX_ITERATIONS = 300
# On an imputed value's change, as a fraction of its volatility. That moves Σ by about 1/ν as much.
_TOLERANCE = 3e-4
_PEAK_MATRICES = 36  # of g × g


class ImputedProblem(NamedTuple):
    """A low-rank problem with its missing values imputed."""

    problem: LowRankProblem  # which gives the evidence
    corrected: LowRankProblem  # with the correction for short histories, which gives the weights
    converged: bool


def impute_late_listings(problem: LowRankProblem, responses: Floats, weights: Floats) -> ImputedProblem:
    """Impute the NaNs of `responses` (rows × assets), starting from the rough values that `problem` holds."""
    iteration = _ImputationIteration(problem, responses, weights)
    point, scales = iteration.initial_point()
    anderson = Anderson(scales)
    image = iteration.iterate(point)
    for _ in range(_MAX_ITERATIONS):
        point, change = anderson.propose(point, image)
        if change <= _TOLERANCE:
            break
        try:
            image = iteration.iterate(point)
        except np.linalg.LinAlgError:  # The extrapolation overshot: take a plain step.
            anderson.reset()
            point = image
            image = iteration.iterate(point)
    converged = change <= _TOLERANCE
    return ImputedProblem(*iteration.finish(point if converged else image), converged)


class _ImputationIteration:
    """The fixed-point map of the imputation.

    A *point* is one vector of the missing values, their summed covariance (g × g) and [ȳ; C] G⁻¹.
    """

    def __init__(self, problem: LowRankProblem, responses: Floats, weights: Floats) -> None:
        late = np.flatnonzero(np.isnan(weights @ responses))
        check_dense("filling in short histories", len(late), _PEAK_MATRICES, "assets with missing returns")
        self.problem = problem
        self.late = late
        self.weights = weights
        self.root_weights = np.sqrt(np.maximum(weights, 1e-200))[:, None]
        self.values = np.ascontiguousarray(responses[:, late])
        self.missing = np.isnan(self.values)
        self.patterns = find_missing_patterns(self.missing)
        self.missing_rows = weights @ self.missing
        self.missing_indices = np.flatnonzero(self.missing)
        self.factors = problem.scatter.factors.copy()
        self.offset = problem.offset.copy()
        # A floor on the scatter's diagonal part: each imputed value adds at least the specific variance.
        self.floor = problem.prior_scatter.specific.copy()
        self.floor[late] *= problem.dof / (problem.dof - self.missing_rows)
        parallel_diagonal = problem.parallel_diagonal(self.floor, problem.n_rows)
        self.specific = problem.prior_scatter.specific + parallel_diagonal
        # The inverse of the capacitance matrix of the complete assets.
        self.precisions = 1 / self.specific
        self.precisions[late] = 0.0
        self.inverse = inverse_from_root(capacitance_root(weighted_gram(self.factors, self.precisions)))
        prior_diagonal = problem.dof * problem.n_rows * problem.specific
        self.preconditioner = Woodbury(
            self.floor + parallel_diagonal + prior_diagonal, problem.scatter.factors
        )

    @cached_property
    def _inverse_root(self) -> NDArray[np.float32]:
        """L⁻¹, where LLᵀ is the incomplete rows' block of `inverse`. Its first rows serve a shorter gap."""
        rows = 1 + self.patterns.rows
        root = np.linalg.cholesky(self.inverse[rows][:, rows])
        return np.asarray(dtrtri(root, lower=1)[0], np.float32)

    def _newton_step(self, moves: Floats) -> Floats:
        """Turn plain updates of the imputed values into Newton steps, for each asset alone.

        Plain updates are slow, as an asset's imputed values hold its loadings where they are. The step does
        not move the fixed point, so single precision will do.
        """
        if len(self.patterns.orders) > 1:
            return moves
        rows = self.patterns.rows
        roots = np.maximum(self.root_weights[rows], 1e-6)
        steps = strmm(
            1.0, self._inverse_root, (roots * moves).astype(np.float32).T, side=1, lower=1, trans_a=1
        )
        steps = strmm(1.0, self._inverse_root, steps * self.missing[rows].T, side=1, lower=1)
        return np.asarray(steps.T / roots)

    def initial_point(self) -> tuple[Floats, Floats]:
        """Return a starting point, and for each entry the factor that makes a change in it relative."""
        problem = self.problem
        late = self.late
        sample_mean = problem.prior_mean + problem.offset
        values = problem.scatter.factors[1:, late] / self.root_weights + sample_mean[late]
        missing_cov = np.diag((self.floor - problem.prior_scatter.specific)[late])
        solved = problem.dof * self.preconditioner.solve(np.vstack([problem.offset, problem.common]))
        point = np.concatenate([values.ravel()[self.missing_indices], missing_cov.ravel(), solved.ravel()])
        volatilities = np.sqrt(self.floor / problem.dof)
        units = 1 / volatilities[late]
        scales = (
            (self.root_weights * units).ravel()[self.missing_indices],
            np.outer(units, units).ravel() / math.sqrt(problem.dof),
            np.tile(volatilities, len(solved)),
        )
        return point, np.concatenate(scales)

    def _load(self, point: Floats) -> tuple[Floats, Floats]:
        """Write the point's imputed values into the factors and the mean. Return its other two parts."""
        problem = self.problem
        late = self.late
        imputed, missing_cov, solved = np.split(
            point, [len(self.missing_indices), len(self.missing_indices) + len(late) ** 2]
        )
        self.values.ravel()[self.missing_indices] = imputed
        mean = self.weights @ self.values / problem.n_rows
        self.factors[1:, late] = self.root_weights * (self.values - mean)
        self.offset[late] = mean - problem.prior_mean[late]
        return missing_cov.reshape(len(late), -1), solved.reshape(-1, len(self.offset))

    def iterate(self, point: Floats) -> Floats:
        """Return the next point: step the solve with G, regress the late assets on the others, and impute."""
        problem = self.problem
        late = self.late
        n_rows = problem.n_rows
        missing_cov, solved = self._load(point)
        _, mean_residual, parallel_factors, capacitance = problem.solve_mean(self.offset, solved, n_rows)
        varying = np.vstack([whiten(capacitance, parallel_factors), math.sqrt(n_rows) * mean_residual])
        # One product with the factors serves the solve with G, and then the regression.
        scaled = varying * self.precisions
        exposures, border = np.split(
            times_transpose(np.vstack([solved, scaled]), self.factors), [len(solved)]
        )

        product = solved * self.specific + times_factors(exposures, self.factors)
        product += (solved @ varying.T) @ varying
        product[:, late] += solved[:, late] @ missing_cov
        right_sides = np.vstack([self.offset, problem.common])
        residual = problem.dof * (right_sides - n_rows * problem.specific * solved) - product
        solved = solved + self.preconditioner.solve(residual)

        # (I + the Gram matrix of the complete assets)⁻¹ times the late assets' factors, by blocks.
        late_factors = self.factors[:, late]
        late_varying = varying[:, late]
        solved_border = border @ self.inverse
        schur = np.eye(len(varying)) + scaled @ varying.T - solved_border @ border.T
        lower = np.linalg.solve(schur, late_varying - solved_border @ late_factors)
        upper = self.inverse @ late_factors - solved_border.T @ lower
        scatter = late_factors.T @ upper + late_varying.T @ lower + missing_cov + np.diag(self.specific[late])
        self.conditional_noise = scatter / problem.dof
        errors = upper[1:] / self.root_weights + lower[-1] / math.sqrt(n_rows)

        imputed, missing_cov = self._impute(errors[self.patterns.rows])
        return np.concatenate([imputed, missing_cov.ravel(), solved.ravel()])

    def _impute(self, errors: Floats) -> tuple[Floats, Floats]:
        """Return new missing values and their summed covariance, given the incomplete rows' residuals."""
        patterns = self.patterns
        incomplete = IncompleteRows(np.zeros((len(errors), 1)), errors.copy(), self.weights[patterns.rows])
        no_coefficients = np.zeros((1, len(self.late)))
        missing_cov, self.log_determinant = impute(
            self.conditional_noise, no_coefficients, as_plain_tuple(incomplete), as_plain_tuple(patterns)
        )
        if not math.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError("the noise covariance is not positive definite")
        values = self.values.copy()
        values[patterns.rows] += self._newton_step(incomplete.values - errors)
        order = np.argsort(patterns.columns)
        return values.ravel()[self.missing_indices], missing_cov[order][:, order]

    def finish(self, point: Floats) -> tuple[LowRankProblem, LowRankProblem]:
        """Return the imputed problem at `point`, without and with the correction for short histories."""
        problem = self.problem
        late = self.late
        missing_cov, _ = self._load(point)
        # The missing values' covariance joins the scatter: its floor on the diagonal, the rest as g factors.
        specific = problem.prior_scatter.specific.copy()
        diagonal = 0.999 * (self.floor - specific)[late]
        specific[late] += diagonal
        rest = missing_cov - np.diag(diagonal) + np.diag(1e-10 * specific[late])
        factors = np.vstack([self.factors, np.zeros((len(late), len(specific)))])
        factors[len(self.factors) :, late] = np.linalg.cholesky(rest).T
        entropy = 0.5 * (self.log_determinant + self.missing_rows.sum() * (1 + math.log(2 * math.pi)))
        problem = problem._replace(
            offset=self.offset, scatter=LowRankRisk(specific, factors), latent_elbo=entropy
        )
        extra_rows = short_history_correction(len(specific), problem.dof + 1, self.missing_rows)
        corrected = specific.copy()
        corrected[late] += extra_rows / np.linalg.inv(self.conditional_noise).diagonal()
        return problem, problem._replace(scatter=LowRankRisk(corrected, factors))
