import numpy as np
import pandas as pd
import pytest

from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight
from vbport.errors import DataError, OptionError


def noise(index):
    return pd.DataFrame(np.random.default_rng(1).normal(0, 0.01, (len(index), 2)), index)


@pytest.mark.parametrize("expanding", [False, True])
def test_a_window_ends_just_before_its_weights_are_held(monthly, spy, expanding):
    result = walk_forward(monthly, {"s": spy}, window=24, rebalance=7, expanding=expanding)
    starts = range(24, 90, 7)
    assert result.weights["s"].index.equals(monthly.index[starts])
    assert result.returns.index.equals(monthly.index[24:])
    for start, window in zip(starts, spy.windows, strict=True):
        pd.testing.assert_frame_equal(window, monthly.iloc[0 if expanding else start - 24 : start])


@pytest.mark.parametrize(
    ("calendar", "code"),
    [("weekly", "W"), ("monthly", "M"), ("quarterly", "Q"), ("yearly", "Y"), ("ME", "M")],
)
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_calendar_rebalances_open_each_period(spy, calendar, code, zone):
    days = pd.bdate_range("2020-01-01", "2021-03-10")
    result = walk_forward(noise(days.tz_localize(zone)), {"s": spy}, window=30, rebalance=calendar)
    firsts = days[30:].to_series().groupby(days[30:].to_period(code)).min()
    assert list(result.weights["s"].index.tz_localize(None)) == list(firsts)


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.bdate_range("2020", periods=550), (252, 504, 21)),
        (pd.date_range("2020", periods=750), (365, 730, 30)),
        (pd.date_range("2020", periods=120, freq="W"), (52, 104, 4)),
        (pd.period_range("2000", periods=130, freq="M"), (12, 120, 3)),
    ],
)
def test_the_frequency_is_inferred_shown_and_sets_the_defaults(spy, index, expected):
    result = walk_forward(noise(index), {"s": spy})
    assert (result.periods_per_year, result.settings.window, result.settings.rebalance) == expected
    assert f"({expected[0]} a year)" in repr(result)


def test_without_dates_nothing_is_guessed(monthly, spy):
    with pytest.raises(OptionError, match="periods_per_year"):
        walk_forward(monthly.to_numpy(), spy, window=24)
    with pytest.raises(OptionError, match="monthly needs dates"):
        walk_forward(monthly.to_numpy(), spy, window=24, rebalance="monthly", periods_per_year=12)


@pytest.mark.parametrize("window", [90, 500, None])
def test_a_window_longer_than_the_data_is_refused_with_the_numbers(monthly, spy, window):
    with pytest.raises(DataError, match=f"window of {window or 120} periods.* 90 rows"):
        walk_forward(monthly, spy, window=window)


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("window", 0), ("window", 2.5), ("rebalance", 0), ("rebalance", "montly"), ("cost", -0.1),
        ("on_error", "skip"), ("n_jobs", 0), ("risk_free", 5), ("risk_aversion", 0), ("max_gap", -1),
        ("min_history", 0), ("periods_per_year", 0), ("expanding", "no"), ("cost", 10),
    ],
)  # fmt: skip
def test_a_bad_option_is_named(monthly, spy, option, value):
    with pytest.raises(OptionError, match=f"`{option}`"):
        walk_forward(monthly, spy, **{"window": 24, option: value})


def test_prices_and_percentages_are_refused(monthly, spy):
    with pytest.raises(DataError, match="prices"):
        walk_forward(100 * (1 + monthly).cumprod(), spy, window=24)
    with pytest.raises(DataError, match="percentages"):
        walk_forward(100 * monthly, spy, window=24)


def test_the_check_of_scale_can_be_switched_off_for_every_fit(monthly):
    monthly.iloc[5, 0] = -1.2
    with pytest.raises(DataError, match="check_scale=False"):
        walk_forward(monthly, EqualWeight(), window=24)
    assert len(walk_forward(monthly, EqualWeight(), window=24, check_scale=False).returns) == 66


def test_a_misaligned_risk_free_series_is_refused_with_the_numbers(monthly, spy):
    rates = pd.Series(0.002, monthly.index)
    wrong = {
        "no value for 10 of the 67 periods needed, first on 2016-09-30": rates.iloc[:80],
        "no value for 67 of the 67": rates.shift(10, freq="D"),
        "first day of each month, so it is ambiguous": rates.shift(1, freq="D"),
        "89 rows and the returns have 90": rates.to_numpy()[1:],
        "no value for 1 of the 67 periods needed, first on 2017-06-30": pd.Series(
            0.0001, pd.date_range("2009", "2017-06-15")
        ),
        "not yearly rates or percentages": rates * 100,
    }
    for message, series in wrong.items():
        with pytest.raises(DataError, match=message):
            walk_forward(monthly, spy, window=24, risk_free=series)
