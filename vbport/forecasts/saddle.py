"""The saddle point: weights that minimise R, while the mean-field factors maximise it."""

import math
from typing import NamedTuple

import numpy as np

from vbport.inference.level import Level, LevelField, follow
from vbport.inference.meanfield import MAX_SWEEPS, SETTLED, MeanField, State, Stepper, Sweep
from vbport.inference.wide.field import WideField
from vbport.mandates.mandate import Mandate
from vbport.mandates.views import ViewSet
from vbport.numerics.arrays import Floats, for_kernel
from vbport.numerics.risk import DenseRisk, Risk
from vbport.solvers.quadratic.solve import optimality_gap, project, solve_quadratic

_STILL = 2e-8  # a last move of the weights this small leaves an error far smaller
MAX_LEVEL_ROUNDS = 12
_NESTED_SWEEPS = 500
_NESTED_GAP = 1e-10  # beside the terms of the gradient


class Saddle(NamedTuple):
    """`mean` and `risk` give the gradient at `weights`; `path` holds every iterate."""

    weights: Floats
    gap: float
    converged: bool
    path: list[Floats]
    mean: Floats
    risk: Risk
    state: State | LevelField | WideField


class Bound(NamedTuple):
    """R for one problem, as a function of the weights."""

    field: MeanField
    mandate: Mandate
    risk_aversion: float
    views: ViewSet | None = None

    def tilt(self, weights: Floats) -> Floats:
        return self.risk_aversion * (weights - self.mandate.benchmark)

    def moments(self, state: State) -> tuple[Floats, Risk]:
        return predictive(self.field, state, self.views)

    def settle(self, weights: Floats, state: State, sweeps: int = _NESTED_SWEEPS) -> Sweep | None:
        """The fixed point at these weights, or None where there is none and R is infinite."""
        sweep = self.field.settle(state, self.tilt(weights), tolerance=1e-2 * SETTLED, sweeps=sweeps)
        return None if sweep.diverged or (sweeps == _NESTED_SWEEPS and sweep.change > SETTLED) else sweep


def predictive(field: MeanField, state: State, views: ViewSet | None) -> tuple[Floats, Risk]:
    """The next period's mean and risk. Views act on the doubt about the mean, and leave the noise alone."""
    mean, covariance = field.predictive(state)
    if views is None:
        return mean, DenseRisk(covariance)
    mean, gain = views.condition(mean, DenseRisk(covariance - field.noise(state)))
    return mean, DenseRisk(covariance).less(gain)


def solve_level(level: Level, mandate: Mandate, risk_aversion: float, start: Floats | None) -> Saddle | None:
    """`solve_joint` by way of the shortcut for the default Gaussian-Wishart, or None if that cannot."""
    path: list[Floats] = []
    field, weights = LevelField(level), start
    hessian = DenseRisk(field.hessian)
    benchmark, tilt = for_kernel(mandate.benchmark), np.zeros(len(level.offset))
    if start is not None:
        follow(tilt, for_kernel(start), benchmark, risk_aversion)
    while len(path) < MAX_LEVEL_ROUNDS and field.settle(tilt):
        weights, gap, solved = solve_quadratic(mandate, field.reward, hessian, risk_aversion, weights)
        path.append(weights)
        if follow(tilt, weights, benchmark, risk_aversion) <= _STILL * risk_aversion and field.is_fresh:
            return Saddle(weights, gap, solved, path, field.reward, hessian, field)
    return None


def solve_joint(
    bound: Bound,
    state: State,
    start: Floats | None,
    max_iter: int = MAX_SWEEPS,
    tolerance: float = 5 * SETTLED,
) -> Saddle | None:
    """Alternate the best weights for the predictive with one sweep of the factors. None if it diverges."""
    field, mandate, risk_aversion, _ = bound
    path, weights, stepper = [], start, Stepper(field)
    while True:
        mean, risk = bound.moments(state)
        weights, gap, solved = solve_quadratic(mandate, mean, risk, risk_aversion, weights)
        path.append(weights)
        sweep = field.sweep(state, bound.tilt(weights))
        if sweep.diverged:
            return None
        if sweep.change <= tolerance or len(path) == max_iter:
            return Saddle(weights, gap, solved and sweep.change <= tolerance, path, mean, risk, state)
        state = stepper.advance(sweep)


def solve_nested(
    bound: Bound, state: State, start: Floats, max_iter: int, inner_sweeps: int = _NESTED_SWEEPS
) -> Saddle | None:
    """Take a projected-gradient step on R, then find the fixed point again. None if R(start) is infinite.

    A step is kept only if the gradient changes slowly enough along it, which for a convex R proves descent.
    Fewer `inner_sweeps` leave each fixed point unfinished.
    """
    mandate, weights = bound.mandate, start
    if (sweep := bound.settle(weights, state, inner_sweeps)) is None:
        return None
    truncated = inner_sweeps < _NESTED_SWEEPS
    state = bound.field.advance(sweep) if truncated else sweep.state
    mean, risk = bound.moments(state)
    gradient = risk.times(bound.tilt(weights)) - mean
    step = 1 / (bound.risk_aversion * np.abs(risk.dense()).sum(axis=1).max())
    shortest, path = 1e-6 * step, [weights]
    while True:
        gap = optimality_gap(mandate, weights, gradient)
        terms = np.abs(mean).max() + np.abs(gradient).max() + mandate.cost.max()
        converged = bool(gap <= _NESTED_GAP * terms * max(1.0, np.abs(weights).max()))
        if converged or len(path) > max_iter or step < shortest:
            return Saddle(weights, gap, converged, path, mean, risk, state)
        trial = project(mandate, weights - step * gradient, step)
        if (sweep := bound.settle(trial, state, inner_sweeps)) is None:
            step /= 2
            continue
        trial_state = bound.field.advance(sweep) if truncated else sweep.state
        moments = bound.moments(trial_state)
        trial_gradient, move = moments[1].times(bound.tilt(trial)) - moments[0], trial - weights
        # Unfinished or rounded fixed points move the gradient on their own, so those use the Hessian.
        rounded = truncated or np.abs(move).max() < math.sqrt(SETTLED)
        response = bound.risk_aversion * risk.times(move) if rounded else trial_gradient - gradient
        if step * (response @ move) > move @ move:
            step /= 2
            continue
        weights, state, gradient, (mean, risk) = trial, trial_state, trial_gradient, moments
        path.append(weights)
        step = min(1.25 * step, 1e12 * shortest)
