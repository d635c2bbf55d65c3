"""The variational factors as the history grows, beside their limit.

At weights w the limit has the true mean μ and covariance Σ, and gives the next return the mean μ − λΣw.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator

from vbport.consistency import simulate
from vbport.consistency.setting import ONE_CASE, Measure, Measures, Outcome, Panel, Setting, repeat
from vbport.errors import DivergenceError
from vbport.models import GaussianWishart
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import DenseRisk
from vbport.solvers.quadratic.solve import solve_quadratic

_ROWS, _ASSETS = (30, 100, 300, 1000, 3000, 10_000, 30_000), 5
_NAMES = {
    "next_return": "Mean of the next return",
    "mean": "Mean of the mean",
    "covariance": "Noise covariance",
    "mean_spread": "Spread of the mean",
    "weights": "Weights",
}


def large_sample_limit(setting: Setting) -> Outcome:
    table = repeat(_trial, ONE_CASE, pd.Index(_ROWS, name="rows"), setting, list(_NAMES))
    curves = table[list(_NAMES)].rename(columns=_NAMES)
    curves["1 / √rows"] = np.array(_ROWS) ** -0.5
    panel = Panel("Variational factors", "Distance from the limit", curves, ("1 / √rows",))
    return Outcome("Mean distance from the large-sample limit", table, [panel])


def _trial(generator: Generator, _: None) -> Measure:
    weights = generator.dirichlet(np.ones(_ASSETS))
    truth, returns = simulate.constant_means(generator, max(_ROWS), _ASSETS)
    return lambda rows: _errors(returns[:rows], truth, weights)


def _errors(returns: Floats, truth: Floats, weights: Floats) -> Measures:
    decision, identity = simulate.decide(returns, GaussianWishart("empirical"), 1.0), np.eye(_ASSETS)
    forecast = decision.forecast
    field, problem = forecast.field, forecast.problem
    sweep = field.settle(forecast.untilted.state, weights)
    if sweep.diverged:
        raise DivergenceError("there is no fixed point at these weights.")
    mean, covariance = field.predictive(sweep.state)
    errors = {
        "next_return": mean - covariance @ weights - (truth - weights),
        "mean": problem.prior_forecast + problem.regressor @ field.coefficients(sweep) - truth,
        "covariance": field.noise(sweep.state) - identity,
        "mean_spread": np.sqrt(field.coefficient_variances(sweep.state)).T * field.loadings(sweep.state),
        "weights": decision.weights
        - solve_quadratic(decision.mandate, truth, DenseRisk(identity), 1.0).weights,
    }
    return {name: float(np.linalg.norm(error)) for name, error in errors.items()}
