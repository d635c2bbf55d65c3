import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.samples import market
from vbport.baselines import EqualWeight
from vbport.errors import DataError, DataWarning
from vbport.estimators.holdings_risk import forecast_risk, risk_shares

WEIGHTS = {"asset 0": 0.7, "asset 1": -0.2, "asset 2": 0.3}


def test_gaussian_returns_give_their_known_figures_on_average():
    rng, weights = np.random.default_rng(0), np.array([0.8, -0.3])
    covariance = 1e-4 * np.array([[1.0, 0.6], [0.6, 4.0]])
    draws = rng.multivariate_normal([5e-4, 5e-4], covariance, (60, 3000))
    forecast = np.mean([forecast_risk(rows, weights, periods_per_year=252) for rows in draws], axis=0)
    law = stats.norm(2.5e-4, np.sqrt(weights @ covariance @ weights))
    expected = [law.std(), -law.ppf(0.05), -law.expect(ub=law.ppf(0.05), conditional=True)]
    assert forecast[0] == pytest.approx(law.mean(), abs=1e-4)
    assert forecast[1:] == pytest.approx(expected, rel=0.06)


def test_it_agrees_with_a_strategy_that_fits_nothing():
    returns = market(200, 4)
    forecast, own = forecast_risk(returns, [0.25] * 4), EqualWeight().fit(returns).risk_forecast()
    assert forecast.volatility == pytest.approx(own.volatility)
    assert forecast.cvar + forecast.expected_return == pytest.approx(own.cvar + own.expected_return)


@pytest.mark.filterwarnings("error")
def test_what_is_not_held_plays_no_part():
    returns = market(200, 5)
    expected = forecast_risk(returns.iloc[:, :3], WEIGHTS)
    returns.iloc[100:, 3], returns.iloc[50, 4] = np.nan, np.nan
    assert forecast_risk(returns, WEIGHTS).equals(expected)


def test_cash_and_constant_returns_are_sure():
    returns = market(100, 2).assign(deposit=0.001)
    cash = 1.03 ** (1 / 12) - 1
    assert forecast_risk(returns, {}, risk_free=0.03).tolist() == pytest.approx([cash, 0, -cash, -cash])
    whole, half = (forecast_risk(returns, w) for w in ({"asset 0": 1}, {"asset 0": 0.5, "deposit": 0.5}))
    assert half.tolist() == pytest.approx(0.5 * (whole + np.array([0.001, 0, -0.001, -0.001])))


def test_a_benchmark_adds_the_volatility_of_the_difference():
    returns = market(200, 3)
    difference = pd.Series(WEIGHTS) - 1 / 3
    forecast = forecast_risk(returns, WEIGHTS, benchmark="equal")
    assert forecast.tracking_error == pytest.approx(forecast_risk(returns, difference).volatility)
    assert forecast_risk(returns, WEIGHTS, benchmark=WEIGHTS).tracking_error == 0


def test_shares_of_risk_are_those_of_the_covariance():
    returns, weights = market(5000, 4), pd.Series(WEIGHTS | {"asset 3": 0.0})
    parts = weights * (returns.cov() @ weights)
    shares = risk_shares(returns, WEIGHTS)
    assert shares.tolist() == pytest.approx((parts / parts.sum()).tolist(), abs=0.02)
    assert shares.sum() == pytest.approx(1) and not risk_shares(returns, {}).any()


def test_a_position_that_has_just_listed_says_so():
    returns = market(200, 3)
    returns.iloc[:-10, 0] = np.nan
    with pytest.warns(DataWarning, match="too short"):
        assert forecast_risk(returns, {"asset 0": 1}).volatility > 0
    assert forecast_risk(returns, {"asset 0": 0.1, "asset 1": 0.9}).attrs["calibrated"]


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ({"aset 0": 1}, "Did you mean 'asset 0'"),
        ({"asset 0": 60, "asset 1": 40}, "as decimals"),
        ({"asset 0": np.nan}, "missing or infinite"),
        ({"asset 2": 1}, "'asset 2', with no current returns"),
    ],
)
def test_bad_weights_are_refused(weights, words):
    returns = market(100, 3)
    returns.iloc[80:, 2] = np.nan
    with pytest.raises(DataError, match=words):
        forecast_risk(returns, weights)


def test_the_forecast_rose_in_march_2020(panel):
    returns = panel("etf8_daily")
    before, during = (
        forecast_risk(returns.loc[:end].iloc[-504:], {"SPY": 1}) for end in ("2020-02-19", "2020-03-20")
    )
    assert before.volatility * 252**0.5 < 0.16 and during.volatility * 252**0.5 > 0.45
