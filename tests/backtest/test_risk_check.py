import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom, chi2

from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight, Markowitz
from vbport.errors import OptionError
from vbport.estimators.holdings_risk import forecast_risk

FIGURES = ["expected_return", "volatility", "value_at_risk_5%"]


def test_each_strategy_records_the_forecast_that_it_would_have_given(monthly, routes):
    mix = {"A": 0.5, "C": 0.3}
    strategies = routes(Markowitz()) | {"mix": mix, "function": lambda past: mix}
    result = walk_forward(monthly, strategies, window=60, rebalance=15, check_risk=True, risk_free=0.02)
    past = monthly.iloc[15:75]
    own, held = Markowitz(risk_free=0.02).fit(past).risk_forecast(), forecast_risk(past, mix, risk_free=0.02)
    for name, forecasts in result.risk_forecasts.items():
        expected = held if name in ("mix", "function") else own
        assert_allclose(forecasts[FIGURES].iloc[15], expected.iloc[:3], rtol=1e-6)
    free = walk_forward(monthly, strategies, window=60, rebalance=15, cost=0, risk_free=0.02)
    assert_allclose(result.risk_forecasts["bare"]["return"], free.returns["bare"])


@pytest.mark.parametrize("delay", [0, 2])
def test_a_crash_moves_the_forecasts_after_it_and_none_before(monthly, delay):
    options = {"window": 60, "rebalance": 10, "check_risk": True, "delay": delay}
    calm = walk_forward(monthly, {"s": Markowitz()}, **options).risk_forecasts["s"]
    monthly.iloc[71] = -0.3
    crashed = walk_forward(monthly, {"s": Markowitz()}, **options).risk_forecasts["s"]
    assert crashed[FIGURES].iloc[:12].equals(calm[FIGURES].iloc[:12])
    assert crashed["volatility"].iloc[12] > 1.3 * calm["volatility"].iloc[12]
    assert crashed["volatility"].isna().sum() == delay


def test_forecasts_of_steady_returns_come_true():
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (3500, 4)))
    options = {"window": 500, "rebalance": 100, "periods_per_year": 252, "check_risk": True}
    result = walk_forward(returns, {"equal": EqualWeight(), "cash": {0: 0.0}}, **options)
    summary, forecasts = result.risk_summary(), result.risk_forecasts["equal"]
    equal, hits = summary.loc["equal"], (forecasts["return"] < -forecasts["value_at_risk_5%"]).sum()
    assert equal["bias"] == pytest.approx(1, abs=0.07)
    assert 0.03 < equal["breaches_5%"] == hits / 3000 < 0.07
    ratio = 2 * (binom.logpmf(hits, 3000, hits / 3000) - binom.logpmf(hits, 3000, 0.05))
    assert equal["kupiec_5%"] == pytest.approx(chi2.sf(ratio, 1))
    assert summary.loc["cash", "periods"] == 0
    assert summary.loc["cash"].drop("periods").isna().all()


def test_a_summary_needs_the_check(monthly):
    with pytest.raises(OptionError, match="check_risk=True"):
        walk_forward(monthly, EqualWeight(), window=60).risk_summary()
