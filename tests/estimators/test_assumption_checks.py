"""The warnings of fits that rest on an assumption, each beside the remedy that it names."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.samples import market, monthly
from vbport import Constraints, MCMCPortfolio, VBPortfolio, View
from vbport.backtest import walk_forward
from vbport.baselines import Markowitz
from vbport.errors import DataWarning
from vbport.estimators.refits import Refits
from vbport.objectives import MaxGrowth, MinRisk


def stocks_bonds_and_gold():
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((216, 6))
    shocks = np.linalg.qr(shocks - shocks.mean(axis=0))[0] * np.sqrt(215)  # exactly uncorrelated
    stocks = 0.008 + 0.045 * shocks[:, [0]] + 0.015 * shocks[:, 1:4]
    values = np.c_[stocks, 0.004 + 0.035 * shocks[:, 4], 0.005 + 0.045 * shocks[:, 5]]
    return monthly(values).set_axis(["Ash", "Oak", "Elm", "Bonds", "Gold"], axis=1)


@pytest.mark.parametrize("strategy", [VBPortfolio(), MCMCPortfolio(draws=500, random_state=0)])
def test_an_absolute_view_that_moves_unrelated_assets_names_them(strategy):
    returns = stocks_bonds_and_gold()
    with pytest.warns(DataWarning, match="'Gold'.*`versus`.*long-run") as caught:
        strategy.set_params(views=[View("Ash", 0.0, confidence=0.8)]).fit(returns)
    assert "'Oak'" not in str(caught[0].message)
    strategy.set_params(views=[View("Ash", -0.03, versus="Oak", confidence=0.8)]).fit(returns)
    strategy.set_params(views=[View("Ash", 0.0, confidence=0.8)]).fit(returns[["Ash", "Oak", "Elm"]])


def test_a_cap_that_the_risk_forecast_is_far_above_names_calibration():
    returns = market(1000, 8).set_axis(pd.bdate_range("2020-01-01", periods=1000)) / 5
    returns.iloc[-30:] *= 4
    options = {
        "benchmark": "equal",
        "risk_aversion": 0.5,
        "constraints": Constraints(max_tracking_error=0.005),
    }
    with pytest.warns(DataWarning, match="0.50%.*calibrate=True") as caught:
        fit = VBPortfolio(**options).fit(returns)
    at_least = float(re.findall(r"at least ([\d.]+)%", str(caught[0].message))[0]) / 100
    assert 1.3 * 0.005 < at_least <= fit.risk_forecast()["tracking_error"] * np.sqrt(252) + 5e-5
    VBPortfolio(**options, calibrate=True).fit(returns)


def test_a_cap_that_only_refits_show_to_fail_is_named_by_the_results_from_one_set_of_refits(
    monkeypatch, tmp_path
):
    solved = []
    solve = Refits._solve_refits
    monkeypatch.setattr(Refits, "_solve_refits", lambda *given: solved.append(1) or solve(*given))
    returns = market(60, 50)
    constraints = Constraints(lower=-1, max_tracking_error=0.01)
    fit = Markowitz(benchmark="equal", constraints=constraints).fit(returns)
    assert not solved
    with pytest.warns(DataWarning) as caught:
        forecast = fit.risk_forecast()["tracking_error"] * np.sqrt(12)
    message = str(caught[0].message)
    assert f"expects {forecast:.2%}" in message
    for result in (fit.summary, fit.performance):
        with pytest.warns(DataWarning, match=re.escape(message)):
            result()
    assert message in fit.record()["warnings"]
    assert f"expects {forecast:.2%}" in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(solved) == 1


@pytest.mark.parametrize("objective", [MaxGrowth(), MinRisk("mad")])
def test_hedges_that_look_riskless_in_few_scenarios_are_named(objective):
    strategy = VBPortfolio(objective=objective, constraints=Constraints(lower=-1, upper=1))
    with pytest.warns(DataWarning, match="60 assets and only 24 scenarios.*predictive"):
        strategy.fit(market(24, 60))
    strategy.set_params(objective=MinRisk()).fit(market(24, 60))


def test_undated_benchmark_weights_in_a_backtest_may_see_the_future():
    returns = market(60, 3)
    with pytest.warns(DataWarning, match="`benchmark` has no dates"):
        walk_forward(returns, VBPortfolio(benchmark=pd.Series([0.5, 0.3, 0.2], returns.columns)), window=48)
    for benchmark in ("equal", {"asset 0": 1.0}, dict.fromkeys(returns, 1 / 3)):
        walk_forward(returns, VBPortfolio(benchmark=benchmark), window=48)


@pytest.mark.parametrize("calibrate", [False, True])
def test_refits_that_land_on_the_benchmark_show_no_optimism(calibrate):
    returns = market(60, 8)
    benchmark = pd.Series(np.arange(1, 9) / 36, returns.columns)
    strategy = VBPortfolio(objective=MinRisk(), benchmark=benchmark, cost=0.02, calibrate=calibrate)
    forecasts = []
    for shift in range(8):
        strategy.fit(returns[np.roll(returns.columns, shift)], holdings={"asset 0": 0.7, "asset 1": 0.3})
        forecasts.append(strategy.risk_forecast()["tracking_error"])
    assert np.ptp(forecasts) < 1e-6 * forecasts[0]
