"""Experiments on the nested and joint solvers: their convergence rates, and truncated inner iterations."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from vbport.consistency import simulate
from vbport.consistency.harness import (
    ONE_CASE,
    ExperimentOptions,
    ExperimentResult,
    Measure,
    Measures,
    PlotPanel,
    repeat,
)
from vbport.errors import DivergenceError
from vbport.forecasts.saddle import SaddlePoint, VariationalObjective, solve_joint, solve_nested
from vbport.forecasts.variational import VariationalDecision
from vbport.inference.meanfield import State, Sweep
from vbport.models import GaussianWishart
from vbport.numerics.arrays import Floats
from vbport.solvers.quadratic.solve import project

# Few rows and a high risk aversion, so that the fixed point is far from its first guess.
_ROWS = 60
_ASSETS = 20
_AVERSION = 40.0
_SWEEPS = (1, 2, 3, 5, 10, 20)
_STEPS = 300
_ITERATIONS = (1, 2, 3, 5, 10, 20, 30, 50, 100)
_ROUNDING = 1e-11  # Differences in R below this are noise.


def _draw_problem(generator: Generator) -> tuple[VariationalDecision, VariationalObjective, Floats]:
    """Simulate a problem, and return its converged decision, its objective and the equal starting weights."""
    returns = simulate.one_factor_returns(generator, _ROWS, _ASSETS)
    decision = simulate.fit_variational(returns, GaussianWishart("empirical"), _AVERSION)
    bound = VariationalObjective(decision.forecast.mean_field, decision.mandate, _AVERSION)
    return decision, bound, np.full(_ASSETS, 1 / _ASSETS)


def _require_solution(saddle: SaddlePoint | None) -> SaddlePoint:
    """Return the solver's saddle point, or raise DivergenceError if it found none."""
    if saddle is None:
        raise DivergenceError("there is no fixed point on the solver's way.")
    return saddle


def _suboptimality(decision: VariationalDecision, weights: Floats) -> float:
    """Return how far the objective at `weights` lies above its minimum."""
    value = decision.evaluate(weights)[0]
    if value == np.inf:
        raise DivergenceError("there is no fixed point at these weights.")
    return max(value - decision.value, _ROUNDING)


def _smoothness(decision: VariationalDecision, weights: Floats) -> float:
    """Return the largest curvature of the objective R at `weights`, along directions that keep the budget."""
    centring = np.eye(_ASSETS) - 1 / _ASSETS
    step = 1e-4
    slope = decision.evaluate(weights)[1]
    hessian = np.array([decision.evaluate(weights + step * move)[1] - slope for move in centring]) / step
    if not np.isfinite(hessian).all():
        raise DivergenceError("there is no fixed point beside these weights.")
    return float(np.linalg.norm(hessian @ centring, 2))


def inner_iterations(setting: ExperimentOptions) -> ExperimentResult:
    """Measure the nested solver's error when each inner fixed point gets only a few sweeps."""
    measures = ["restarted_value", "restarted_weights", "carried_value", "carried_weights"]
    table = repeat(
        _truncation_replication, ONE_CASE, pd.Index(_SWEEPS, name="inner_sweeps"), setting, measures
    )

    def by_start(measure: str) -> pd.DataFrame:
        names = {f"restarted_{measure}": "Restarted at each step", f"carried_{measure}": "Carried over"}
        return table[list(names)].rename(columns=names).clip(lower=_ROUNDING)

    panels = [
        PlotPanel("Objective", "Error in the value that is reported", by_start("value")),
        PlotPanel("Weights", "Distance from the solution", by_start("weights")),
    ]
    return ExperimentResult(f"Mean error after up to {_STEPS} gradient steps", table, panels)


def _truncation_replication(generator: Generator, _: None) -> Measure:
    """Simulate one problem, and return the function that measures the errors at each number of sweeps."""
    decision, bound, start = _draw_problem(generator)
    step = _AVERSION / _smoothness(decision, decision.weights)

    def measure(sweeps: int) -> Measures:
        ends = {
            "restarted": _solve_cold_started(bound, start, step, sweeps),
            "carried": _solve_warm_started(bound, start, sweeps),
        }
        errors = {}
        for name, (weights, sweep) in ends.items():
            errors[f"{name}_value"] = abs(bound.mean_field.elbo(sweep) - decision.value)
            errors[f"{name}_weights"] = float(np.linalg.norm(weights - decision.weights))
        return errors

    return measure


def _solve_warm_started(bound: VariationalObjective, start: Floats, sweeps: int) -> tuple[Floats, Sweep]:
    """Run the nested solver, starting each inner fixed point from the last one."""
    field = bound.mean_field
    saddle = _require_solution(solve_nested(bound, field.start(), start, _STEPS, inner_sweeps=sweeps))
    assert isinstance(saddle.state, State)
    return saddle.weights, field.sweep(saddle.state, bound.tilt(saddle.weights))


def _solve_cold_started(
    bound: VariationalObjective, weights: Floats, step: float, sweeps: int
) -> tuple[Floats, Sweep]:
    """Run projected gradient descent, restarting each inner coordinate ascent from the same first guess."""
    field = bound.mean_field
    guess = bound.mean_field.start()
    for _ in range(_STEPS):
        state = guess
        tilt = bound.tilt(weights)
        previous = weights
        for _ in range(sweeps):
            sweep = field.sweep(state, tilt, accelerate=False)
            state = field.advance(sweep)
        if sweep.diverged:
            raise DivergenceError("there is no fixed point on the solver's way.")
        mean, risk = bound.moments(state)
        weights = project(bound.mandate, weights - step * (risk.times(tilt) - mean))
        if np.abs(weights - previous).max() < _ROUNDING:
            break
    return weights, sweep


def convergence_rate(setting: ExperimentOptions) -> ExperimentResult:
    """Measure both solvers' suboptimality by iteration, beside projected gradient descent's 1/k bound."""
    names = {"nested": "Nested solver", "joint": "Joint solver", "bound": "The 1/k bound"}
    table = repeat(
        _convergence_replication, ONE_CASE, pd.Index(_ITERATIONS, name="iteration"), setting, list(names)
    )
    curves = table[list(names)].rename(columns=names)
    panel = PlotPanel("Convergence", "Objective above its minimum", curves, (names["bound"],))
    return ExperimentResult("Mean objective above its minimum", table, [panel])


def _convergence_replication(generator: Generator, _: None) -> Measure:
    """Run both solvers on one simulated problem, and return the function that measures each iteration."""
    decision, bound, start = _draw_problem(generator)
    nested = _require_solution(solve_nested(bound, decision.forecast.untilted.state, start, max(_ITERATIONS)))
    joint = _require_solution(solve_joint(bound, bound.mean_field.start(), None))
    paths = {"nested": nested.path, "joint": [start, *joint.path]}
    smoothness = max(_smoothness(decision, weights) for weights in (start, decision.weights))
    bound_constant = 0.5 * smoothness * float(np.sum((start - decision.weights) ** 2))

    def measure(count: int) -> Measures:
        gaps = {
            name: _suboptimality(decision, path[min(count, len(path) - 1)]) for name, path in paths.items()
        }
        return gaps | {"bound": bound_constant / count}

    return measure
