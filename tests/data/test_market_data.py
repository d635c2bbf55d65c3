import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vbport.data.history import check_returns
from vbport.data.market_calendar import MarketCalendar
from vbport.data.market_data import MarketData
from vbport.errors import DataError

MONTHS = pd.date_range("2020-01-31", periods=18, freq="ME")
DAYS = pd.date_range("2019-12-01", "2021-07-31")
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0, 0.03, (18, 2)), MONTHS, ["A", "B"])
DAILY = pd.DataFrame(np.random.default_rng(1).uniform(0, 1e-4, (len(DAYS), 2)), DAYS, ["A", "B"])
MASK = pd.DataFrame({"A": [True, False], "B": True}, pd.to_datetime(["2020-01-01", "2020-09-10"]))
GIVEN = {
    "predictors": DAILY,
    "signals": {"value": DAILY},
    "mean": DAILY,
    "covariance": {DAYS[100]: "first", DAYS[300]: "second"},
    "benchmark_returns": DAILY["A"],
    "risk_free": DAILY["B"],
    "volumes": DAILY,
    "members": MASK,
}


def align(given, returns=RETURNS):
    history = check_returns(returns)
    calendar = MarketCalendar.of_history(history, returns)
    return MarketData.align(calendar, given)


@pytest.mark.parametrize("date", ["2020-08-31", "2020-09-29"])
def test_each_series_is_known_by_its_rule(date):
    known = align(GIVEN).as_of(date)
    past, august = DAILY[:"2020-08-31"], DAILY.loc["2020-08"]
    assert known["predictors"].equals(past)
    assert known["signals"]["value"].equals(past)
    assert_array_equal(known["mean"], past.iloc[-1])
    assert known["covariance"] == "first"
    assert len(known["benchmark_returns"]) == len(known["volumes"]) == 8
    assert known["benchmark_returns"][-1] == pytest.approx((1 + august["A"]).prod() - 1)
    assert_allclose(known["volumes"][-1], august.sum())
    assert known["members"].tolist() == [True, True]


def test_by_default_everything_up_to_the_last_row_is_known():
    data = align(GIVEN)
    known = data.as_of()
    assert known["covariance"] == "second"
    assert known["members"].tolist() == [False, True]
    assert known["risk_free"] == pytest.approx((1 + DAILY.loc["2021-06", "B"]).prod() ** (365 / 30) - 1)
    assert data.as_of("2020-02-29")["covariance"] is None
    with pytest.raises(DataError, match="before the first return"):
        data.as_of("2019-12-31")


@pytest.mark.parametrize(("first", "stop"), [(3, 9), (5, 12), (4, 14)])
def test_a_cut_knows_what_the_whole_does(first, stop):
    data = align(GIVEN)
    whole, part = data.window(first, stop, GIVEN), data.cut(3, 14).window(first - 3, stop - 3, GIVEN)
    assert_array_equal(part.pop("signals")["value"], whole.pop("signals")["value"])
    for name in whole:
        assert_array_equal(part[name], whole[name])


def test_a_days_mean_is_not_known_during_that_day():
    hours = pd.DatetimeIndex([day + pd.Timedelta(hours=hour) for day in DAYS[:6] for hour in (10, 13, 16)])
    assert_array_equal(align({"mean": DAILY}, RETURNS.set_axis(hours) / 10).as_of()["mean"], DAILY.iloc[4])
