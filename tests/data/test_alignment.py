import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vbport.data.alignment import compound_onto, latest_values, read_exogenous

DAYS = pd.bdate_range("2021-01-04", periods=200)
ZONES = [None, "America/New_York", "Asia/Tokyo"]
EVERY_DAY = pd.date_range("2020-12-01", "2021-12-31")
INTEREST = pd.Series(np.random.default_rng(0).uniform(0, 2e-4, len(EVERY_DAY)), EVERY_DAY)


def known(series, rows):
    return latest_values(read_exogenous(series, rows, "series"), rows, "series").values[:, 0]


def compounded(series, rows):
    return compound_onto(read_exogenous(series, rows, "series"), rows).returns


@pytest.mark.parametrize("hour", [0, 22])
@pytest.mark.parametrize("own_zone", ZONES)
@pytest.mark.parametrize("zone", ZONES)
def test_a_value_belongs_to_its_local_day(zone, own_zone, hour):
    series = pd.Series(np.arange(200) / 1e6, (DAYS + pd.Timedelta(hours=hour)).tz_localize(own_zone))
    assert_array_equal(known(series, DAYS.tz_localize(zone)), series)
    assert_array_equal(compounded(series, DAYS.tz_localize(zone)), series)


def test_a_later_close_is_not_known_at_an_earlier_one():
    closes = DAYS + pd.Timedelta(hours=15)
    series = pd.Series(np.arange(200.0), closes.tz_localize("America/New_York"))
    assert_array_equal(known(series, closes.tz_localize("Asia/Tokyo")), series.shift())


def test_a_value_stands_until_the_next():
    series = INTEREST["2021-02":][::9].mask(lambda values: values > 1.5e-4)
    assert_array_equal(known(series, DAYS), series.asof(DAYS))


@pytest.mark.parametrize("step", ["B", "W-FRI", "ME", "BME"])
@pytest.mark.parametrize("weekends", [True, False])
def test_a_finer_series_is_compounded(step, weekends):
    rows = pd.date_range("2021-01-01", "2021-11-30", freq=step)
    series = INTEREST if weekends else INTEREST[EVERY_DAY.day_of_week < 5]
    expected = (1 + series).cumprod().asof(rows).pct_change()
    assert_allclose(compounded(series, rows)[1:], expected[1:], atol=1e-14)


def test_a_row_that_is_not_covered_has_no_return():
    months = pd.date_range("2021-01", periods=12, freq="ME")
    series = INTEREST["2021-01-20":"2021-12-10"].drop(pd.date_range("2021-06-05", "2021-06-25"))
    assert list(months.month[np.isnan(compounded(series, months))]) == [1, 6, 12]
    assert np.isnan(compounded(INTEREST[months], DAYS)).all()


def test_the_last_trading_day_stands_for_its_month():
    ends, trading = (pd.date_range("2020", periods=24, freq=step) for step in ("ME", "BME"))
    series = pd.Series(np.arange(24) / 1e4, ends)
    for dated in (series, series.to_period("M"), series.set_axis(ends.strftime("%Y%m").astype(int))):
        assert_array_equal(compounded(dated, trading), series)
