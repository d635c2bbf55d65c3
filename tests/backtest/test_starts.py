"""Backtests from given holdings, from a date, on given dates, and of a table of weights."""

import json

import numpy as np
import pandas as pd
import pytest

from vbport import Constraints, VBPortfolio
from vbport.backtest import walk_forward
from vbport.baselines import MinVariance
from vbport.errors import DataError, DataWarning, OptionError

MIX = {"mix": {"A": 0.5, "B": 0.5}}


@pytest.fixture
def table():
    dates = pd.to_datetime(["2011-06-30", "2012-03-15", "2015-12-31"])
    return pd.DataFrame({"B": [1.0, 0.5, np.nan], "A": [0.0, 0.25, 1.0]}, dates)


def test_the_first_trade_is_from_the_holdings(monthly):
    result = walk_forward(monthly, MIX, window=48, holdings={"A": 0.7, "C": 0.2}, cost=0.01)
    assert result.turnover.iloc[0, 0] == pytest.approx(0.9)
    assert result.returns.iloc[0, 0] == pytest.approx(0.991 * (1 + monthly.iloc[48, :2].mean()) - 1)
    delayed = walk_forward(monthly, MIX, window=48, holdings={"C": 1.0}, delay=2)
    assert delayed.returns.iloc[:2, 0].tolist() == pytest.approx(monthly["C"].iloc[48:50].tolist())


def test_a_turnover_limit_applies_at_once_to_holdings_but_not_to_cash(monthly, routes):
    strategies = routes(MinVariance(constraints=Constraints(max_turnover=0.1)))
    for holdings, expected in (({"E": 1.0}, 0.1), ({}, 1.0)):
        result = walk_forward(monthly, strategies, window=48, rebalance=24, holdings=holdings)
        assert result.turnover.iloc[0].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("start", ["2015-01-01", "2015-01", "2015", pd.Timestamp("2015-01-31")])
def test_a_start_is_like_dropping_the_earlier_rows(monthly, start):
    strategies = {"planned": VBPortfolio(cost=0.002), "plain": MinVariance()}
    started = walk_forward(monthly, strategies, window=36, start=start)
    cut = walk_forward(monthly.iloc[24:], strategies, window=36)
    pd.testing.assert_frame_equal(started.returns, cut.returns)
    pd.testing.assert_frame_equal(started.summary(), cut.summary())


def test_given_dates_trade_at_their_closes(monthly, spy):
    dates = ["2016-06-30", "2014-12-31", "2015-03-15", "2030-01-01"]
    result = walk_forward(monthly, [spy], window=48, rebalance=dates)
    assert [str(past.index[-1].date()) for past in spy.windows] == ["2014-12-31", "2015-03-31", "2016-06-30"]
    assert result.returns.index[0] == result.turnover.index[0] == pd.Timestamp("2015-01-31")
    assert "rebalanced on 3 given dates" in result.describe()
    started = walk_forward(monthly, MIX, window=48, rebalance=dates, start="2016-01-01")
    assert list(started.turnover.index.strftime("%Y-%m")) == ["2016-01", "2016-07"]


def test_rows_without_dates_go_by_label(monthly):
    options = {"window": 10, "periods_per_year": 12, "start": 20, "rebalance": [30, 50]}
    assert list(walk_forward(monthly.to_numpy(), MinVariance(), **options).turnover.index) == [20, 31, 51]


def test_a_table_is_traded_after_each_of_its_dates(monthly, table):
    result = walk_forward(monthly, {"fund": table}, cost=0)
    weights = result.weights["fund"]
    assert list(weights.index.strftime("%Y-%m")) == ["2011-07", "2012-04", "2016-01"]
    assert weights[["B", "A"]].to_numpy() == pytest.approx(table.fillna(0).to_numpy())
    returns = result.returns["fund"]
    assert returns[:"2012-03"].tolist() == pytest.approx(monthly.loc["2011-07":"2012-03", "B"].tolist())
    assert returns["2016":].tolist() == pytest.approx(monthly.loc["2016":, "A"].tolist())


def test_a_tables_row_stands_until_the_next_on_any_schedule(monthly, table):
    weights = walk_forward(monthly, {"fund": table}, window=24, rebalance=1).weights["fund"]["A"]
    assert set(weights[:"2012-03"]) == {0} and set(weights["2012-04":"2015"]) == {0.25}
    assert set(weights["2016":]) == {1}


def test_a_holding_outside_the_universe_is_sold_with_a_warning(monthly):
    monthly.iloc[:40, 4] = np.nan
    with pytest.warns(DataWarning) as caught:
        result = walk_forward(monthly, MIX, window=48, holdings={"E": 1.0})
    assert any("'E', outside the universe" in str(each.message) for each in caught)
    assert result.turnover.iloc[0, 0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"start": "2012-01-01"}, DataError, "Start on 2014-01-31 or later"),
        ({"start": "2030-01-01"}, DataError, "after the last return"),
        ({"start": "soon"}, OptionError, "cannot be read as dates"),
        ({"start": 5}, OptionError, "cannot be read as dates"),
        ({"rebalance": []}, OptionError, "cannot be read as dates"),
        ({"rebalance": [3, 6]}, OptionError, "cannot be read as dates"),
        ({"rebalance": ["2011-01-31", "2015-01-31"]}, DataError, "before the first window"),
        ({"rebalance": ["2030-01-31"]}, DataError, "before the last return"),
        ({"holdings": {"A": 60, "B": 40}}, DataError, "decimals"),
        ({"holdings": {"Z": 1.0}}, DataError, "not among the assets"),
    ],
)
def test_bad_options_are_refused(monthly, options, error, words):
    with pytest.raises(error, match=words):
        walk_forward(monthly, MIX, window=48, **options)


def test_bad_tables_are_refused(monthly, table):
    with pytest.raises(DataError, match="later `start`"):
        walk_forward(monthly, {"fund": table}, rebalance=3)
    with pytest.raises(OptionError, match="decimals"):
        walk_forward(monthly, {"fund": 100 * table})
    with pytest.raises(DataError, match="not among the assets"):
        walk_forward(monthly, {"fund": table.rename(columns={"A": "Z"})})
    with pytest.raises(DataError, match="empty or infinite"):
        walk_forward(monthly, {"fund": table[["B"]]})


def test_the_command_takes_them_all(monthly, table, tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    monthly.to_csv("returns.csv")
    table.rename_axis("date").to_csv("fund.csv")
    (tmp_path / "dates.csv").write_text("date\n2015-06-30\n2016-06-30\n")
    (tmp_path / "held.csv").write_text("asset,weight\nC,0.6\nD,0.4\n")
    options = {"window": 24, "start": "2014-01-01", "rebalance": ["2015-06-30", "2016-06-30"]}
    expected = walk_forward(monthly, {"fund": table}, holdings={"C": 0.6, "D": 0.4}, **options).summary()
    command = "backtest returns.csv --strategies equal --weights fund.csv --window 24 --start 2014-01-01"
    for flags in ("dates.csv --holdings held.csv", "2015-06-30,2016-06-30 --holdings C=0.6,D=0.4"):
        done = run(*f"{command} --format json --rebalance {flags}".split())
        summary = json.loads(done.out)["summary"]["fund.csv"]
        assert summary["wealth"] == pytest.approx(expected.loc["fund", "wealth"])
