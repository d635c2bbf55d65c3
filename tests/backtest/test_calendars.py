"""Dates, calendars and data-quality warnings, through a whole backtest."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from vbport import VBPortfolio
from vbport.backtest import trend_experts, walk_forward
from vbport.baselines import EqualWeight
from vbport.errors import DataWarning


def noise(dates):
    values = np.random.default_rng(0).normal(0.0004, 0.01, (len(dates), 3))
    return pd.DataFrame(values, dates.rename("date"), ["Ash", "Oak", "Elm"])


DAYS = pd.bdate_range("2021-01-04", periods=200)
INTEREST = pd.Series(1.05 ** (1 / 365) - 1, pd.date_range("2020", "2022", name="date"), name="cash")
FORMS = {
    "arrow": lambda data: data.set_axis(pd.Index(data.index, dtype="timestamp[us][pyarrow]")),
    "offsets": lambda data: data.set_axis(data.index.tz_localize("Europe/Berlin").astype(str)),
    "numbers": lambda data: data.set_axis(data.index.strftime("%Y%m%d").astype(int)),
    "nullable": lambda data: data.convert_dtypes(),
    "polars": lambda data: pl.from_pandas(data.reset_index()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_table_gives_the_same_backtest(form):
    def run(returns, cash, signal):
        options = {"window": 100, "rebalance": "monthly", "risk_free": cash, "predictors": signal}
        result = walk_forward(returns, VBPortfolio(), **options)
        return result.returns.sub(result.cash_returns, axis=0)

    returns, change = noise(DAYS), FORMS[form]
    signal = returns["Ash"].shift(-1, fill_value=0.0)
    expected = run(returns, INTEREST, signal)
    assert_allclose(run(change(returns), INTEREST, signal), expected, atol=1e-12)
    assert_allclose(run(returns, change(INTEREST), change(signal)), expected, atol=1e-12)
    assert_allclose(trend_experts(change(returns)), trend_experts(returns), atol=1e-12)


def test_cash_earns_interest_at_weekends_at_an_unchanged_rate():
    rates = []

    class Watching(EqualWeight):
        def fit(self, returns):
            rates.append(self.risk_free)
            return super().fit(returns)

    cash = walk_forward(noise(DAYS), Watching(), window=50, rebalance=1, risk_free=INTEREST).cash_returns
    assert (1 + cash).prod() == pytest.approx(1.05 ** ((DAYS[-1] - DAYS[49]).days / 365))
    assert_allclose(rates, [0.05] * 150)


@pytest.mark.parametrize("since", [np.nan, 0.0])
def test_an_asset_that_lost_everything_waits_for_a_new_price(since):
    returns = noise(DAYS)
    returns.iloc[57:63, 0] = [-1.0, *[since] * 5]
    with pytest.warns(DataWarning) as caught:
        result = walk_forward(returns, {"s": EqualWeight()}, window=40, rebalance=20)
    assert any("'Ash' lost everything" in str(each.message) for each in caught)
    assert_allclose(result.weights["s"]["Ash"].iloc[:3], [1 / 3, 0, 1 / 3])


def test_a_stale_price_and_similar_names_are_each_reported_once():
    returns = noise(DAYS).rename(columns={"Elm": "Oak."})
    returns.iloc[30:50, 0] = 0.0
    with pytest.warns(DataWarning) as caught:
        walk_forward(returns, [EqualWeight(), VBPortfolio()], window=60)
    stale, twins = (str(each.message) for each in caught)
    assert "'Ash' unchanged for 20 periods" in stale and "'Oak'; 'Oak.'" in twins


def test_yearly_figures_follow_a_calendar_that_changes():
    days = pd.date_range("2014", "2022")
    returns = noise(days[(days.day_of_week < 5) | (days.year > 2017)])
    result = walk_forward(returns, EqualWeight(), window=100)
    row, years = result.summary().iloc[0], (returns.index[-1] - returns.index[99]).days / 365.25
    assert row["annual_return"] == pytest.approx(row["wealth"] ** (1 / years) - 1, rel=0.02)
    assert "from about 261 rows a year to 365" in result.notes[0]
    with pytest.warns(DataWarning, match="calendar changes.*periods_per_year=252"):
        walk_forward(returns, EqualWeight(), window=100, periods_per_year=252)


def test_a_hole_that_distorts_yearly_figures_is_told():
    with pytest.warns(DataWarning, match="hole after the row on 2021-05-21.*periods_per_year=252"):
        walk_forward(noise(DAYS.delete(np.arange(100, 140))), EqualWeight(), window=40)
