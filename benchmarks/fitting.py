"""A fit, from a frame to weights, beside the peers with Ledoit-Wolf and beside the linear algebra alone."""

from collections.abc import Callable
from functools import partial

from timing import milliseconds, print_table, race  # isort: skip

import numpy as np
import pandas as pd
from pypfopt import EfficientFrontier, expected_returns, risk_models
from samples import daily_returns
from skfolio.moments import LedoitWolf
from skfolio.optimization import MeanRisk, ObjectiveFunction
from skfolio.prior import EmpiricalPrior

from vbport import VBPortfolio
from vbport.models import AutoRegressive, GaussianProcess

SIZES = ((252, 20), (504, 100), (1000, 500))
RISK_AVERSION = 5.0


def ours(returns: pd.DataFrame, model: object = None) -> pd.Series:
    return VBPortfolio(model, risk_aversion=RISK_AVERSION).fit(returns).weights_


def pyportfolioopt(returns: pd.DataFrame) -> object:
    mean = expected_returns.mean_historical_return(returns, returns_data=True, compounding=False)
    covariance = risk_models.CovarianceShrinkage(returns, returns_data=True).ledoit_wolf()
    return EfficientFrontier(mean, covariance).max_quadratic_utility(RISK_AVERSION)


def skfolio(returns: pd.DataFrame) -> object:
    prior = EmpiricalPrior(covariance_estimator=LedoitWolf())
    utility = ObjectiveFunction.MAXIMIZE_UTILITY
    return MeanRisk(utility, risk_aversion=RISK_AVERSION / 2, prior_estimator=prior).fit(returns).weights_


def gram_and_eigenvectors(values: np.ndarray) -> object:
    return np.linalg.eigh(values.T @ values)


def peers(returns: pd.DataFrame) -> dict[str, Callable[[], object]]:
    return {"PyPortfolioOpt": partial(pyportfolioopt, returns), "skfolio": partial(skfolio, returns)}


def default_fit() -> None:
    table = []
    for rows, size in SIZES:
        returns = daily_returns(rows, size)
        late = returns.copy()
        for i, start in enumerate(np.linspace(0.2 * rows, 0.8 * rows, size // 5).astype(int)):
            late.iloc[:start, 5 * i] = np.nan
        entrants = {"ours": partial(ours, returns), **peers(returns), "late": partial(ours, late)}
        times = race({**entrants, "limit": partial(gram_and_eigenvectors, returns.to_numpy())})
        own, peer = times["ours"], min(times["PyPortfolioOpt"], times["skfolio"])
        spent = [milliseconds(times[name]) for name in ("ours", "PyPortfolioOpt", "skfolio")]
        ratios = (peer / own, own / times["limit"], times["late"] / own)
        table.append([f"{rows} × {size}", *spent, *(f"{ratio:.1f}×" for ratio in ratios)])
    header = ["vbport", "PyPortfolioOpt", "skfolio", "lead over the faster", "time ÷ Gram and eigh"]
    print_table(["rows × assets", *header, "a fifth listed late ÷ complete"], table)


def other_models() -> None:
    table = []
    for rows, size in SIZES[:2]:
        for signal in (False, True):
            returns = daily_returns(rows, size, signal=signal)
            models = {"ar": AutoRegressive(), "gp": GaussianProcess()}
            chosen = [VBPortfolio(model).fit(returns).hyperparameters_ for model in models.values()]
            assert not signal or (chosen[0]["lag_scale"] > 0 and chosen[1]["amplitude"] > 0), chosen
            times = race(
                {name: partial(ours, returns, model) for name, model in models.items()} | peers(returns)
            )
            peer = min(times["PyPortfolioOpt"], times["skfolio"])
            cells = [f"{milliseconds(times[name])}, {times[name] / peer:.2f}×" for name in models]
            table.append([f"{rows} × {size}", "planted" if signal else "none", *cells])
    print_table(
        ["rows × assets", "signal", "AR(1), and ÷ the faster peer", "GP, and ÷ the faster peer"], table
    )


if __name__ == "__main__":
    default_fit()
    other_models()
