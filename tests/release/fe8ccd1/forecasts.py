"""Calls of given forecasts, signals, the low-rank form, the risk forecast and calibration."""

from functools import partial

import numpy as np

from tests.release.answers import refusal, within
from tests.release.fe8ccd1.inputs import (
    BENCHMARK,
    COVARIANCE,
    DATED_COVARIANCE,
    DATED_MEAN,
    FACTOR_RISK,
    FACTORS,
    INDEX,
    MARKET_CAPS,
    MEAN,
    SCORES,
    SIGNALS,
    WIDE,
)
from tests.release.fe8ccd1.objectives import optimal_value, optimum, solve_for_value
from tests.release.fe8ccd1.tolerances import ITERATIVE
from tests.release.fits import CASH_ALLOWED, HELD, MCMC, VIEWS, fitted
from tests.release.inputs import DAILY, HOLDINGS, LATE, MONTHLY, blank
from vbport import Constraints, Costs, ForecastPortfolio, VBPortfolio, View, forecast_risk, implied_returns
from vbport.baselines import EGM, LedoitWolf, Markowitz, MinVariance
from vbport.models import AutoRegressive, GaussianWishart
from vbport.objectives import MaxSharpe, MinRisk, RiskParity

GIVEN = partial(ForecastPortfolio, per="year", mean=MEAN, covariance=COVARIANCE)
NO_HISTORY = {"returns": None}
INDEFINITE = COVARIANCE.copy()
INDEFINITE.loc["A", "B"] = INDEFINITE.loc["B", "A"] = 0.02

# Each is an estimator's options, and the arguments of its fit.
GIVEN_FORECASTS = {
    "no history": ({}, NO_HISTORY),
    "a period": ({"per": "period", "mean": MEAN / 12, "covariance": COVARIANCE / 12}, {}),
    "mean alone": ({"covariance": None}, {}),
    "covariance alone": ({"mean": None}, {}),
    "views": ({"mean_cov": 0.05, "views": VIEWS[:2]}, NO_HISTORY),
    "mean_cov matrix": ({"mean_cov": COVARIANCE * np.eye(5) / 10, "views": VIEWS[:2]}, NO_HISTORY),
    "repair": ({"covariance": INDEFINITE, "repair": True}, NO_HISTORY),
    "dated": ({"mean": DATED_MEAN, "covariance": DATED_COVARIANCE}, {}),
    "costs": ({"cost": 0.005, "horizon": 2}, NO_HISTORY | HELD),
    "factor model": ({"covariance": FACTOR_RISK, "objective": MaxSharpe(), "risk_free": 0.02}, NO_HISTORY),
    "signals": ({"information_coefficient": 0.05}, {"signals": SCORES}),
}
SIGNAL_FITS = {
    "one": ({}, {"signals": SIGNALS["quality"]}),
    "two": ({}, {"signals": SIGNALS}),
    "horizon": ({"horizon": 3}, {"signals": SIGNALS}),
    "late listings": ({}, {"returns": LATE, "signals": SIGNALS}),
    "autoregressive": ({"model": AutoRegressive()}, {"signals": SIGNALS}),
    "stated": ({"information_coefficient": {"quality": 0.08, "noise": 0.01}}, {"signals": SIGNALS}),
    "one row": ({"information_coefficient": 0.05}, {"signals": SCORES}),
}
CALIBRATED = {
    "vb": (VBPortfolio, {}, {}),
    "target_volatility": (VBPortfolio, {"target_volatility": 0.04, "constraints": CASH_ALLOWED}, {}),
    "costs": (VBPortfolio, {"cost": 0.001, "horizon": 6}, HELD),
    "benchmark": (VBPortfolio, {"benchmark": BENCHMARK}, {}),
    "parity": (VBPortfolio, {"objective": RiskParity()}, {}),
    "daily": (VBPortfolio, {}, {"returns": DAILY}),
    "mcmc": (MCMC, {}, {}),
    "LedoitWolf": (LedoitWolf, {}, {}),
}
RISK_FORECASTS = {
    "vb": (VBPortfolio, {}, {}),
    "daily": (VBPortfolio, {}, {"returns": DAILY}),
    "late listings": (VBPortfolio, {}, {"returns": LATE}),
    "short history": (VBPortfolio, {}, {"returns": MONTHLY.iloc[:20]}),
    "cash": (VBPortfolio, {"constraints": CASH_ALLOWED, "risk_free": 0.03, "risk_aversion": 15}, {}),
    "costs": (VBPortfolio, {"cost": 0.002, "horizon": 6}, HELD),
    "benchmark": (VBPortfolio, {"benchmark": BENCHMARK}, {}),
    "index": (VBPortfolio, {}, {"benchmark_returns": INDEX}),
    "mcmc": (MCMC, {}, {}),
    "Markowitz": (Markowitz, {}, {}),
    "EGM": (EGM, {}, {}),
    "given": (GIVEN, {}, NO_HISTORY),
}
HELD_RISK = {
    "plain": {},
    "options": {"tail": 0.01, "risk_free": 0.03},
    "benchmark": {"benchmark": BENCHMARK},
    "index": {"benchmark_returns": INDEX},
}

WIDE_HOLDINGS = {"holdings": dict.fromkeys(WIDE.columns[:50], 0.02)}
WIDE_LIMITS = Constraints(upper=0.03, groups={"first": (list(WIDE.columns[:100]), 0.5, 0.7)}, max_turnover=1)
LOW_RANK = {
    "vb": (VBPortfolio, {}, {}),
    "half_life": (VBPortfolio, {"model": GaussianWishart(half_life=24)}, {}),
    "late listings": (VBPortfolio, {}, {"returns": blank(WIDE, S001=slice(20), S002=slice(30))}),
    "views": (VBPortfolio, {"views": [View("S003", 0.05, versus="S004")]}, {}),
    "limits": (VBPortfolio, {"constraints": WIDE_LIMITS, "cost": 0.002, "horizon": 12}, WIDE_HOLDINGS),
    "fees": (
        VBPortfolio,
        {"constraints": Constraints(lower=-0.02, max_gross=1.6), "cost": Costs(borrow=0.01)},
        {},
    ),
    "tracking cap": (
        VBPortfolio,
        {"constraints": Constraints(max_tracking_error=0.02), "benchmark": "equal"},
        {},
    ),
    "max-sharpe": (VBPortfolio, {"objective": MaxSharpe()}, {}),
    "LedoitWolf": (LedoitWolf, {}, {}),
    "MinVariance": (MinVariance, {}, {}),
}


def moments(fit):
    return fit.summary()[["expected_return", "volatility"]]


def forecast(kind, options, arguments):
    fit = fitted(kind, options, arguments)
    return optimum(fit) | {"moments": moments(fit)}


def with_signals(kind, options, arguments):
    fit = fitted(kind, options, arguments)
    return optimum(fit) | {"moments": moments(fit), "signal_strength_": fit.signal_strength_}


def calibrated(kind, options, arguments):
    """The scale of the covariance follows from the weights of several refits."""
    return within(ITERATIVE, forecast(kind, options | {"calibrate": True}, arguments))


def risk_forecast(kind, options, arguments, **horizon):
    """Its allowance for optimism follows from the weights of several refits."""
    risk = fitted(kind, options, arguments).risk_forecast(**horizon)
    return {"risk": within(ITERATIVE, risk), "calibrated": risk.attrs["calibrated"]}


def low_rank(kind, options, arguments):
    """Every 20th asset stands for the forecast, and the sums of 20 neighbours for the weights."""
    fit = fitted(kind, options, {"returns": WIDE} | arguments)
    sums = fit.weights_.to_numpy().reshape(-1, 20).sum(axis=1)
    portfolio = {"sums": sums, "largest": fit.weights_.max(), "performance": fit.performance()}
    return optimal_value(fit) | {
        "moments": moments(fit).iloc[1::20],
        "portfolio": within(ITERATIVE, portfolio),
    }


def factor_limits():
    limits = Constraints(exposures={"market": (None, 0.6), "value": (0.25, 0.4)})
    fit = GIVEN(covariance=FACTOR_RISK, constraints=limits).fit()
    return optimum(fit) | {"exposures": within(ITERATIVE, fit.exposures())}


CALLS = {
    "given factor limits": factor_limits,
    "given min-cvar": partial(solve_for_value, GIVEN, {"objective": MinRisk("cvar")}, NO_HISTORY),
    "given indefinite refused": partial(refusal, fitted, GIVEN, {"covariance": INDEFINITE}, NO_HISTORY),
    "given unknown asset refused": partial(refusal, fitted, GIVEN, {"mean": MEAN.rename({"A": "Z"})}, {}),
    "implied_returns": partial(implied_returns, COVARIANCE, MARKET_CAPS, 3.0, 0.02),
    "implied_returns of a factor model": partial(implied_returns, FACTOR_RISK, MARKET_CAPS),
    "market prior": partial(forecast, VBPortfolio, {"model": GaussianWishart(market=MARKET_CAPS)}, {}),
    "exposures": lambda: VBPortfolio().fit(MONTHLY).exposures(FACTORS),
    "signals mcmc": partial(with_signals, MCMC, {}, {"signals": SIGNALS}),
    "risk forecast of a 1% tail": partial(risk_forecast, VBPortfolio, {}, {}, tail=0.01),
}
for name, case in GIVEN_FORECASTS.items():
    CALLS[f"given {name}"] = partial(forecast, GIVEN, *case)
for name, case in SIGNAL_FITS.items():
    CALLS[f"signals {name}"] = partial(with_signals, VBPortfolio, *case)
for name, case in CALIBRATED.items():
    CALLS[f"calibrated {name}"] = partial(calibrated, *case)
for name, case in RISK_FORECASTS.items():
    CALLS[f"risk forecast {name}"] = partial(risk_forecast, *case)
for name, options in HELD_RISK.items():
    CALLS[f"forecast_risk {name}"] = partial(forecast_risk, MONTHLY, HOLDINGS, **options)
for name, case in LOW_RANK.items():
    CALLS[f"low rank {name}"] = partial(low_rank, *case)
