"""Projections of wealth, against closed forms and plain ledgers."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kurtosis, norm

from tests.models.test_long_run_prior import funds
from vbport import DataError, ForecastPortfolio, VBPortfolio, View, project
from vbport.errors import DataWarning, OptionError
from vbport.models import GaussianWishart
from vbport.risk.wealth_paths import ShockProcess

MIX = {"US": 0.6, "Treasuries": 0.4}


def assumed(mean=0.06, volatility=0.15, **options):
    covariance = pd.DataFrame([[volatility**2]], ["A"], ["A"])
    return ForecastPortfolio(per="year", mean={"A": mean}, covariance=covariance, **options)


def test_a_riskless_plan_is_a_plain_ledger():
    flows = {0: 12.0, 5: -30.0}
    options = {"years": 12, "capital": 200, "inflation": 0.02, "fee": 0.01, "risk_free": 0.04, "paths": 5}
    projection = project(funds(), {}, flows=flows, **options)
    growth = (1.04 * 0.99 / 1.02) ** (1 / 12)
    wealth = 200.0
    for month in range(144):
        wealth = wealth * growth + (1.0 if month < 60 else -2.5)
    np.testing.assert_allclose(projection.wealth.loc[12], wealth)
    at_retirement = projection.wealth.loc[5, 0]
    annuity = 12 * at_retirement * (growth - 1) / (1 - growth**-84)
    assert projection.safe_withdrawal(0.9) == pytest.approx(annuity)


def test_a_constant_column_is_riskless_and_ruin_is_for_good():
    returns = funds()[["US"]] * 0 + 0.002
    projection = project(returns, {"US": 1}, years=6, capital=10, flows={0: -4, 4: 50}, paths=3)
    assert projection.wealth.loc[1, 0] == pytest.approx(10 * 1.002**12 - (1.002**12 - 1) / 0.002 / 3)
    assert projection.success == 0
    assert not projection.wealth.loc[3:].to_numpy().any()


@pytest.mark.parametrize("mean_cov", [None, 0.1])
def test_given_assumptions_are_lognormal_with_the_mean_drawn_once(mean_cov):
    projection = assumed(mean_cov=mean_cov).fit().project(years=20, paths=40_000)
    noise = np.log1p((0.15 / 1.06) ** 2)
    lasting = (mean_cov or 0) * (0.15 / 1.06) ** 2
    centre = 20 * (np.log(1.06) - noise / 2 - lasting / 2)
    expected = centre + np.sqrt(20 * noise + 400 * lasting) * norm.ppf([0.05, 0.5, 0.95])
    np.testing.assert_allclose(np.log(projection.quantiles().loc[20]), expected, atol=0.06)


def test_yearly_assumptions_hold_beside_a_monthly_history():
    history = funds()[["US"]].set_axis(["A"], axis=1)
    projection = assumed(mean_cov=0.05).fit(history).project(years=1, paths=100_000)
    figures = projection.assumptions.iloc[0]
    assert figures[["expected_return", "volatility"]].tolist() == pytest.approx([0.06, 0.15])
    assert projection.wealth.loc[1].mean() == pytest.approx(1.06, abs=0.003)


def test_shocks_have_unit_variance_heavy_tails_and_clusters():
    draws = ShockProcess.from_history(np.zeros(0), 12).draw(20_000, np.random.default_rng(0))
    shocks = np.array([next(draws)[0] for _ in range(60)])
    assert shocks.var() == pytest.approx(1, abs=0.05)
    assert kurtosis(shocks.ravel()) > 2
    assert np.corrcoef(np.abs(shocks[1:]).ravel(), np.abs(shocks[:-1]).ravel())[0, 1] > 0.05


def test_the_safe_withdrawal_succeeds_with_its_chance_on_other_paths():
    options = {"years": 25, "capital": 100, "risk_free": 0.02}
    safe = project(funds(), MIX, flows={0: 3, 5: -1}, **options).safe_withdrawal(0.8)
    again = project(funds(), MIX, flows={0: 3, 5: -safe}, random_state=1, **options)
    assert again.success == pytest.approx(0.8, abs=0.025)


def test_a_glide_path_changes_the_weights_from_its_year():
    wealth = project(funds(), {0: MIX, 3: {}}, years=5, risk_free=0.03, paths=200).wealth
    assert wealth.loc[3].std() > 0.1
    np.testing.assert_allclose(wealth.loc[5], wealth.loc[3] * 1.03**2)


def test_a_fit_keeps_its_views_and_replaces_the_default_prior():
    returns = funds()
    options = {"years": 5, "paths": 100}
    fit = VBPortfolio(risk_free=0.02).fit(returns)
    with pytest.warns(DataWarning, match="uses the long-run prior"):
        wealth = fit.project(**options).wealth
    np.testing.assert_allclose(wealth, project(returns, fit.weights_, risk_free=0.02, **options).wealth)

    views = [View("US", 0.01, confidence=1)]
    fit = VBPortfolio(GaussianWishart("long-run"), views=views).fit(returns)
    figures = fit.project(weights={"US": 1}, **options).assumptions.iloc[0]
    assert figures[["expected_return", "uncertainty"]].tolist() == pytest.approx([0.01, 0], abs=1e-4)


@pytest.mark.filterwarnings("ignore:the history is absent")
def test_the_risk_forecast_keeps_the_uncertainty_of_the_mean():
    fit = assumed(0.056, 0.1, mean_cov=0.1).fit()
    rng = np.random.default_rng(0)
    wealth = (1.056 + rng.normal(0, 0.1**1.5, (100_000, 1)) + rng.normal(0, 0.1, (100_000, 10))).prod(axis=1)
    risk = fit.risk_forecast(periods=10)
    assert risk["value_at_risk"] == pytest.approx(1 - np.quantile(wealth, 0.05), abs=0.015)
    assert risk["expected_return"] == pytest.approx(wealth.mean() - 1, abs=0.015)
    assert risk["volatility"] == pytest.approx(wealth.std(), rel=0.05)
    assert fit.risk_forecast()["volatility"] == pytest.approx(0.011**0.5)


def test_a_short_history_says_so():
    with pytest.warns(DataWarning, match="tells little"):
        project(funds(14), MIX, years=10, paths=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inflation": 2.5}, "looks like a percentage"),
        ({"fee": 0.5}, "looks like a percentage"),
        ({"risk_free": 3}, "risk_free"),
        ({"paths": 10**12}, "memory"),
        ({"years": 2.5}, "whole number"),
        ({"flows": {2030: -1}}, "years from now"),
        ({"capital": 0}, "no money"),
        ({"weights": {"US": 60, "Gold": 40}}, "not percentages"),
        ({"weights": {"Mars": 1}}, "not among the assets"),
        ({"weights": {5: MIX}}, "year 0"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((DataError, OptionError), match=message):
        project(funds(), **{"weights": MIX, "years": 10} | options)
