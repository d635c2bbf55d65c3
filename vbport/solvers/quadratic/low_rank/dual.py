"""Newton's method on the dual of the low-rank problem, in the factor exposures and the limits' multipliers.

Given those, the assets separate, and each weight is a quadratic's minimiser clipped to a segment. The dual is
concave and piecewise quadratic, so a full step on the optimal face ends on the exact solution.
"""

import math

import numpy as np

from vbport.numerics.arrays import Floats, Ints
from vbport.solvers.quadratic.low_rank.hessian import DualHessian
from vbport.solvers.quadratic.low_rank.problem import BUDGET, GROSS, LowRankProgram
from vbport.solvers.quadratic.low_rank.segments import AT_BREAKPOINT, face_of, line_search, minimise_separable

_MAX_STEPS = 500
_TOLERANCE = 1e-13
_LOOSE_TOLERANCE = 1e-9  # An error that steps no longer reduce is accepted up to this.
_DIVERGENCE = 1e9  # Multipliers this many times their usual size mean that the limits conflict.
_DEFAULT_DAMPING = 1e-4
_WARM_DAMPING = 1e-12
_MIN_DAMPING = 1e-14


class DualNewton:
    """The dual of one proximal subproblem: D is raised to `diagonal` about `centre`, and G is linearised.

    The minimisers and exposures are only ever updated, never computed afresh. Their rounding then acts as a
    tiny change in the reward, where otherwise a small diagonal would magnify it into noise in the weights.
    """

    def __init__(
        self, problem: LowRankProgram, centre: Floats, multipliers: Floats, diagonal: Floats
    ) -> None:
        self.problem = problem
        self.centre = centre
        self.multipliers = multipliers.copy()
        self.diagonal = diagonal
        self.hessian = DualHessian(problem, diagonal)
        self.exposures = problem.exposures(centre)
        slopes = (
            problem.dual_slopes(self.exposures, multipliers) + problem.mandate.cost * problem.turnover_slope
        )
        self.minimisers = centre - (slopes + (problem.specific * centre - problem.reward)) / diagonal
        self.weights = np.empty(len(centre))
        self.face = np.empty(len(centre), np.int64)
        self._update_primal()

    def maximise(self, is_warm: bool) -> bool:
        """Maximise the dual, and return whether that converged. If `is_warm`, try the centre's face first."""
        problem = self.problem
        if is_warm and self.error > _TOLERANCE:
            self._step_on_face_of_centre()
        elif problem.is_long_only and self.row_values[BUDGET] > problem.high[BUDGET]:
            self._initialise_budget_multiplier()
        damping = min(_DEFAULT_DAMPING + self.error, 1.0)
        for _ in range(_MAX_STEPS):
            error = self.error
            face = self.face.copy()
            usual_size = problem.multiplier_scale * max(1.0, self.row_values[GROSS])
            largest = np.abs(self.multipliers[problem.limits]).max()
            if not (error > _TOLERANCE and largest < _DIVERGENCE * usual_size):
                break
            if error <= _LOOSE_TOLERANCE:
                # Limits that conflict by a rounding error would otherwise make their multipliers diverge.
                damping = _DEFAULT_DAMPING
            length = self._newton_step(face, self.exposure_residual, self.row_values, damping)
            if length > 0.9:
                damping *= 0.01
            elif length < 0.1:
                damping *= 10.0
            damping = min(max(damping, _MIN_DAMPING), 1.0)
            if 0.5 * error < self.error <= _LOOSE_TOLERANCE and (face == self.face).all():
                break
        return self.error <= _LOOSE_TOLERANCE

    def _step_on_face_of_centre(self) -> None:
        """Recover a warm start's multipliers, which takes one Newton step if its face is optimal."""
        problem = self.problem
        face = face_of(self.centre, problem.breakpoints)
        segments = (face, np.arange(len(face)))
        move = np.where(face == AT_BREAKPOINT, 0.0, self.minimisers[segments] - self.centre)
        turnover_change = problem.turnover_slope[segments].dot(move)
        gross_change = problem.gross_slope[segments].dot(move)
        row_values = problem.row_values(self.centre)
        damping = min(_WARM_DAMPING + problem.limit_residuals(row_values, self.multipliers).max(), 1.0)
        row_values += np.concatenate(([turnover_change, gross_change], problem.rows.dot(move)))
        self._newton_step(face, problem.exposures(move), row_values, damping)

    def _initialise_budget_multiplier(self) -> None:
        """Search along the budget's multiplier alone. At 0 most assets are free, which is slow."""
        change = np.zeros(len(self.multipliers))
        change[BUDGET] = (self.minimisers * self.diagonal).max()
        self._advance(np.zeros(len(self.exposures)), change)

    def _update_primal(self) -> None:
        """Set the weights that minimise the Lagrangian, with their residuals and relative `error`."""
        problem = self.problem
        minimise_separable(self.minimisers, problem.breakpoints, self.weights, self.face)
        self.exposure_residual = problem.exposures(self.weights) - self.exposures
        self.row_values = problem.row_values(self.weights)
        gradient_error = math.sqrt(self.exposure_residual.dot(self.exposure_residual) * problem.max_curvature)
        limit_residual = problem.limit_residuals(self.row_values, self.multipliers).max()
        limit_error = float(limit_residual / max(1.0, self.row_values[GROSS]))
        self.error = max(limit_error, gradient_error / problem.gradient_scale(self.weights))

    def _newton_step(
        self, face: Ints, exposure_residual: Floats, row_values: Floats, damping: float
    ) -> float:
        """Take a damped Newton step for the dual's quadratic on this face, and return the step length."""
        problem = self.problem
        limits = problem.limits
        system = self.hessian.reduce(face, exposure_residual)
        # A limit with no free asset has no curvature, so its multiplier needs damping.
        hessian = system.schur_complement[limits, limits]
        hessian = hessian + np.diag(1e-13 * hessian.diagonal() + damping / problem.multiplier_scale)
        predicted = (row_values - system.exposure_sensitivity.dot(exposure_residual))[limits]
        change = np.zeros(len(self.multipliers))
        change[limits] = _multiplier_step(
            hessian, predicted - problem.low, predicted - problem.high, self.multipliers[limits]
        )
        return self._advance(system.correction - change.dot(system.exposure_sensitivity), change)

    def _advance(self, exposure_step: Floats, multiplier_step: Floats) -> float:
        """Move along this direction by the step length that raises the dual most, and return that length."""
        problem = self.problem
        shifts = problem.dual_slopes(-exposure_step, -multiplier_step) / self.diagonal
        slope = float(self.exposure_residual.dot(exposure_step))
        slope += self._limit_slope(multiplier_step[problem.limits])
        if not slope > 0:
            return 0.0
        curvature = exposure_step.dot(exposure_step)
        length = line_search(self.minimisers, problem.breakpoints, shifts, self.diagonal, slope, curvature)
        self.minimisers += length * shifts
        self.exposures += length * exposure_step
        self.multipliers += length * multiplier_step
        self._update_primal()
        return length

    def _limit_slope(self, change: Floats) -> float:
        """Return the limits' part of the dual's slope. Where a multiplier changes sign, it is the chord's."""
        problem = self.problem
        moving = change != 0
        old = self.multipliers[problem.limits]
        new = old + change
        bounds = np.where(np.where(new == 0, old, new) > 0, problem.high, problem.low)
        crossing = old * new < 0
        chord_term = np.abs(old[crossing]).dot((problem.high - problem.low)[crossing])
        return float((self.row_values[problem.limits] - bounds)[moving].dot(change[moving]) + chord_term)


def _multiplier_step(hessian: Floats, over_low: Floats, over_high: Floats, multipliers: Floats) -> Floats:
    """Return the change in the multipliers that meets every limit, as row values fall by hessian @ change.

    A multiplier ends positive only at its limit's upper bound, and negative only at the lower. This is an
    active-set method, in which `signs` holds those signs.
    """
    change = np.zeros(len(multipliers))
    signs = np.sign(multipliers)
    is_equality = over_low == over_high
    signs[is_equality] = 1.0
    for _ in range(10 * len(multipliers)):
        active = np.flatnonzero(signs)
        excess = np.where(signs > 0, over_high, over_low) - hessian.dot(change)
        step = np.linalg.solve(hessian[active][:, active], excess[active])
        reached = (multipliers + change)[active]
        crossing = np.flatnonzero((signs[active] * (reached + step) < 0) & ~is_equality[active])
        if len(crossing):
            lengths = -reached[crossing] / step[crossing]
            blocker = active[crossing[lengths.argmin()]]
            change[active] += lengths.min() * step
            change[blocker] = -multipliers[blocker]
            signs[blocker] = 0.0
            continue
        change[active] += step
        decrease = hessian.dot(change)
        violations = np.where(signs == 0, np.maximum(over_high - decrease, decrease - over_low), 0.0)
        worst = violations.argmax()
        if not violations[worst] > 0.1 * _TOLERANCE:
            break
        signs[worst] = 1.0 if over_high[worst] > decrease[worst] else -1.0
    return change
