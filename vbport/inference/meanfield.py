"""Mean-field coordinate ascent for a Bayesian regression: its sweeps, its fixed point and its ELBO.

The *tilt* is λ × the active weights. Exponential utility multiplies the density of the next period's returns
y by exp(−tilt · y), and the ELBO of that tilted model is the objective R(w) of docs/method.md.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import gammaln

from vbport.inference.anderson import Anderson
from vbport.inference.problem import RegressionProblem, SufficientStatistics
from vbport.inference.sweep import (
    State,
    WhitenedStatistics,
    diagonalise,
    update_next_return,
    update_parameters,
)
from vbport.numerics.arrays import Floats
from vbport.numerics.jit import as_plain_tuple

__all__ = ["MAX_SWEEPS", "TOLERANCE", "MeanField", "State", "Sweep", "SweepAccelerator"]

TOLERANCE = 1e-10  # the relative change in the noise covariance at which it has converged
MAX_SWEEPS = 2000
# Sweeps are extrapolated once the change is small, if each gains less than a digit.
_SMALL_CHANGE = 0.1
_SLOW_RATIO = 0.1


class Sweep(NamedTuple):
    """The result of updating every variational factor once, starting from `state`."""

    state: State
    next_noise: Floats  # the updated noise covariance, whitened
    coefficients: Floats  # the mean of q(B), on the state's axes
    scatter: Floats  # the expected scatter, on the state's axes
    change: float  # the relative change in the noise covariance
    tilt_return: float  # tilt · E_q[y]
    diverged: bool


class MeanField:
    """Coordinate-ascent variational inference for one regression, in the family q(y) q(B) q(Λ).

    With `ahead`, the model includes the next period's returns y, and its ELBO is R(w). Without, the ELBO is
    the evidence. States are whitened by the prior's `col_cov`; all else is in the units of the returns.
    """

    def __init__(self, problem: RegressionProblem, statistics: SufficientStatistics, *, ahead: bool) -> None:
        self.problem = problem
        self.statistics = statistics
        self.ahead = float(ahead)  # the number of future periods in the model
        self.col_root = cholesky(problem.col_cov, lower=True, check_finite=False)
        regressor = problem.regressor * self.ahead
        eigenvalues, self.rotation = np.linalg.eigh(statistics.gram + np.outer(regressor, regressor))
        cross = self._whiten_rows(self.rotation.T @ statistics.cross)
        prior_scatter = 0.0 if problem.noise_is_known else problem.scatter
        scatter = self._whiten(statistics.response_gram + prior_scatter)
        self.whitened = WhitenedStatistics(
            np.maximum(eigenvalues, 0.0), regressor @ self.rotation, cross, scatter
        )
        self.dof = problem.dof + statistics.n_rows + self.ahead

    def _whiten_rows(self, rows: Floats) -> Floats:
        return np.ascontiguousarray(solve_triangular(self.col_root, rows.T, lower=True, check_finite=False).T)

    def _whiten(self, matrix: Floats) -> Floats:
        return self._whiten_rows(self._whiten_rows(matrix).T)

    def start(self, noise: Floats | None = None) -> State:
        """Return an initial state: at an unwhitened `noise` covariance, or by default at a first guess."""
        if self.problem.noise_is_known:
            noise = self.problem.scatter
        elif noise is None:
            noise = self.problem.noise_guess
        return self.state_at(self.whitened.scatter / self.dof if noise is None else self._whiten(noise))

    def state_at(self, noise: Floats) -> State:
        """Return the state at a whitened noise covariance."""
        return State(*diagonalise(noise, as_plain_tuple(self.whitened)), noise)

    def advance(self, sweep: Sweep) -> State:
        """Return the state that `sweep` leads to, without extrapolation."""
        return sweep.state if self.problem.noise_is_known else self.state_at(sweep.next_noise)

    def sweep(self, state: State, tilt: Floats | None = None, *, accelerate: bool = True) -> Sweep:
        """Update every factor once. `tilt` is λ × weights. Without `accelerate` the ELBO never falls."""
        whitened_tilt = np.zeros(len(self.col_root)) if tilt is None else tilt @ self.col_root
        tilted_mean, tilt_return, tilt_variance = update_next_return(as_plain_tuple(state), whitened_tilt)
        known = self.problem.noise_is_known
        next_noise, coefficients, scatter, change = update_parameters(
            as_plain_tuple(self.whitened),
            as_plain_tuple(state),
            tilted_mean,
            self.ahead,
            1.0 if known else self.dof,
            accelerate and not known,
        )
        if tilt is not None:
            tilt_return += float(tilt @ self.problem.prior_forecast)
        # The tilt adds ΣttᵀΣ to the scatter, so past this point each rise in Σ causes a larger one.
        diverged = not 2 * tilt_variance < self.dof
        return Sweep(
            state, next_noise, coefficients, scatter, 0.0 if known else change, tilt_return, diverged
        )

    def solve_fixed_point(
        self,
        state: State,
        tilt: Floats | None = None,
        *,
        tolerance: float = TOLERANCE,
        sweeps: int = MAX_SWEEPS,
    ) -> Sweep:
        """Sweep to convergence, and return the last sweep, whose `change` and `diverged` say how it ended."""
        sweep = self.sweep(state, tilt)
        accelerator = SweepAccelerator(self)
        for _ in range(sweeps - 1):
            if sweep.diverged or sweep.change <= tolerance:
                break
            sweep = self.sweep(accelerator.advance(sweep), tilt)
        return sweep

    def loadings(self, state: State) -> Floats:
        """Return the principal axes of the noise, unwhitened, as the rows of a d × d matrix."""
        return state.axes @ self.col_root.T

    def predictive(self, state: State) -> tuple[Floats, Floats]:
        """Return the predictive mean and covariance of the next period's returns."""
        loadings = self.loadings(state)
        mean = self.problem.prior_forecast + state.predictive_mean @ loadings
        return mean, _covariance_from_axes(loadings, state.predictive_variances)

    def noise(self, state: State) -> Floats:
        """Return the state's noise covariance E[Λ]⁻¹, unwhitened."""
        return _covariance_from_axes(self.loadings(state), state.variances)

    def next_noise(self, sweep: Sweep) -> Floats:
        """Return the noise covariance after `sweep`, unwhitened."""
        if self.problem.noise_is_known:
            return self.problem.scatter
        return self.col_root @ sweep.next_noise @ self.col_root.T

    def coefficients(self, sweep: Sweep) -> Floats:
        """Return the mean of q(B) (k × d), unwhitened and for the problem's unrotated design."""
        return self.rotation @ sweep.coefficients @ self.loadings(sweep.state)

    def coefficient_variances(self, state: State) -> Floats:
        """Return the variances of q(B) (k × d) where it factorises: after `rotation`, on the state's axes."""
        return state.variances / (self.whitened.gram_diagonal[:, None] + state.variances)

    def elbo(self, sweep: Sweep) -> float:
        """Compute the evidence lower bound after `sweep`, with every constant."""
        problem = self.problem
        size = len(self.col_root)
        n_rows = self.statistics.n_rows
        log_det_root = float(np.log(self.col_root.diagonal()).sum())
        log_det_noise = np.log(sweep.state.variances).sum()
        # Minus the KL divergence of q(B) from its prior, then the entropy of q(y).
        variances = self.coefficient_variances(sweep.state)
        total = 0.5 * (1 + np.log(variances) - variances - sweep.coefficients**2).sum()
        total += self.ahead * 0.5 * (size * (1 + math.log(2 * math.pi)) + log_det_noise)
        periods = n_rows + self.ahead
        if problem.noise_is_known:
            total -= 0.5 * periods * (size * math.log(2 * math.pi) + log_det_noise)
            total -= 0.5 * (sweep.scatter.diagonal() / sweep.state.variances).sum()
            # All is Gaussian, so what factorising q(y) from q(B) loses is known, and is added back.
            total += 0.5 * np.log(sweep.state.predictive_variances / sweep.state.variances).sum()
        else:
            # The likelihood with Λ integrated out: a ratio of Wishart normalising constants.
            steps = np.arange(size)
            total += (gammaln((self.dof - steps) / 2) - gammaln((problem.dof - steps) / 2)).sum()
            total += 0.5 * problem.dof * (_log_determinant(problem.scatter) - 2 * log_det_root)
            total -= 0.5 * (self.dof * _log_determinant(sweep.scatter) + periods * size * math.log(math.pi))
        return float(total - n_rows * log_det_root - sweep.tilt_return + self.statistics.latent_elbo)


class SweepAccelerator:
    """The step from a sweep to the next state, with Anderson acceleration where convergence is slow."""

    def __init__(self, mean_field: MeanField) -> None:
        self.mean_field = mean_field
        self.last_change = math.inf
        self.failures = 0
        self.anderson: Anderson | None = None

    def advance(self, sweep: Sweep) -> State:
        """Return the state from which to make the sweep after this one."""
        ratio = sweep.change / self.last_change
        self.last_change = sweep.change
        noise = sweep.state.noise
        is_slow = sweep.change < _SMALL_CHANGE and _SLOW_RATIO < ratio < 1
        if self.anderson is not None and ratio > 2:
            # Near the limit of the risk aversion only plain sweeps tell whether a fixed point exists.
            self._stop_extrapolating()
        elif self.anderson is None and self.failures < 2 and is_slow:
            scales = noise.diagonal() ** -0.5
            self.anderson = Anderson(np.outer(scales, scales).ravel())
        if self.anderson is None:
            return self.mean_field.advance(sweep)
        proposal, _ = self.anderson.propose(noise.ravel(), sweep.next_noise.ravel())
        state = self.mean_field.state_at(proposal.reshape(noise.shape))
        if np.abs(np.log(state.variances / sweep.state.variances)).max() < 2 * _SMALL_CHANGE:
            return state
        self._stop_extrapolating()
        return self.mean_field.advance(sweep)

    def _stop_extrapolating(self) -> None:
        self.anderson = None
        self.failures += 1


def _covariance_from_axes(loadings: Floats, variances: Floats) -> Floats:
    """Return loadingsᵀ diag(variances) loadings."""
    scaled = loadings * np.sqrt(variances)[:, None]
    return scaled.T @ scaled


def _log_determinant(matrix: Floats) -> float:
    return float(np.linalg.slogdet(matrix)[1])
