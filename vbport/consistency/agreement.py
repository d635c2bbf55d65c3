"""The variational weights beside those from MCMC."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import logsumexp

from vbport.consistency import simulate
from vbport.consistency.setting import Measure, Measures, Outcome, Panel, Setting, repeat
from vbport.data.frequency import require_periods_per_year
from vbport.estimators.portfolio import MCMCPortfolio, VBPortfolio
from vbport.estimators.results import fit_of
from vbport.forecasts.sampled import GibbsForecast
from vbport.forecasts.variational import VariationalDecision
from vbport.inference.draws import Schedule
from vbport.models import AutoRegressive, GaussianProcess, GaussianWishart
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import DenseRisk
from vbport.solvers.mixture import MixtureSolution, solve_mixture
from vbport.solvers.quadratic.solve import solve_quadratic

# Each with its risk aversion. The autoregression's means lie far apart, so at 1 it would hold a single asset.
_CASES = {
    "gw": ("Gaussian-Wishart", GaussianWishart, lambda *shape: simulate.constant_means(*shape)[1], 1.0),
    "ar": ("Autoregression", AutoRegressive, simulate.autoregression, 4.0),
    "gp": ("Gaussian process", GaussianProcess, simulate.drifting_means, 1.0),
}
_ROWS, _ASSETS = (50, 75, 100, 150, 200), 3
_SIZES, _AVERSIONS, _GAP_ROWS = (5, 15, 30, 60), (2, 5, 20, 50, 150), 120


def compare_methods(
    returns: pd.DataFrame, options: Mapping[str, Any], sampling: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Both estimators' weights for the same `options`, and how well they agree."""
    variational = VBPortfolio(**options).fit(returns)
    same: dict[str, Any] = {**options, "risk_aversion": variational.risk_aversion_, "target_volatility": None}
    sampled = MCMCPortfolio(**same, **sampling).fit(returns)
    periods = require_periods_per_year(sampled.periods_per_year_, "a loss in yearly terms")
    decision, solution = fit_of(variational).decision, fit_of(sampled).decision
    assert isinstance(decision, VariationalDecision) and isinstance(solution, MixtureSolution)
    facts = _measure_agreement(decision, fit_of(sampled).forecast, solution, periods)
    facts |= {"r_hat": sampled.diagnostics_["r_hat"].max(), "ess": sampled.diagnostics_["ess"].min()}
    weights = pd.DataFrame({"variational": variational.weights_, "mcmc": sampled.weights_}).rename_axis(
        "asset"
    )
    return weights.assign(difference=weights["variational"] - weights["mcmc"]), facts


def _measure_agreement(
    decision: VariationalDecision, sampled: GibbsForecast, solution: MixtureSolution, periods_per_year: float
) -> dict[str, float]:
    """Distances are Euclidean. MCMC's error is half that between the answers of two halves of the draws."""
    mandate, aversion, weights = decision.mandate, decision.risk_aversion, decision.weights
    means, covariances, middle = sampled.means, sampled.covariances, len(sampled.means) // 2
    first, second = (
        solve_mixture(mandate, means[half], covariances[half], np.zeros(middle), aversion, weights).weights
        for half in (slice(middle), slice(-middle, None))
    )
    active = weights - mandate.benchmark
    exponents = aversion * (0.5 * aversion * (covariances @ active) - means) @ active
    objective = float(logsumexp(exponents, b=1 / len(exponents))) / aversion + mandate.side_cost(weights)
    risks = decision.risk.volatility(weights), solution.risk.volatility(weights)
    return {
        "distance": _distance(weights, solution.weights),
        "mcmc_error": _distance(first, second) / 2,
        "loss_bp": 1e4 * periods_per_year * max(objective - solution.objective, 0.0),
        "volatility_ratio": risks[0] / risks[1] if risks[1] else 1.0,
        "effective_share": solution.effective_components / len(means),
    }


def _distance(first: Floats, second: Floats) -> float:
    return float(np.linalg.norm(first - second))


def _sampled_decision(decision: VariationalDecision, sampled: GibbsForecast) -> MixtureSolution:
    return sampled.maximise_utility(decision.mandate, decision.risk_aversion, decision.weights)


def weights_against_mcmc(setting: Setting) -> Outcome:
    names = {"variational": "Variational", "plug_in": "Plug-in Markowitz", "mcmc_error": "MCMC's own error"}
    cases, levels = pd.Index(list(_CASES), name="model"), pd.Index(_ROWS, name="rows")
    table = repeat(partial(_distances, setting.draws), cases, levels, setting, [*names, "one_asset"])
    curves = table[list(names)].rename(columns=names)
    panels = [
        Panel(title, "Distance from the MCMC weights", curves.loc[model], (names["mcmc_error"],))
        for model, (title, *_) in _CASES.items()
    ]
    return Outcome("Mean distance from the MCMC weights", table, panels)


def _distances(draws: int, generator: Generator, name: str) -> Measure:
    _, model, generate, aversion = _CASES[name]
    returns = generate(generator, max(_ROWS), _ASSETS)

    def measure(rows: int) -> Measures:
        """The history grows into the past, so every length forecasts the same period."""
        decision = simulate.decide(returns[-rows:], model(prior="empirical"), aversion)
        sampled = GibbsForecast(decision.forecast, Schedule(draws=draws), generator)
        solution = _sampled_decision(decision, sampled)
        facts = _measure_agreement(decision, sampled, solution, simulate.MONTHS)
        return {
            "variational": facts["distance"],
            "plug_in": _distance(_plug_in(decision), solution.weights),
            "mcmc_error": facts["mcmc_error"],
            "one_asset": float(np.count_nonzero(solution.weights) == 1),
        }

    return measure


def _plug_in(decision: VariationalDecision) -> Floats:
    """Markowitz at the posterior mean, which under the empirical prior is least squares, or the smoother."""
    problem, coefficients = decision.forecast.problem, decision.forecast.posterior.coefficients
    mean = problem.prior_forecast + problem.regressor @ coefficients
    covariance = np.cov((problem.residuals - problem.design @ coefficients).T)
    return solve_quadratic(decision.mandate, mean, DenseRisk(covariance), decision.risk_aversion).weights


def gap_to_mcmc(setting: Setting) -> Outcome:
    cases, levels = pd.Index(_SIZES, name="assets"), pd.Index(_AVERSIONS, name="risk_aversion")
    measures = ["distance", "mcmc_error", "loss_bp", "volatility_ratio", "effective_share"]
    table = repeat(partial(_gaps, setting.draws), cases, levels, setting, measures)

    def by_size(measure: str) -> pd.DataFrame:
        return table[measure].unstack("assets").add_suffix(" assets")

    panels = [
        Panel("Weights", "Distance from the MCMC weights", by_size("distance")),
        Panel("Utility", "Loss, basis points a year", by_size("loss_bp")),
        Panel("Risk", "Variational volatility over MCMC's", by_size("volatility_ratio"), log_y=False),
    ]
    return Outcome(f"The gap to MCMC on {_GAP_ROWS} monthly returns", table, panels)


def _gaps(draws: int, generator: Generator, size: int) -> Measure:
    returns = simulate.shares(generator, _GAP_ROWS, size)
    forecast = simulate.decide(returns, GaussianWishart(), min(_AVERSIONS)).forecast
    sampled = GibbsForecast(forecast, Schedule(draws=draws), generator)

    def measure(risk_aversion: float) -> Measures:
        decision = simulate.decide(returns, GaussianWishart(), risk_aversion)
        return _measure_agreement(decision, sampled, _sampled_decision(decision, sampled), simulate.MONTHS)

    return measure
