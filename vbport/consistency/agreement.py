"""The agreement between variational and MCMC portfolio weights, on given returns and in two experiments."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import logsumexp

from vbport.consistency import simulate
from vbport.consistency.harness import (
    ExperimentOptions,
    ExperimentResult,
    Measure,
    Measures,
    PlotPanel,
    repeat,
)
from vbport.data.frequency import require_periods_per_year
from vbport.estimators.base import fit_step
from vbport.estimators.portfolio import MCMCPortfolio, VBPortfolio
from vbport.estimators.results import fit_of
from vbport.forecasts.gibbs import GibbsForecast
from vbport.forecasts.variational import VariationalDecision
from vbport.inference.draws import SamplingSchedule
from vbport.models import AutoRegressive, GaussianProcess, GaussianWishart
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import DenseRisk
from vbport.numerics.uncompiled import require_compiled_kernels
from vbport.solvers.mixture import MixtureSolution, solve_mixture
from vbport.solvers.quadratic.solve import solve_quadratic

# The autoregression's means lie far apart, so at a risk aversion of 1 it would hold a single asset.
_MODELS = {
    # name: (title, model, simulator, risk aversion)
    "gw": ("Gaussian-Wishart", GaussianWishart, lambda *shape: simulate.constant_means(*shape)[1], 1.0),
    "ar": ("Autoregression", AutoRegressive, simulate.autoregression, 4.0),
    "gp": ("Gaussian process", GaussianProcess, simulate.drifting_means, 1.0),
}
_ROWS = (50, 75, 100, 150, 200)
_ASSETS = 3
_SIZES = (5, 15, 30, 60)
_AVERSIONS = (2, 5, 20, 50, 150)
_GAP_ROWS = 120


def compare_methods(
    returns: pd.DataFrame, options: Mapping[str, Any], sampling: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Fit `VBPortfolio` and `MCMCPortfolio` with the same `options`, and return their weights and metrics."""
    require_compiled_kernels()
    fit_step(MCMCPortfolio(**options, **sampling))  # It checks the sampler's options, before either fit.
    variational = VBPortfolio(**options).fit(returns)
    matched_options: dict[str, Any] = {
        **options,
        "risk_aversion": variational.risk_aversion_,
        "target_volatility": None,
    }
    sampled = MCMCPortfolio(**matched_options, **sampling).fit(returns)
    periods = require_periods_per_year(sampled.periods_per_year_, "a loss in yearly terms")
    decision = fit_of(variational).decision
    solution = fit_of(sampled).decision
    assert isinstance(decision, VariationalDecision) and isinstance(solution, MixtureSolution)
    metrics = _measure_agreement(decision, fit_of(sampled).forecast, solution, periods)
    metrics |= {"r_hat": sampled.diagnostics_["r_hat"].max(), "ess": sampled.diagnostics_["ess"].min()}
    weights = pd.DataFrame({"variational": variational.weights_, "mcmc": sampled.weights_})
    weights["difference"] = weights["variational"] - weights["mcmc"]
    return weights.rename_axis("asset"), metrics


def _measure_agreement(
    decision: VariationalDecision, sampled: GibbsForecast, solution: MixtureSolution, periods_per_year: float
) -> dict[str, float]:
    """Return the distance, utility loss and volatility ratio of the variational decision against MCMC's.

    Distances are Euclidean. MCMC's own error is half the distance between the solutions on two halves of the
    draws.
    """
    mandate = decision.mandate
    aversion = decision.risk_aversion
    weights = decision.weights
    means = sampled.means
    covariances = sampled.covariances
    middle = len(sampled.means) // 2

    def solve_on(half: slice) -> Floats:
        return solve_mixture(
            mandate, means[half], covariances[half], np.zeros(middle), aversion, weights
        ).weights

    first = solve_on(slice(middle))
    second = solve_on(slice(-middle, None))
    active = weights - mandate.benchmark
    exponents = aversion * (0.5 * aversion * (covariances @ active) - means) @ active
    objective = float(logsumexp(exponents, b=1 / len(exponents))) / aversion + mandate.net_cost(weights)
    variational_volatility = decision.risk.volatility(weights)
    mcmc_volatility = solution.risk.volatility(weights)
    return {
        "distance": _distance(weights, solution.weights),
        "mcmc_error": _distance(first, second) / 2,
        "loss_bp": 1e4 * periods_per_year * max(objective - solution.objective, 0.0),
        "volatility_ratio": variational_volatility / mcmc_volatility if mcmc_volatility else 1.0,
        "effective_share": solution.effective_components / len(means),
    }


def _distance(first: Floats, second: Floats) -> float:
    return float(np.linalg.norm(first - second))


def _mcmc_solution(decision: VariationalDecision, sampled: GibbsForecast) -> MixtureSolution:
    """Solve the variational decision's problem again, on the MCMC draws."""
    return sampled.maximise_utility(decision.mandate, decision.risk_aversion, decision.weights)


def weights_against_mcmc(setting: ExperimentOptions) -> ExperimentResult:
    """Measure how far the variational and plug-in weights lie from MCMC's, by model and history length."""
    names = {"variational": "Variational", "plug_in": "Plug-in Markowitz", "mcmc_error": "MCMC's own error"}
    cases = pd.Index(list(_MODELS), name="model")
    levels = pd.Index(_ROWS, name="rows")
    table = repeat(
        partial(_weights_replication, setting.draws), cases, levels, setting, [*names, "one_asset"]
    )
    curves = table[list(names)].rename(columns=names)
    panels = [
        PlotPanel(title, "Distance from the MCMC weights", curves.loc[model], (names["mcmc_error"],))
        for model, (title, *_) in _MODELS.items()
    ]
    return ExperimentResult("Mean distance from the MCMC weights", table, panels)


def _weights_replication(draws: int, generator: Generator, name: str) -> Measure:
    """Simulate one history for the model `name`, and return the function that measures each length."""
    _, model, generate, aversion = _MODELS[name]
    returns = generate(generator, max(_ROWS), _ASSETS)

    def measure(rows: int) -> Measures:
        """Measure on the last `rows` returns, so that every length forecasts the same period."""
        decision = simulate.fit_variational(returns[-rows:], model(prior="empirical"), aversion)
        sampled = GibbsForecast(decision.forecast, SamplingSchedule(draws=draws), generator)
        solution = _mcmc_solution(decision, sampled)
        metrics = _measure_agreement(decision, sampled, solution, simulate.MONTHS)
        return {
            "variational": metrics["distance"],
            "plug_in": _distance(_plug_in_weights(decision), solution.weights),
            "mcmc_error": metrics["mcmc_error"],
            "one_asset": float(np.count_nonzero(solution.weights) == 1),
        }

    return measure


def _plug_in_weights(decision: VariationalDecision) -> Floats:
    """Return the Markowitz weights at point estimates, which ignore parameter uncertainty.

    The estimate is the posterior mean, which under the empirical prior is least squares, or the smoother.
    """
    problem = decision.forecast.problem
    coefficients = decision.forecast.posterior.coefficients
    mean = problem.prior_forecast + problem.regressor @ coefficients
    covariance = np.cov((problem.residuals - problem.design @ coefficients).T)
    return solve_quadratic(decision.mandate, mean, DenseRisk(covariance), decision.risk_aversion).weights


def gap_to_mcmc(setting: ExperimentOptions) -> ExperimentResult:
    """Measure the gap between the variational and MCMC decisions, by number of assets and risk aversion."""
    cases = pd.Index(_SIZES, name="assets")
    levels = pd.Index(_AVERSIONS, name="risk_aversion")
    measures = ["distance", "mcmc_error", "loss_bp", "volatility_ratio", "effective_share"]
    table = repeat(partial(_gap_replication, setting.draws), cases, levels, setting, measures)

    def by_size(measure: str) -> pd.DataFrame:
        return table[measure].unstack("assets").add_suffix(" assets")

    panels = [
        PlotPanel("Weights", "Distance from the MCMC weights", by_size("distance")),
        PlotPanel("Utility", "Loss, basis points a year", by_size("loss_bp")),
        PlotPanel("Risk", "Variational volatility over MCMC's", by_size("volatility_ratio"), log_y=False),
    ]
    return ExperimentResult(f"The gap to MCMC on {_GAP_ROWS} monthly returns", table, panels)


def _gap_replication(draws: int, generator: Generator, size: int) -> Measure:
    """Simulate and sample a history of `size` assets, and return its measure by risk aversion."""
    returns = simulate.one_factor_returns(generator, _GAP_ROWS, size)
    forecast = simulate.fit_variational(returns, GaussianWishart(), min(_AVERSIONS)).forecast
    sampled = GibbsForecast(forecast, SamplingSchedule(draws=draws), generator)

    def measure(risk_aversion: float) -> Measures:
        decision = simulate.fit_variational(returns, GaussianWishart(), risk_aversion)
        return _measure_agreement(decision, sampled, _mcmc_solution(decision, sampled), simulate.MONTHS)

    return measure
