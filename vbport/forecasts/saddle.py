"""Solvers for the saddle point of the Bayes decision: the weights minimise R, and q maximises it.

R(w) is the ELBO of the model tilted by the utility, and approximates log E[exp(−λ wᵀy)] up to a constant.
See docs/method.md.
"""

import math
from typing import NamedTuple

import numpy as np

from vbport.inference.constant_mean import ConstantMeanFixedPoint, ConstantMeanProblem, update_tilt
from vbport.inference.low_rank.fixed_point import LowRankFixedPoint
from vbport.inference.meanfield import MAX_SWEEPS, TOLERANCE, MeanField, State, Sweep, SweepAccelerator
from vbport.mandates.mandate import Mandate
from vbport.mandates.views import ViewSet
from vbport.models.regression import with_drift
from vbport.numerics.arrays import Floats, for_kernel
from vbport.numerics.risk import DenseRisk, Risk
from vbport.solvers.quadratic.solve import optimality_gap, project, solve_quadratic

_WEIGHT_TOLERANCE = 2e-8  # A last change in the weights this small leaves an error far smaller.
MAX_CONSTANT_MEAN_ITERATIONS = 12
_NESTED_SWEEPS = 500
_NESTED_GAP = 1e-10  # relative to the size of the gradient's terms


class SaddlePoint(NamedTuple):
    """A saddle-point solver's result: the weights, and the variational state that goes with them."""

    weights: Floats
    gap: float  # the Frank-Wolfe optimality gap
    converged: bool
    path: list[Floats]  # every iterate of the weights
    mean: Floats  # This and `risk` give the gradient of R at `weights`.
    risk: Risk
    state: State | ConstantMeanFixedPoint | LowRankFixedPoint


class VariationalObjective(NamedTuple):
    """The objective R as a function of the weights, for one regression, mandate and risk aversion."""

    mean_field: MeanField
    mandate: Mandate
    risk_aversion: float
    views: ViewSet | None = None
    drift: Risk | None = None  # as in `Regression`

    def tilt(self, weights: Floats) -> Floats:
        """Return λ × the active weights, by which the utility tilts the next period's returns."""
        return self.risk_aversion * (weights - self.mandate.benchmark)

    def moments(self, state: State) -> tuple[Floats, Risk]:
        """Return the predictive mean and covariance at `state`, given the views."""
        return predictive(self.mean_field, state, self.views, self.drift)

    def fixed_point(self, weights: Floats, state: State, sweeps: int = _NESTED_SWEEPS) -> Sweep | None:
        """Return the fixed point at these weights, or None where there is none and R is infinite."""
        sweep = self.mean_field.solve_fixed_point(
            state, self.tilt(weights), tolerance=1e-2 * TOLERANCE, sweeps=sweeps
        )
        stalled = sweeps == _NESTED_SWEEPS and sweep.change > TOLERANCE
        return None if sweep.diverged or stalled else sweep


def predictive(
    mean_field: MeanField, state: State, views: ViewSet | None, drift: Risk | None
) -> tuple[Floats, Risk]:
    """Return the predictive mean and covariance. Views condition the mean, and leave the noise alone."""
    mean, covariance = mean_field.predictive(state)
    if views is None:
        return mean, DenseRisk(covariance)
    mean_covariance = with_drift(DenseRisk(covariance - mean_field.noise(state)), drift)
    mean, downdate = views.condition(mean, mean_covariance)
    return mean, DenseRisk(covariance).less(downdate)


def solve_constant_mean(
    problem: ConstantMeanProblem, mandate: Mandate, risk_aversion: float, start: Floats | None
) -> SaddlePoint | None:
    """Find the saddle point of the default Gaussian-Wishart by its fast solver. None if that fails."""
    fixed_point = ConstantMeanFixedPoint(problem)
    reward = fixed_point.reward  # This and the Hessian are updated in place.
    hessian = DenseRisk(fixed_point.hessian)
    benchmark = for_kernel(mandate.benchmark)
    tilt = np.zeros(len(problem.offset))
    if start is not None:
        update_tilt(tilt, for_kernel(start), benchmark, risk_aversion)
    weights = start
    path: list[Floats] = []
    while len(path) < MAX_CONSTANT_MEAN_ITERATIONS and fixed_point.update(tilt):
        weights, gap, solved = solve_quadratic(mandate, reward, hessian, risk_aversion, weights)
        path.append(weights)
        change = update_tilt(tilt, weights, benchmark, risk_aversion)
        if change <= _WEIGHT_TOLERANCE * risk_aversion and fixed_point.converged:
            return SaddlePoint(weights, gap, solved, path, reward, hessian, fixed_point)
    return None


def solve_joint(
    objective: VariationalObjective,
    state: State,
    start: Floats | None,
    max_iter: int = MAX_SWEEPS,
    tolerance: float = 5 * TOLERANCE,
) -> SaddlePoint | None:
    """Find the saddle point by alternating mean-variance weights with one sweep of coordinate ascent.

    Return None if the sweeps diverge.
    """
    mean_field, mandate, risk_aversion, *_ = objective
    accelerator = SweepAccelerator(mean_field)
    weights = start
    path = []
    while True:
        mean, risk = objective.moments(state)
        weights, gap, solved = solve_quadratic(mandate, mean, risk, risk_aversion, weights)
        path.append(weights)
        sweep = mean_field.sweep(state, objective.tilt(weights))
        if sweep.diverged:
            return None
        converged = sweep.change <= tolerance
        if converged or len(path) == max_iter:
            return SaddlePoint(weights, gap, solved and converged, path, mean, risk, state)
        state = accelerator.advance(sweep)


def solve_nested(
    objective: VariationalObjective,
    state: State,
    start: Floats,
    max_iter: int,
    inner_sweeps: int = _NESTED_SWEEPS,
) -> SaddlePoint | None:
    """Find the saddle point by projected gradient descent on R, with a fixed point solved at every step.

    A step is kept only if the gradient changes slowly enough along it, which for a convex R proves descent.
    Fewer `inner_sweeps` leave each fixed point unfinished. Return None if R is infinite at `start`.
    """
    mean_field, mandate, risk_aversion, *_ = objective
    weights = start
    sweep = objective.fixed_point(weights, state, inner_sweeps)
    if sweep is None:
        return None
    truncated = inner_sweeps < _NESTED_SWEEPS
    state = mean_field.advance(sweep) if truncated else sweep.state
    mean, risk = objective.moments(state)
    gradient = risk.times(objective.tilt(weights)) - mean
    step = 1 / (risk_aversion * np.abs(risk.dense()).sum(axis=1).max())
    min_step = 1e-6 * step
    path = [weights]
    while True:
        gap = optimality_gap(mandate, weights, gradient)
        gradient_scale = np.abs(mean).max() + np.abs(gradient).max() + mandate.cost.max()
        converged = bool(gap <= _NESTED_GAP * gradient_scale * max(1.0, np.abs(weights).max()))
        if converged or len(path) > max_iter or step < min_step:
            return SaddlePoint(weights, gap, converged, path, mean, risk, state)
        trial = project(mandate, weights - step * gradient, step)
        sweep = objective.fixed_point(trial, state, inner_sweeps)
        if sweep is None:
            step /= 2
            continue
        trial_state = mean_field.advance(sweep) if truncated else sweep.state
        trial_mean, trial_risk = objective.moments(trial_state)
        trial_gradient = trial_risk.times(objective.tilt(trial)) - trial_mean
        move = trial - weights
        # An unfinished fixed point, or rounding, moves the gradient on its own: those cases use the Hessian.
        if truncated or np.abs(move).max() < math.sqrt(TOLERANCE):
            gradient_change = risk_aversion * risk.times(move)
        else:
            gradient_change = trial_gradient - gradient
        if step * (gradient_change @ move) > move @ move:
            step /= 2
            continue
        weights = trial
        state = trial_state
        gradient = trial_gradient
        mean = trial_mean
        risk = trial_risk
        path.append(weights)
        step = min(1.25 * step, 1e12 * min_step)
