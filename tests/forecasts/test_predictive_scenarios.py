"""Predictive scenarios: their moments, their order, and what the objectives make of them."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import skew

from vbport import ForecastPortfolio, VBPortfolio
from vbport.baselines import EGM, LedoitWolf, Markowitz
from vbport.errors import OptionError
from vbport.objectives import MinRisk


def market(rows, size, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.standard_t(6, (rows, size)) * rng.uniform(0.02, 0.05, size)
    values = 0.005 + 0.03 * rng.normal(size=(rows, 1)) + noise
    return pd.DataFrame(values, pd.date_range("2000-01-31", periods=rows, freq="ME")).add_prefix("S")


def min_cvar(kind=VBPortfolio, **options):
    return kind(objective=MinRisk("cvar"), scenarios="predictive", **options)


@pytest.mark.parametrize(("rows", "size"), [(60, 1), (60, 8), (30, 70)])
@pytest.mark.parametrize("kind", [VBPortfolio, Markowitz, LedoitWolf])
def test_they_have_the_whole_mean_and_covariance_in_any_order_of_columns(kind, rows, size):
    returns = market(rows, size)
    returns.iloc[:10, size // 2 : size // 2 + 1] = np.nan
    fit = min_cvar(kind).fit(returns)
    scenarios = fit.scenarios_
    assert scenarios.mean().to_numpy() == pytest.approx(fit.expected_returns_.to_numpy(), abs=1e-12)
    assert scenarios.cov().to_numpy() == pytest.approx(fit.covariance_.to_numpy(), abs=1e-11)
    reordered = min_cvar(kind).fit(returns.iloc[:, ::-1]).scenarios_[returns.columns]
    assert reordered.to_numpy() == pytest.approx(scenarios.to_numpy(), abs=1e-6)


def test_each_pass_follows_the_rows_in_order():
    returns = market(100, 3)
    passes = min_cvar(Markowitz).fit(returns).scenarios_.to_numpy().reshape(-1, 100, 3)
    average = passes.mean(axis=0) - returns.mean().to_numpy()
    ratios = average / (returns - returns.mean()).to_numpy()
    assert ratios == pytest.approx(ratios[0, 0], rel=1e-6)
    assert 0 < ratios[0, 0] < 1


def test_the_objective_is_the_cvar_of_the_scenarios():
    fit = min_cvar().fit(market(100, 12))
    losses = np.sort(-fit.scenarios_ @ fit.weights_)
    assert fit.objective_ == pytest.approx(losses[-len(losses) // 20 :].mean(), abs=1e-12)


def test_a_plain_skew_survives_and_is_avoided():
    returns = market(400, 4)
    rng = np.random.default_rng(1)
    sold = np.where(rng.random(400) < 0.05, -0.15, 0.013) + 0.003 * rng.normal(size=400)
    fit = min_cvar().fit(returns.assign(sold=sold))
    assert skew(fit.scenarios_["sold"]) < 0.8 * skew(sold)
    by_variance = VBPortfolio(objective=MinRisk()).fit(returns.assign(sold=sold))
    assert fit.weights_["sold"] < 0.8 * by_variance.weights_["sold"]


@pytest.mark.parametrize("kind", [VBPortfolio, EGM])
def test_calibration_and_an_index_keep_them(kind):
    returns = market(80, 5)
    index = returns.mean(axis=1) + 0.002 * np.sin(np.arange(80))
    fit = min_cvar(kind, calibrate=True).fit(returns, benchmark_returns=index)
    assert len(fit.scenarios_) > 800
    assert fit.scenarios_.cov().to_numpy() == pytest.approx(fit.covariance_.to_numpy(), abs=1e-11)
    assert fit.weights_.to_numpy() == pytest.approx(0.2, abs=0.05)


def test_a_forecast_with_a_riskless_asset_and_no_history():
    covariance = np.diag([0.04, 0.01, 0.0])
    fit = min_cvar(ForecastPortfolio, per="year", mean=[0.07, 0.04, 0.02], covariance=covariance).fit()
    assert fit.scenarios_.cov().to_numpy() == pytest.approx(covariance, abs=1e-12)
    assert fit.weights_.tolist() == [0, 0, 1]


def test_refusals():
    returns = market(40, 3)
    with pytest.raises(OptionError, match="Did you mean 'predictive'"):
        VBPortfolio(scenarios="predicted").fit(returns)
    with pytest.raises(OptionError, match="give your own draws to ForecastPortfolio"):
        VBPortfolio(scenarios=returns).fit(returns)
