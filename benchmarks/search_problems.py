"""The problems that the search benchmarks share."""

from collections.abc import Callable
from typing import NamedTuple

from timing import PANELS  # isort: skip

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.stats import norm

from vbport.search import MonteCarloRisk, minimize_linear_cvar

WAVY_OPTIMUM = -1.4582741594
BRANIN_REFERENCE, BRANIN_HYPERVOLUME = (150.0, -10.0), 3139.1


class Portfolio(NamedTuple):
    risk: Callable[[np.ndarray], float]
    expected_return: Callable[[np.ndarray], float]
    size: int
    floor: float
    optimum: float


def twenty_industries(first_column: int = 0) -> pd.DataFrame:
    """Monthly returns from 2000."""
    panel = pd.read_csv(PANELS / "ff30_industry.csv", index_col=0)
    return panel.loc["2000":].iloc[:, first_column : first_column + 20]


def gaussian_cvar(returns: pd.DataFrame, floor: float = 0.109, *, invested: bool = False) -> Portfolio:
    """The yearly Gaussian CVaR of the worst 1%. It is convex, so a local solver finds the optimum."""
    mean, covariance = 12 * returns.mean().to_numpy(), 12 * returns.cov().to_numpy()
    multiple, size = norm.pdf(norm.ppf(0.01)) / 0.01, len(mean)

    def risk(weights: np.ndarray) -> float:
        return float(multiple * np.sqrt(weights @ covariance @ weights) - mean @ weights)

    limits = [
        {"type": "ineq", "fun": lambda weights: mean @ weights - floor},
        {"type": "eq" if invested else "ineq", "fun": lambda weights: 1 - weights.sum()},
    ]
    best = minimize(risk, np.full(size, 1 / size), bounds=[(0, 1)] * size, constraints=limits, tol=1e-12)
    return Portfolio(risk, lambda weights: float(mean @ weights), size, floor, best.fun)


def historical_cvar(panel: str, floor: float) -> Portfolio:
    """The CVaR of the worst 5% of a panel's own rows."""
    returns = pd.read_csv(PANELS / f"{panel}.csv", index_col=0)
    risk, optimum = MonteCarloRisk(returns), minimize_linear_cvar(returns, floor).best_value
    return Portfolio(risk.cvar, risk.expected_return, len(risk.assets), floor, optimum)
