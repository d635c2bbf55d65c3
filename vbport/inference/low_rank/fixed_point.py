"""The constant-mean fixed point in low-rank form, in time and memory that are linear in the assets.

The noise covariance Σ is a fixed part, factorised once, plus EᵀE for a few varying factors E: the low-rank
part of K, e and z, in the letters of `constant_mean.py`. The rest of K is taken to be diagonal, which is the
one approximation. G is n diag(v) + Σ.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from vbport.inference.low_rank.problem import LowRankProblem, whiten
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import LowRankRisk
from vbport.numerics.woodbury import Woodbury

_MAX_STEPS = 300
# Tolerances on the change in a mean, as a fraction of its standard error: for weights and moments; and for
# the ELBO, whose terms are far larger than its changes.
_TOLERANCE = 1e-6
ELBO_TOLERANCE = 1e-9
# Below this value of n v / (n v + D), the factors add next to nothing to the diagonal of K.
_NEGLIGIBLE_SHARE = 0.05


class FixedCovariance:
    """The part of the noise covariance that does not depend on the tilt, with its Woodbury factorisation.

    With `ahead`, the model includes the next period.
    """

    def __init__(self, problem: LowRankProblem, *, ahead: bool = True) -> None:
        self.problem = problem
        self.ahead = float(ahead)  # the number of future periods in the model
        self.n_periods = problem.n_rows + self.ahead
        self.parallel_diagonal = problem.parallel_diagonal(problem.scatter.specific, self.n_periods)
        factors = problem.scatter.factors
        self.scatter = LowRankRisk(problem.scatter.specific + self.parallel_diagonal, factors)
        self.specific = self.scatter.specific / problem.dof  # D: the diagonal part of Σ
        self.prior_diagonal = problem.n_rows * problem.specific  # n v
        self.woodbury = Woodbury(self.scatter.specific + problem.dof * self.prior_diagonal, factors)
        self.right_sides = np.vstack([problem.offset, problem.common])  # [ȳ; C]
        self.solved = self.solve(self.right_sides)

    def solve(self, rows: Floats) -> Floats:
        """Return rows (n diag(v) + the fixed part of Σ)⁻¹."""
        return self.problem.dof * self.woodbury.solve(rows)

    @cached_property
    def mean_cov_specific(self) -> Floats:
        """The diagonal part of the posterior covariance of the mean: v D / (n v + D)."""
        return self.problem.specific * self.specific / (self.prior_diagonal + self.specific)

    def _mean_cov_columns(self, assets: slice | np.ndarray) -> Floats:
        """Return these assets' columns of `mean_cov_factors`."""
        problem = self.problem
        scales = math.sqrt(problem.dof * problem.n_rows) * problem.specific[assets]
        return self.woodbury.inverse_factors(assets) * scales

    @cached_property
    def mean_cov_factors(self) -> Floats:
        """The factors that the fixed part of Σ adds to the posterior covariance of the mean."""
        return self._mean_cov_columns(slice(None))

    @cached_property
    def mean_cov_diagonal(self) -> Floats:
        """`mean_cov_specific`, plus the variance from `mean_cov_factors` wherever that is not negligible."""
        threshold = _NEGLIGIBLE_SHARE * (self.prior_diagonal + self.specific)
        assets = np.flatnonzero(self.prior_diagonal > threshold)
        variances = self.mean_cov_specific.copy()
        if len(assets):
            variances[assets] += (self._mean_cov_columns(assets) ** 2).sum(axis=0)
        return variances


class LowRankFixedPoint:
    """The mean-field fixed point of a `LowRankProblem` at one tilt, which the constructor solves for.

    `start` is the fixed point at a nearby tilt. `exists` is false beyond the limit of the risk aversion.
    """

    def __init__(
        self,
        fixed: FixedCovariance,
        tilt: Floats,
        start: "LowRankFixedPoint | None" = None,
        tolerance: float = _TOLERANCE,
    ) -> None:
        problem = fixed.problem
        self.problem = problem
        self.fixed = fixed
        self.tilt = tilt
        self.exists = False
        n_rows = problem.n_rows
        per_dof = 1 / problem.dof
        target = problem.offset + problem.mean_covariance_times(tilt)
        right_sides = np.vstack([target, problem.common])
        solved_fixed = (
            np.vstack([fixed.solve(target[None]), fixed.solved[1:]]) if tilt.any() else fixed.solved
        )
        fixed_tilt = per_dof * fixed.scatter.times(tilt) if tilt.any() else tilt
        standard_errors = np.sqrt(fixed.specific / n_rows)
        solved = solved_fixed if start is None else start.solve(right_sides, solved_fixed)
        previous = np.full(len(tilt), np.inf)
        for _ in range(_MAX_STEPS):
            self.solution, self.mean_residual, self.parallel_factors, self.capacitance = problem.solve_mean(
                target, solved, fixed.n_periods
            )
            if np.abs((self.mean_residual - previous) / standard_errors).max() <= tolerance:
                self.exists = True
                return
            parallel_root = whiten(self.capacitance, self.parallel_factors)
            varying = math.sqrt(per_dof) * np.vstack([parallel_root, n_rows**0.5 * self.mean_residual])
            # z = Σt is linear in z once t·z is known, and that solves a quadratic equation.
            linear_part = fixed_tilt + (varying @ tilt) @ varying
            discriminant = 1 - 4 * per_dof * float(linear_part @ tilt)
            if not discriminant > 0:
                return
            self.noise_tilt: Floats = linear_part * 2 / (1 + math.sqrt(discriminant))
            self.varying: Floats = np.vstack([varying, math.sqrt(per_dof) * self.noise_tilt])
            # G⁻¹ is the fixed part's inverse less WᵀW, for W = `inverse_factors`.
            solved_varying = fixed.solve(self.varying)
            capacitance = np.eye(len(self.varying)) + solved_varying @ self.varying.T
            self.inverse_factors = whiten(capacitance, solved_varying)
            solved = self.solve(right_sides, solved_fixed)
            previous = self.mean_residual

    def solve(self, rows: Floats, solved_fixed: Floats) -> Floats:
        """Return rows G⁻¹, given `solved_fixed` = `FixedCovariance.solve(rows)`."""
        return solved_fixed - (rows @ self.inverse_factors.T) @ self.inverse_factors

    @property
    def tilted_mean(self) -> Floats:
        """The mean of q(B) under the tilt. The gradient of R is λ (`noise_tilt` − this)."""
        return self.problem.prior_mean + self.problem.offset - self.mean_residual

    @cached_property
    def _predictive(self) -> tuple[Floats, Floats]:
        """The predictive mean, and the factors that C adds to the posterior covariance of the mean."""
        problem = self.problem
        solved = self.solve(self.fixed.right_sides, self.fixed.solved)
        _, mean_residual, factors, capacitance = problem.solve_mean(problem.offset, solved, problem.n_rows)
        mean = problem.prior_mean + problem.offset - mean_residual
        return mean, whiten(problem.n_rows * capacitance, factors)

    @property
    def mean(self) -> Floats:
        """The predictive mean of the next period's returns."""
        return self._predictive[0]

    def _fixed_plus(self, specific: Floats | float, *rows: Floats) -> LowRankRisk:
        """Return the fixed part of Σ, with a diagonal and more factors added."""
        fixed = self.problem.scatter.factors
        factors = np.empty((len(fixed) + sum(map(len, rows)), fixed.shape[1]))
        np.multiply(fixed, self.problem.dof**-0.5, out=factors[: len(fixed)])
        factors[len(fixed) :] = np.vstack(rows)
        return LowRankRisk(self.fixed.specific + specific, factors)

    def noise(self) -> LowRankRisk:
        """Return the noise covariance Σ."""
        return self._fixed_plus(0.0, self.varying)

    def risk(self) -> LowRankRisk:
        """Return the predictive covariance: Σ plus the mean's, whose part from v is taken to be diagonal."""
        problem = self.problem
        scaled = problem.specific * self.inverse_factors
        mean_variances = self.fixed.mean_cov_diagonal + problem.n_rows * (scaled**2).sum(axis=0)
        # K's low-rank part in Σ, and C's part in the covariance of the mean, share the factors Γ.
        identity = np.eye(len(self.capacitance))
        core = np.linalg.inv(self.capacitance) / problem.dof
        core += np.linalg.inv(
            problem.n_rows * (self.capacitance - identity / self.fixed.n_periods) + identity
        )
        factors = np.linalg.cholesky(core).T @ self.parallel_factors
        return self._fixed_plus(mean_variances, factors, self.varying[-2:])

    def mean_covariance(self) -> LowRankRisk:
        """Return the posterior covariance of the mean, with the correlations that views act through."""
        varying = math.sqrt(self.problem.n_rows) * self.problem.specific * self.inverse_factors
        factors = np.vstack([self.fixed.mean_cov_factors, varying, self._predictive[1]])
        return LowRankRisk(self.fixed.mean_cov_specific, factors)

    def elbo(self) -> float:
        """Compute the evidence lower bound, in a form on which an error in Σ has no first-order effect."""
        problem = self.problem
        fixed = self.fixed
        size = len(problem.offset)
        periods = fixed.n_periods
        dof = problem.dof + fixed.ahead
        prior_dof = problem.dof - problem.n_rows
        noise = self.noise()
        noise_solver = Woodbury(noise.specific, noise.factors)
        log_det_noise = noise_solver.log_determinant()
        # Minus the KL divergence of q(B) from its prior, from tr(Σ⁻¹K) and log |NV + Σ|.
        parallel_root = self.varying[:-2]
        trace = fixed.parallel_diagonal @ noise_solver.inverse_diagonal()
        trace += problem.dof * np.vdot(noise_solver.solve(parallel_root), parallel_root)
        log_det_sum = Woodbury(
            noise.specific + periods * problem.specific,
            np.vstack([noise.factors, periods**0.5 * problem.common]),
        ).log_determinant()
        scaled_shift = problem.n_rows * self.solution - self.tilt  # V⁻¹ (tilted mean − prior mean)
        quadratic = scaled_shift @ problem.mean_covariance_times(scaled_shift)
        total = 0.5 * (trace + log_det_noise - log_det_sum - quadratic)
        # The entropy of q(y), then the ratio of Wishart normalising constants.
        total += fixed.ahead * 0.5 * (size * (1 + math.log(2 * math.pi)) + log_det_noise)
        steps = np.arange(size)
        prior = problem.prior_scatter
        total += (gammaln((dof - steps) / 2) - gammaln((prior_dof - steps) / 2)).sum()
        total += 0.5 * prior_dof * Woodbury(prior.specific, prior.factors).log_determinant()
        total -= 0.5 * (dof * (log_det_noise + size * math.log(dof)) + periods * size * math.log(math.pi))
        return float(total - self.tilt @ (self.tilted_mean - self.noise_tilt) + problem.latent_elbo)
