"""Prices to returns, joining files, compounding, and warnings of bad data."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from vbport import DataError, read_returns
from vbport.errors import DataWarning


def test_no_return_is_invented(save):
    rows = ["date,A,B", "2020-01-01,100,", "2020-01-02,110,50", "2020-01-03,,55", "2020-01-06,99,"]
    found = read_returns(save("\n".join(rows)))
    np.testing.assert_allclose(found, [[0.1, np.nan], [np.nan, 0.1], [-0.1, np.nan]])


@pytest.mark.parametrize("header", ["Close", "Kursverlauf"])
def test_a_file_for_each_ticker(save, prices, returns, tmp_path, header):
    paths = [
        save(prices[name][start:].to_frame(header), f"{name}.csv") for name, start in (("AAA", 0), ("BBB", 9))
    ]
    save("not data", "README.txt")
    expected = returns.assign(BBB=returns.BBB[10:])[1:]
    pd.testing.assert_frame_equal(read_returns(paths), expected)
    pd.testing.assert_frame_equal(read_returns(tmp_path), expected)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in paths:
            archive.write(path, f"prices/{path.name}")
    pd.testing.assert_frame_equal(read_returns(tmp_path / "all.zip"), expected)


def test_a_history_may_run_over_files_that_agree(save, prices, returns):
    early = save(prices[:30], "early.csv")
    pd.testing.assert_frame_equal(read_returns([save(prices[30:]), early]), returns[1:])
    with pytest.raises(DataError, match=r"'AAA' on 2020-02-11 .* in .*early.csv"):
        read_returns([early, save(2 * prices[29:])])


@pytest.mark.parametrize(("frequency", "rule"), [("weekly", "W-FRI"), ("monthly", "ME")])
def test_compounding_gives_the_change_between_last_prices(save, prices, frequency, rule):
    expected = prices.resample(rule).last().pct_change()[1:]
    found = read_returns(save(prices), frequency=frequency)
    pd.testing.assert_frame_equal(found[1:], expected, check_freq=False)


def test_a_part_period_is_mentioned(save, prices, capsys):
    read_returns(save(prices), frequency="monthly")
    assert "only part of the last period" in capsys.readouterr().err
    read_returns(save(prices[:"2020-02"]), frequency="monthly")
    assert "only part" not in capsys.readouterr().err


def test_different_frequencies_need_a_common_one(save, prices):
    weekly = prices.resample("W-FRI").last()
    paths = [save(prices[["AAA"]], "a.csv"), save(weekly[["BBB"]], "b.csv")]
    with pytest.raises(DataError, match=r"a.csv is daily, .*b.csv is weekly. Set `frequency` to 'weekly'"):
        read_returns(paths)
    with pytest.raises(DataError, match="cannot be made daily"):
        read_returns(paths, frequency="daily")
    np.testing.assert_allclose(read_returns(paths, frequency="weekly")[1:], weekly.pct_change()[1:])


def test_months_dated_by_calendar_and_by_trading_day_share_a_row(save, returns):
    ends = [pd.date_range("2015-01-01", periods=60, freq=rule) for rule in ("ME", "BME")]
    paths = [save(returns[[name]].set_axis(dates), name) for name, dates in zip(returns, ends, strict=True)]
    np.testing.assert_allclose(read_returns(paths), returns, atol=1e-12)


@pytest.mark.parametrize("factor", [1 / 2, 2 / 3, 10, 1 / 100])
def test_a_split_or_rebasing_is_reported_and_left(save, prices, returns, factor):
    prices.loc["2020-02-12":, "BBB"] *= factor
    with pytest.warns(DataWarning, match=r"split.*: 'BBB' \S+% on 2020-02-12\."):
        found = read_returns(save(prices))
    assert found.BBB["2020-02-12"] == pytest.approx((1 + returns.BBB["2020-02-12"]) * factor - 1)


def test_a_crash_among_large_moves_is_no_split(save, returns):
    returns.iloc[22:38, 0] = np.resize([0.2, -0.17], 16)
    returns.iloc[30, 0] = -0.5
    read_returns(save(returns))


def test_a_stale_price_is_reported(save, prices):
    prices.loc["2020-02-03":"2020-02-21", "AAA"] = 100.0
    with pytest.warns(DataWarning, match="'AAA' unchanged for 14 periods, 2020-02-04 to 2020-02-21"):
        read_returns(save(prices))


@pytest.mark.parametrize("name", ["RF", "Bills"])
def test_a_rate_on_cash_that_stays_at_zero_is_no_stale_price(save, prices, name, recwarn):
    returns = prices.pct_change().iloc[1:].assign(**{name: 0.0001})
    returns.iloc[20:40, -1] = 0.0
    read_returns(save(returns))
    assert not recwarn


def test_one_ticker_in_two_letter_cases_is_reported(save, prices):
    with pytest.warns(DataWarning, match="letter case: 'spy'; 'SPY'"):
        read_returns(save(prices.set_axis(["spy", "SPY"], axis=1)))


def test_a_mistyped_year_is_reported(save, prices):
    with pytest.warns(DataWarning, match="nothing between 2020-03-24 and 2200-02-03"):
        read_returns(save(prices.to_csv().replace("2020-02-03", "2200-02-03")))


@pytest.mark.parametrize(("repeats", "words"), [(7, "7 of 60 dates"), (60, "a column of tickers")])
def test_dates_that_come_twice_are_counted(save, prices, repeats, words):
    closes = pd.concat([prices.AAA, prices.BBB[:repeats]]).to_frame("close")
    with pytest.raises(DataError, match=words):
        read_returns(save(closes))
