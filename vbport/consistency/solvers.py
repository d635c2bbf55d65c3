"""How the two solvers converge, and what unfinished fixed points do to the nested one."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from vbport.consistency import simulate
from vbport.consistency.setting import ONE_CASE, Measure, Measures, Outcome, Panel, Setting, repeat
from vbport.errors import DivergenceError
from vbport.forecasts.saddle import Bound, Saddle, solve_joint, solve_nested
from vbport.forecasts.variational import VariationalDecision
from vbport.inference.meanfield import State, Sweep
from vbport.models import GaussianWishart
from vbport.numerics.arrays import Floats
from vbport.solvers.quadratic.solve import project

# Few rows and a high risk aversion, so that the fixed point is far from its first guess.
_ROWS, _ASSETS, _AVERSION = 60, 20, 40.0
_SWEEPS, _STEPS = (1, 2, 3, 5, 10, 20), 300
_ITERATIONS = (1, 2, 3, 5, 10, 20, 30, 50, 100)
_ROUNDING = 1e-11  # Differences in R below this are noise.


def _pose(generator: Generator) -> tuple[VariationalDecision, Bound, Floats]:
    """The exact answer, its objective, and the equal weights from which the nested solver starts."""
    returns = simulate.shares(generator, _ROWS, _ASSETS)
    decision = simulate.decide(returns, GaussianWishart("empirical"), _AVERSION)
    bound = Bound(decision.forecast.field, decision.mandate, _AVERSION)
    return decision, bound, np.full(_ASSETS, 1 / _ASSETS)


def _solved(saddle: Saddle | None) -> Saddle:
    if saddle is None:
        raise DivergenceError("there is no fixed point on the solver's way.")
    return saddle


def _excess(decision: VariationalDecision, weights: Floats) -> float:
    value = decision.evaluate(weights)[0]
    if value == np.inf:
        raise DivergenceError("there is no fixed point at these weights.")
    return max(value - decision.value, _ROUNDING)


def _smoothness(decision: VariationalDecision, weights: Floats) -> float:
    """The largest curvature of R at `weights`, along the directions that keep the budget."""
    centring, step = np.eye(_ASSETS) - 1 / _ASSETS, 1e-4
    slope = decision.evaluate(weights)[1]
    hessian = np.array([decision.evaluate(weights + step * move)[1] - slope for move in centring]) / step
    if not np.isfinite(hessian).all():
        raise DivergenceError("there is no fixed point beside these weights.")
    return float(np.linalg.norm(hessian @ centring, 2))


def inner_iterations(setting: Setting) -> Outcome:
    measures = ["restarted_value", "restarted_weights", "carried_value", "carried_weights"]
    table = repeat(_unfinished, ONE_CASE, pd.Index(_SWEEPS, name="inner_sweeps"), setting, measures)

    def by_start(measure: str) -> pd.DataFrame:
        names = {f"restarted_{measure}": "Restarted at each step", f"carried_{measure}": "Carried over"}
        return table[list(names)].rename(columns=names).clip(lower=_ROUNDING)

    panels = [
        Panel("Objective", "Error in the value that is reported", by_start("value")),
        Panel("Weights", "Distance from the solution", by_start("weights")),
    ]
    return Outcome(f"Mean error after up to {_STEPS} gradient steps", table, panels)


def _unfinished(generator: Generator, _: None) -> Measure:
    decision, bound, start = _pose(generator)
    step = _AVERSION / _smoothness(decision, decision.weights)

    def measure(sweeps: int) -> Measures:
        ends = {
            "restarted": _restarted(bound, start, step, sweeps),
            "carried": _carried(bound, start, sweeps),
        }
        errors = {}
        for name, (weights, sweep) in ends.items():
            errors[f"{name}_value"] = abs(bound.field.bound(sweep) - decision.value)
            errors[f"{name}_weights"] = float(np.linalg.norm(weights - decision.weights))
        return errors

    return measure


def _carried(bound: Bound, start: Floats, sweeps: int) -> tuple[Floats, Sweep]:
    """The nested solver, where each fixed point starts from the last."""
    field = bound.field
    saddle = _solved(solve_nested(bound, field.start(), start, _STEPS, inner_sweeps=sweeps))
    assert isinstance(saddle.state, State)
    return saddle.weights, field.sweep(saddle.state, bound.tilt(saddle.weights))


def _restarted(bound: Bound, weights: Floats, step: float, sweeps: int) -> tuple[Floats, Sweep]:
    """Projected gradient, where each fixed point is plain coordinate ascent from the same first guess."""
    field, guess = bound.field, bound.field.start()
    for _ in range(_STEPS):
        state, tilt, previous = guess, bound.tilt(weights), weights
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


def convergence_rate(setting: Setting) -> Outcome:
    names = {"nested": "Nested solver", "joint": "Joint solver", "bound": "The 1/k bound"}
    table = repeat(_paths, ONE_CASE, pd.Index(_ITERATIONS, name="iteration"), setting, list(names))
    curves = table[list(names)].rename(columns=names)
    panel = Panel("Convergence", "Objective above its minimum", curves, (names["bound"],))
    return Outcome("Mean objective above its minimum", table, [panel])


def _paths(generator: Generator, _: None) -> Measure:
    decision, bound, start = _pose(generator)
    paths = {
        "nested": _solved(
            solve_nested(bound, decision.forecast.untilted.state, start, max(_ITERATIONS))
        ).path,
        "joint": [start, *_solved(solve_joint(bound, bound.field.start(), None)).path],
    }
    smoothness = max(_smoothness(decision, weights) for weights in (start, decision.weights))
    reach = 0.5 * smoothness * float(np.sum((start - decision.weights) ** 2))

    def measure(count: int) -> Measures:
        excesses = {name: _excess(decision, path[min(count, len(path) - 1)]) for name, path in paths.items()}
        return excesses | {"bound": reach / count}

    return measure
