"""The experiment on how the variational posterior approaches its large-sample limit as the history grows.

At weights w the limit has the true mean μ and covariance Σ, and gives the next return the mean μ − λΣw.
"""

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
from vbport.models import GaussianWishart
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import DenseRisk
from vbport.solvers.quadratic.solve import solve_quadratic

_ROWS = (30, 100, 300, 1000, 3000, 10_000, 30_000)
_ASSETS = 5
_CURVE_LABELS = {
    "next_return": "Mean of the next return",
    "mean": "Mean of the mean",
    "covariance": "Noise covariance",
    "mean_spread": "Spread of the mean",
    "weights": "Weights",
}


def large_sample_limit(setting: ExperimentOptions) -> ExperimentResult:
    """Measure the distance of each variational factor from its limit, by history length."""
    table = repeat(_replication, ONE_CASE, pd.Index(_ROWS, name="rows"), setting, list(_CURVE_LABELS))
    curves = table[list(_CURVE_LABELS)].rename(columns=_CURVE_LABELS)
    curves["1 / √rows"] = np.array(_ROWS) ** -0.5
    panel = PlotPanel("Variational factors", "Distance from the limit", curves, ("1 / √rows",))
    return ExperimentResult("Mean distance from the large-sample limit", table, [panel])


def _replication(generator: Generator, _: None) -> Measure:
    """Draw weights and one long history, and return the function that measures each length."""
    weights = generator.dirichlet(np.ones(_ASSETS))
    true_mean, returns = simulate.constant_means(generator, max(_ROWS), _ASSETS)
    return lambda rows: _distances_from_limit(returns[:rows], true_mean, weights)


def _distances_from_limit(returns: Floats, true_mean: Floats, weights: Floats) -> Measures:
    """Return the norm of each estimate's difference from its limit. The true covariance is the identity."""
    decision = simulate.fit_variational(returns, GaussianWishart("empirical"), 1.0)
    identity = np.eye(_ASSETS)
    forecast = decision.forecast
    field = forecast.mean_field
    problem = forecast.problem
    sweep = field.solve_fixed_point(forecast.untilted.state, weights)
    if sweep.diverged:
        raise DivergenceError("there is no fixed point at these weights.")
    mean, covariance = field.predictive(sweep.state)
    true_optimum = solve_quadratic(decision.mandate, true_mean, DenseRisk(identity), 1.0).weights
    errors = {
        "next_return": mean - covariance @ weights - (true_mean - weights),
        "mean": problem.prior_forecast + problem.regressor @ field.coefficients(sweep) - true_mean,
        "covariance": field.noise(sweep.state) - identity,
        "mean_spread": np.sqrt(field.coefficient_variances(sweep.state)).T * field.loadings(sweep.state),
        "weights": decision.weights - true_optimum,
    }
    return {name: float(np.linalg.norm(error)) for name, error in errors.items()}
