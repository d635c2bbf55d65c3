"""The risk forecast and calibration, with the objectives, an index, signals and the user's own forecast."""

import numpy as np
import pytest

from tests.samples import market
from vbport import Constraints, ForecastPortfolio, VBPortfolio, forecast_risk
from vbport.baselines import EGM, Markowitz, MinVariance
from vbport.errors import DataWarning
from vbport.estimators.fit_risk import fit_risk_forecast
from vbport.estimators.results import fit_of
from vbport.objectives import HierarchicalRiskParity, MaxDiversification, MaxSharpe, MinRisk, RiskParity

RETURNS = market(150, 5) + 0.005
RETURNS.iloc[-3:] += np.array([[-0.06], [0.08], [-0.12]])
INDEX = RETURNS.mean(axis=1) + np.random.default_rng(1).normal(0, 0.004, len(RETURNS))


@pytest.mark.parametrize("kind", [VBPortfolio, Markowitz, EGM])
def test_calibrated_scenarios_have_the_calibrated_covariance(kind):
    strategy = kind(objective=MinRisk("cvar"), calibrate=True).fit(RETURNS)
    np.testing.assert_allclose(strategy.scenarios_.cov(), strategy.covariance_, rtol=1e-6)
    np.testing.assert_allclose(strategy.scenarios_.mean(), strategy.expected_returns_)
    assert strategy.risk_forecast().volatility * 12**0.5 == pytest.approx(
        strategy.performance().volatility, 0.05
    )


@pytest.mark.parametrize("kind", [MaxSharpe, RiskParity, HierarchicalRiskParity, MaxDiversification])
def test_other_objectives_meet_a_calibrated_target(kind):
    options = {"target_volatility": 0.05, "constraints": Constraints(budget=(0, 1)), "calibrate": True}
    strategy = VBPortfolio(objective=kind(), **options).fit(RETURNS)
    assert strategy.performance().volatility == pytest.approx(0.05, rel=1e-5)
    assert strategy.risk_forecast().volatility * 12**0.5 == pytest.approx(0.05, rel=0.02)


def test_tracking_error_against_an_index_is_that_of_the_difference():
    weights = dict.fromkeys(RETURNS.columns[:4], 0.25)
    difference = (RETURNS.iloc[:, :4].mean(axis=1) - INDEX).to_frame()
    forecast = forecast_risk(RETURNS, weights, benchmark_returns=INDEX)
    assert forecast.tracking_error == pytest.approx(forecast_risk(difference, [1.0]).volatility)


def test_an_index_tracker_is_calibrated_with_its_residual():
    strategy = MinVariance(calibrate=True).fit(RETURNS, benchmark_returns=INDEX)
    error = strategy.risk_forecast().tracking_error
    assert error * 12**0.5 == pytest.approx(strategy.performance().tracking_error, rel=0.01)
    assert error == pytest.approx(0.004, rel=0.35)


def test_todays_scores_reach_every_refit():
    scores = RETURNS.iloc[-1:] * 0 + np.arange(5.0)
    given = {"mean": RETURNS.mean(), "covariance": RETURNS.cov(), "information_coefficient": 0.1}
    fit, moved = fit_of(ForecastPortfolio(per="period", **given).fit(RETURNS, signals=scores)), []

    def learn(inputs, horizon):
        forecast = fit.spec.learn(inputs, horizon)
        market = inputs.market._replace(series={**inputs.market.series, "signals": -scores})
        moved.append((forecast.mean - fit.spec.learn(inputs.with_market(market), horizon).mean)[-1] > 0)
        return forecast

    fit_risk_forecast(fit._replace(spec=fit.spec._replace(learn_quickly=learn)))
    assert moved == [True] * 4


def test_a_forecast_with_no_history_gives_its_own_figure():
    strategy = ForecastPortfolio(per="year", mean={"stocks": 0.07}, covariance=[[0.04]]).fit()
    with pytest.warns(DataWarning, match="model's own figure"):
        assert strategy.risk_forecast().tolist() == pytest.approx([0.07, 0.2, 0.25897, 0.34254], abs=1e-5)
