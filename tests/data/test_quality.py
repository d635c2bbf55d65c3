"""Jumps and understated risk are named alike by the reader, a fit and a backtest, and only where they are."""

import numpy as np
import pandas as pd
import pytest

from vbport import VBPortfolio, read_returns
from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight
from vbport.data.history import check_returns
from vbport.support.warning import collect_warnings

NAMES = ["Ash", "Oak", "Elm", "Yew", "Fir", "Box"]


def market(rows=500, freq="B", scale=0.01, seed=0):
    """Returns with one factor and no outliers."""
    rng = np.random.default_rng(seed)
    values = rng.uniform(-scale, scale, (rows, 1)) + rng.uniform(-scale, scale, (rows, 6))
    return pd.DataFrame(values, pd.date_range("2001-01-01", periods=rows, freq=freq, name="Date"), NAMES)


def said(function, *arguments, **options):
    with collect_warnings() as collected:
        function(*arguments, **options)
    return [str(warning) for warning in collected]


def said_by_both(returns):
    """The one warning of a fit, which a backtest must give too."""
    (message,) = said(VBPortfolio().fit, returns)
    assert said(walk_forward, returns, EqualWeight(), window=60) == [message]
    return message


@pytest.mark.parametrize("ratio", [2 / 3, 1 / 2, 1 / 3, 1 / 7, 1 / 20, 1 / 100, 4, 10, 100])
@pytest.mark.parametrize("rows", [slice(300, None), slice(300, 301), slice(499, None)], ids=str)
def test_every_door_names_a_split_or_a_wrong_price(tmp_path, ratio, rows):
    prices = 100 * (1 + market()).cumprod()
    prices.iloc[rows, 1] *= ratio
    prices.to_csv(tmp_path / "prices.csv")
    (read,) = said(read_returns, tmp_path / "prices.csv", quiet=True)
    for message in (read, said_by_both(prices.pct_change().iloc[1:])):
        assert "unadjusted split" in message
        assert "'Oak'" in message
        assert str(prices.index[rows.start].date()) in message


def test_a_split_in_the_benchmark_is_named():
    returns = market()
    index = returns.mean(axis=1)
    index.iloc[200] = (1 + index.iloc[200]) / 2 - 1
    (message,) = said(VBPortfolio().fit, returns, benchmark_returns=index)
    assert "'benchmark_returns' -" in message


@pytest.mark.parametrize(
    "moves",
    [
        {(300, 1): -0.58},  # no split has this ratio
        {(300, 1): -0.5, (301, 1): -0.15},  # an aftershock
        {(300, column): -0.5 if column == 1 else -0.25 for column in range(6)},  # the market fell too
    ],
)
def test_a_crash_is_no_split(moves):
    returns = market()
    for cell, move in moves.items():
        returns.iloc[cell] = move
    assert not said(check_returns, returns)


@pytest.mark.parametrize(("name", "scale"), [("Mom", 0.01), ("Winners less losers", 0.06)])
def test_a_factors_crash_is_no_split(tmp_path, name, scale):
    factors = market(240, "ME", 0.01).rename(columns={"Oak": name})
    factors.iloc[110:131, 1] = np.resize([scale, -scale], 21)
    factors.iloc[120, 1] = -0.343
    factors.to_csv(tmp_path / "factors.csv")
    assert not said(read_returns, tmp_path / "factors.csv", kind="returns", quiet=True)


def test_a_smoothed_asset_is_named_once():
    returns = market(216, "ME", 0.06)
    returns["Private"] = returns["Ash"].ewm(alpha=0.2, adjust=False).mean()
    returns.iloc[:50, -1] = np.nan
    (message,) = said(VBPortfolio().fit, returns)
    assert "smoothed" in message
    assert "'Private'" in message
    assert "'Ash'" not in message
    assert "'Private'" in said_by_both(returns.iloc[50:])


def test_a_bill_fund_is_not_smoothed():
    returns = market(216, "ME", 0.06).assign(Bills=0.002 + 0.0015 * np.sin(np.arange(216) / 20))
    assert not said(check_returns, returns)


@pytest.mark.parametrize(("early", "late"), [(1, 1), (1, 12), (12, 1), (5, 5)])
def test_staggered_closes_are_named_with_the_remedy(early, late):
    rng = np.random.default_rng(0)
    halves = rng.normal(0, 0.007, 2001)
    columns = {f"East {k}": halves[0:-1:2] + halves[1::2] for k in range(early)}
    columns |= {f"West {k}": halves[1::2] + halves[2::2] for k in range(late)}
    returns = pd.DataFrame(columns, pd.bdate_range("2016-01-04", periods=1000))
    returns += rng.normal(0, 0.003, returns.shape)
    message = said_by_both(returns)
    followers = message.partition(" follow ")[0]
    assert "East" in followers
    assert "West" not in followers
    assert 'frequency="weekly"' in message
    assert not said(check_returns, (1 + returns).resample("ME").prod() - 1)


def test_another_calendar_is_named_whether_empty_or_carried_forward():
    prices = (1 + market(700, "D")).cumprod()
    prices.loc[prices.index.day_of_week > 4, "Oak"] = np.nan
    carried = prices.ffill().pct_change().iloc[1:]
    assert "'Oak' is unchanged in 29%" in said_by_both(carried)
    (message,) = said(VBPortfolio().fit, carried.where(prices.iloc[1:].notna()))
    assert "correlations of 'Oak'. Use weekly" in message


def test_quarterly_marks_among_monthly_returns_are_named():
    returns = market(120, "ME", 0.05)
    returns.loc[returns.index.month % 3 != 0, "Elm"] = 0.0
    assert "'Elm' is unchanged in 67%" in said_by_both(returns)


def test_independent_rows_with_heavy_tails_draw_hardly_a_warning():
    rng = np.random.default_rng(0)
    warned = 0
    for _ in range(500):
        rows = rng.integers(24, 300)
        values = 0.01 * (rng.standard_t(4, (rows, 1)) + rng.standard_t(4, (rows, rng.integers(1, 30))))
        warned += bool(said(check_returns, values.clip(-0.25, 0.25), periods_per_year=252))
    assert warned <= 2


@pytest.mark.parametrize(
    ("name", "window", "expected"),
    [
        ("etf8_daily", 252, None),
        ("ff10_industry", 120, None),
        ("g20_daily", 504, "'Japan_N225'"),
        ("edhec_hedge_funds", 263, "'Convertible Arbitrage'"),
    ],
)
def test_real_panels_warn_only_of_what_is_known_of_them(panel, name, window, expected):
    returns = panel(name)
    for start in range(0, len(returns) - window + 1, window):
        messages = said(check_returns, returns.iloc[start : start + window])
        assert [expected in message for message in messages] == ([True] if expected else [])


@pytest.mark.parametrize("mean", [0.0, 0.05])
def test_a_wild_column_of_scores_is_named(mean):
    returns = market()
    scores = mean + market(seed=1)
    assert not said(VBPortfolio().fit, returns, signals=scores)
    scores["Elm"] *= 100
    for messages in (
        said(VBPortfolio().fit, returns, signals={"value": scores}),
        said(walk_forward, returns, VBPortfolio(), window=400, signals={"value": scores}),
    ):
        (message,) = messages
        assert "the scores of 'value' for 'Elm' lie" in message
