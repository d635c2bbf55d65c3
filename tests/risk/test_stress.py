"""Stress tests, against the conditional Student-t, simulated coverage and plain compounding."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t as student

from tests.models.test_long_run_prior import funds
from vbport import DataError, FactorRisk, ForecastPortfolio, stress
from vbport.errors import DataWarning, OptionError
from vbport.estimators.stress_tests import StressTester

MIX = {"US": 0.3, "World": 0.3, "Treasuries": 0.3}


def test_a_shock_gives_the_conditional_student_t():
    covariance = pd.DataFrame([[4e-4, 3e-4], [3e-4, 9e-4]], ["A", "B"], ["A", "B"])
    fit = ForecastPortfolio(per="period", mean={"A": 0, "B": 0}, covariance=covariance).fit()
    outcome = fit.stress({"A": -0.1}, periods=1, weights={"A": 0.5, "B": 0.5})
    surprise = np.log(0.9) + 2e-4
    centre = -4.5e-4 + 0.75 * surprise
    scale = np.sqrt((3 + surprise**2 / 4e-4) / 6 * (9e-4 - 0.75 * 3e-4))
    expected = np.expm1([centre, *student.interval(0.9, 6, centre, scale)])
    np.testing.assert_allclose(
        outcome.assets.loc["B", ["return", "low", "high"]].tolist(), expected, atol=1e-5
    )
    np.testing.assert_allclose(outcome.portfolio, (expected - 0.1) / 2, atol=1e-5)
    assert outcome.assets["contribution"].sum() == pytest.approx(outcome.portfolio["return"])


def test_a_shock_to_a_factor_spreads_by_beta():
    returns = funds(600)
    index = returns[["US"]].set_axis(["Index"], axis=1)
    assets = returns.drop(columns="US")
    found = stress(assets, {"World": 1}, {"Index": -0.1}, factors=index).assets["return"]
    assert found["World"] == pytest.approx(-0.094, abs=0.012)
    assert abs(found["Treasuries"]) < 0.012

    model = FactorRisk(pd.DataFrame({"market": {"A": 2.0, "B": 0.5}}), [[0.02]], 0.01)
    fit = ForecastPortfolio(per="year", periods_per_year=252, mean={"A": 0, "B": 0}, covariance=model).fit()
    found = fit.stress({"market": -0.1}, periods=1).assets["return"]
    np.testing.assert_allclose(found, [0.9**2 - 1, 0.9**0.5 - 1], atol=1e-3)


def test_a_replay_buys_and_holds_from_the_first_close():
    returns = funds()
    outcome = stress(returns, MIX, between=("2011-03-31", "2012-06-30"))
    path = ((1 + returns.loc["2011-04":"2012-06"]).cumprod() - 1) @ pd.Series(MIX).reindex(
        returns.columns
    ).fillna(0)
    assert outcome.portfolio.tolist() == pytest.approx([path.iloc[-1]] * 3 + [min(path.min(), 0)])
    whole_year = stress(returns, {"US": 1}, between=("2010", "2010")).portfolio["return"]
    assert whole_year == pytest.approx((1 + returns.loc["2010", "US"]).prod() - 1)


def test_an_asset_that_did_not_exist_is_estimated():
    held = 0
    for seed in range(20):
        returns = funds(120, seed)
        actual = (1 + returns.loc["2010", "World"]).prod() - 1
        returns.loc[:"2011", "World"] = np.nan
        assets = stress(returns, MIX, between=("2010", "2010")).assets
        assert assets.index[assets["estimated"]].tolist() == ["World"]
        assert assets.loc["World", "high"] - assets.loc["World", "low"] < 0.6
        held += assets.loc["World", "low"] < actual < assets.loc["World", "high"]
    assert held >= 13


def test_the_table_has_the_crises_that_are_covered_and_the_worst_month():
    returns = funds()
    table = StressTester.of_holdings(returns, MIX, None, "closed", True).history_table()
    assert table.index.tolist() == ["Euro debt crisis", "Worst month", "Worst year"]
    assert table.loc["Worst month", "return"] == pytest.approx((returns[list(MIX)] @ pd.Series(MIX)).min())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shocks": {"US": -30}}, "100% or more"),
        ({"shocks": {"US": 30}}, "percentage"),
        ({"shocks": {"USD": -0.2}}, "shocks to a currency are not supported"),
        ({"shocks": {"Mars": -0.1}}, "not among"),
        ({"between": ("2008-01-01", "2011-01-01")}, "outside the data"),
        ({"between": ("2012-01-01", "2011-01-01")}, "earlier first"),
        ({}, "either shocks"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((DataError, OptionError), match=message):
        stress(funds(), MIX, **options)


def test_monthly_rows_leave_out_the_crises_that_they_cannot_resolve():
    dates = pd.date_range("2018-01-31", "2025-12-31", freq="ME")
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.04, (len(dates), 3)), dates, list(MIX))
    tester = StressTester.of_holdings(returns, MIX, None, "closed", True)
    with pytest.warns(DataWarning, match="Late 2018.*understate.*leaves out.*Covid crash.*Tariffs of 2025"):
        table = tester.history_table()
    assert table.index.tolist() == ["Late 2018", "Inflation of 2022", "Worst month", "Worst year"]
