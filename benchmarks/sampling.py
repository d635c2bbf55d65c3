"""The Gibbs sampler beside a NumPy loop and NumPyro's NUTS, and the cost of intervals, at 252 × 20."""

import importlib.util
import sys
import time
from pathlib import Path

from vbport.estimators.results import fit_of

from timing import print_table, race  # isort: skip

import numpy as np
import pandas as pd
from pypfopt import EfficientFrontier, expected_returns, risk_models

from vbport import MCMCPortfolio, VBPortfolio
from vbport.inference.diagnostics import measure_mixing
from vbport.inference.draws import SamplingSchedule
from vbport.inference.gibbs.sampler import sample
from vbport.inference.problem import RegressionProblem
from vbport.models import AutoRegressive, GaussianProcess, GaussianWishart

ROWS, ASSETS, DRAWS = 252, 20, 2000


def make_returns() -> pd.DataFrame:
    generator = np.random.default_rng(0)
    market = generator.normal(4e-4, 0.01, (ROWS, 1)) * generator.uniform(0.6, 1.4, ASSETS)
    return pd.DataFrame(
        market + generator.normal(0, 0.012, (ROWS, ASSETS)), pd.bdate_range("2020", periods=ROWS)
    )


def numpy_gibbs(problem: RegressionProblem, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """The textbook sampler for a constant mean, with sufficient statistics and Bartlett's Wishart."""
    generator, values = np.random.default_rng(0), problem.residuals
    centre, prior_precision = values.mean(axis=0), np.linalg.inv(problem.col_cov)
    base = problem.scatter + (values - centre).T @ (values - centre)
    precision, dofs = np.linalg.inv(base / (problem.dof + ROWS)), problem.dof + ROWS - np.arange(ASSETS)
    means, precisions = np.empty((draws, ASSETS)), np.empty((draws, ASSETS, ASSETS))
    below, triangle = np.tril_indices(ASSETS, -1), np.zeros((ASSETS, ASSETS))
    for draw in range(draws):
        doubt = np.linalg.inv(prior_precision + ROWS * precision)
        mean = doubt @ (ROWS * precision @ centre) + np.linalg.cholesky(doubt) @ generator.standard_normal(
            ASSETS
        )
        scatter = base + ROWS * np.outer(mean - centre, mean - centre)
        triangle[below] = generator.standard_normal(len(below[0]))
        np.fill_diagonal(triangle, np.sqrt(generator.chisquare(dofs)))
        root = np.linalg.solve(np.linalg.cholesky(scatter).T, triangle)
        precision = root @ root.T
        means[draw], precisions[draw] = mean, precision
    return means[None], np.linalg.inv(precisions)[None]


def least_ess(means: np.ndarray, covariances: np.ndarray) -> float:
    variances = np.diagonal(covariances, axis1=2, axis2=3)
    return float(measure_mixing(np.concatenate([means, np.log(variances)], axis=2)).ess.min())


def time_nuts(fit: VBPortfolio) -> tuple[float, float]:
    """Seconds a draw and the effective share of draws, with neither compiling nor warm-up counted."""
    import jax

    sys.path.append(str(Path(__file__).parents[1] / "models"))
    from numpyro_model import make_sampler

    nuts = make_sampler(fit_of(fit).forecast.regression, warmup=500, draws=DRAWS)
    nuts.warmup(jax.random.key(0))
    seconds = []
    for seed in (1, 2):
        start = time.process_time()  # JAX may use more threads, so it is charged for all.
        nuts.run(jax.random.key(seed))
        draws = jax.device_get(nuts.get_samples(group_by_chain=True))
        seconds.append(time.process_time() - start)
    return min(seconds) / DRAWS, least_ess(draws["expected_return"], draws["covariance"]) / DRAWS


def samplers(returns: pd.DataFrame) -> None:
    late = returns.copy()
    for asset in range(ASSETS // 5):
        late.iloc[: 60 + 40 * asset, asset] = np.nan
    cases = {
        "vbport": (GaussianWishart(), returns),
        "vbport, a fifth listed late": (GaussianWishart(), late),
        "vbport, Student-t": (GaussianWishart(tail_dof=5), returns),
        "vbport, AR(1)": (AutoRegressive(prior="empirical"), returns),
        "vbport, Gaussian process": (GaussianProcess(30, 1.0), returns),
    }
    fits = {name: VBPortfolio(model).fit(data) for name, (model, data) in cases.items()}
    problems, schedule = (
        {name: fit_of(fit).forecast.problem for name, fit in fits.items()},
        SamplingSchedule(1, DRAWS, 0),
    )
    entrants = {"NumPy loop": lambda: numpy_gibbs(problems["vbport"], DRAWS)}
    entrants |= {
        name: lambda p=problem: sample(p, schedule, 0).draws[:2] for name, problem in problems.items()
    }
    seconds = race(entrants, rounds=5)
    results = {name: (seconds[name] / DRAWS, least_ess(*run()) / DRAWS) for name, run in entrants.items()}
    if importlib.util.find_spec("numpyro"):
        results["NumPyro NUTS"] = time_nuts(fits["vbport"])
    else:
        print("NumPyro is not installed, so NUTS is left out.\n")
    rows = [
        (name, f"{1e6 * each:,.0f}", f"{results['NumPy loop'][0] / each:.2g}", f"{share / each:,.0f}")
        for name, (each, share) in results.items()
    ]
    print_table(("sampler", "µs a draw", "speed over the NumPy loop", "effective draws a second"), rows)


def pyportfolioopt(returns: pd.DataFrame) -> None:
    mean = expected_returns.mean_historical_return(returns, returns_data=True, compounding=False)
    EfficientFrontier(mean, risk_models.sample_cov(returns, returns_data=True)).max_quadratic_utility(5.0)


def estimators(returns: pd.DataFrame) -> None:
    fit = VBPortfolio().fit(returns)
    seconds = race(
        {
            "VBPortfolio.fit": lambda: VBPortfolio().fit(returns),
            "MCMCPortfolio.fit, 4 × 2,000 draws": lambda: MCMCPortfolio(n_jobs=1, random_state=0).fit(
                returns
            ),
            "weight_intervals, 1,000 draws": lambda: fit.weight_intervals(random_state=0),
            "PyPortfolioOpt": lambda: pyportfolioopt(returns),
        }
    )
    rows = [
        (
            name,
            f"{1e3 * each:.3g}",
            f"{each / seconds['VBPortfolio.fit']:,.0f}",
            f"{each / seconds['PyPortfolioOpt']:.2g}",
        )
        for name, each in seconds.items()
    ]
    print_table(("call", "ms", "in variational fits", "in PyPortfolioOpt fits"), rows)


if __name__ == "__main__":
    samplers(make_returns())
    estimators(make_returns())
