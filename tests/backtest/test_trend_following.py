import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from vbport.backtest import trend_experts
from vbport.errors import DataError, OptionError


def daily_noise(days, assets):
    values = np.random.default_rng(0).normal(0, 0.01, (days, assets))
    return pd.DataFrame(values, pd.bdate_range("2000-01-03", periods=days))


def test_an_expert_agrees_with_a_day_by_day_trader():
    returns = daily_noise(200, 3)
    values, decay = returns.to_numpy(), 0.5 ** (1 / 8)
    trend, gains = np.zeros(3), np.zeros(200)
    for day in range(20, 200):
        memory = 0.5 ** (np.arange(day)[::-1] / 60)
        volatility = np.sqrt(memory @ values[:day] ** 2 / memory.sum())
        position = trend * np.sqrt((1 + decay) / (1 - decay)) * 0.15 / np.sqrt(252) / volatility
        gains[day] = (position * values[day]).mean()
        trend = decay * trend + (1 - decay) * values[day] / volatility
    expected = pd.Series(1 + gains, returns.index).resample("ME").prod() - 1
    assert_allclose(trend_experts(returns)["trend 8"], expected, atol=1e-14)


def test_experts_earn_nothing_on_noise_and_take_the_stated_risk():
    experts = trend_experts(daily_noise(25_000, 1))
    assert experts.shape[1] == 8
    assert (experts.mean() / experts.sem()).abs().max() < 3
    assert_allclose(experts.std() * np.sqrt(12), 0.15, rtol=0.2)


def test_later_days_and_later_listings_change_no_earlier_month():
    returns = daily_noise(400, 3)
    returns.iloc[:300, 2] = np.nan
    early = trend_experts(returns.loc[:"2000-12", :1])
    pd.testing.assert_frame_equal(trend_experts(returns).loc[:"2000-12"], early)


def test_experts_need_daily_returns_with_dates(monthly):
    for wrong in (daily_noise(100, 2).to_numpy(), daily_noise(10, 2), monthly):
        with pytest.raises(DataError, match="daily returns with dates"):
            trend_experts(wrong)
    with pytest.raises(DataError, match="prices"):
        trend_experts(100 + daily_noise(100, 2))
    with pytest.raises(OptionError, match="half_lives"):
        trend_experts(daily_noise(100, 2), half_lives=[])
