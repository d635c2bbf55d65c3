"""Small jobs that reach the kernels. As a program, this pickles their answers to the file that is named."""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from tests.mandates.cases import simulate
from vbport import Constraints, Costs, VBPortfolio, baselines, models
from vbport.backtest import walk_forward
from vbport.cli.jit_warmup import kernels
from vbport.objectives import MaxSharpe, MinRisk, RiskParity

RETURNS = simulate(60, 5)
LATE = RETURNS.assign(A1=RETURNS["A1"].iloc[20:])
HELD = pd.Series(0.2, RETURNS.columns)
COSTS = Costs(proportional=0.001, impact=1.0, borrow=0.01)
TRADING = {"volumes": 1e7 * (1 + RETURNS), "capital": 1e6}


def fitted(strategy, returns=RETURNS, **inputs):
    fit = strategy.fit(returns, **inputs)
    return fit.weights_, fit.expected_returns_, fit.covariance_


def risk_and_draws():
    fit = VBPortfolio(calibrate=True, target_volatility=0.14).fit(RETURNS)
    intervals = fit.weight_intervals(draws=20, random_state=0)
    return fit.risk_forecast().volatility, intervals, fit.sample_returns(5, random_state=0)


def backtest():
    result = walk_forward(RETURNS, VBPortfolio(cost=COSTS), window=54, cost=COSTS, **TRADING)
    return (result.returns,)


JOBS = {
    "default": lambda: fitted(VBPortfolio()),
    "late listing": lambda: fitted(VBPortfolio(), LATE),
    "student-t": lambda: fitted(VBPortfolio(models.GaussianWishart(tail_dof=5)), LATE),
    "autoregression": lambda: fitted(VBPortfolio(models.AutoRegressive())),
    "gaussian process": lambda: fitted(VBPortfolio(models.GaussianProcess())),
    "inverse fund": lambda: fitted(VBPortfolio(), RETURNS.assign(A4=0.1 * RETURNS["A4"] - 2 * RETURNS["A0"])),
    "shorts": lambda: fitted(VBPortfolio(constraints=Constraints(lower=-0.3, max_gross=1.4))),
    "few assets": lambda: fitted(VBPortfolio(constraints=Constraints(max_assets=2))),
    "impact": lambda: fitted(VBPortfolio(cost=COSTS), holdings=HELD, **TRADING),
    "sharpe": lambda: fitted(VBPortfolio(objective=MaxSharpe())),
    "cvar": lambda: fitted(VBPortfolio(objective=MinRisk("cvar"))),
    "parity": lambda: fitted(VBPortfolio(objective=RiskParity())),
    "minimum variance": lambda: fitted(baselines.MinVariance()),
    "low rank": lambda: fitted(VBPortfolio(), simulate(20, 600))[:2],
    "risk and draws": risk_and_draws,
    "backtest": backtest,
}


def answer(name):
    return np.concatenate([np.ravel(part) for part in JOBS[name]()])


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    answers = {name: answer(name) for name in JOBS}
    compiled = [kernel.__name__ for kernel in kernels() if kernel.signatures]
    Path(sys.argv[1]).write_bytes(pickle.dumps((answers, compiled)))
