"""Dated weights as a backtest's benchmark and as its starting holdings, and the window of a fixed mix."""

import json

import numpy as np
import pandas as pd
import pytest

from vbport import VBPortfolio
from vbport.backtest import walk_forward
from vbport.errors import DataError

MONTHS = pd.date_range("2010-01-31", periods=132, freq="ME", name="date")
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0.005, 0.04, (132, 3)), MONTHS, list("ABC"))
INDEX = pd.DataFrame([[0.5, 0.3, 0.2], [0.1, 0.1, 0.8]], MONTHS[[116, 125]], list("ABC"))


def bought_and_held(row, stop):
    """The value of each position in a row of the index, from its date to before the row `stop`."""
    first = MONTHS.get_loc(INDEX.index[row]) + 1
    return INDEX.iloc[row] * (1 + RETURNS.iloc[first:stop]).cumprod()


def test_the_summary_measures_against_a_dated_benchmark():
    result = walk_forward(RETURNS, {"fund": VBPortfolio(benchmark=INDEX)})
    first = bought_and_held(0, 126).sum(axis=1)
    levels = pd.concat([first, first.iloc[-1] * bought_and_held(1, 132).sum(axis=1)])
    expected = levels.pct_change().iloc[-12:]
    np.testing.assert_allclose(result.benchmark_returns, expected, atol=1e-12)
    tracking_error = (result.returns["fund"] - expected).std() * 12**0.5
    assert result.summary().loc["fund", "tracking_error"] == pytest.approx(tracking_error)


def test_two_dated_benchmarks_give_a_note_and_no_tracking_error():
    result = walk_forward(RETURNS, {k: VBPortfolio(benchmark=INDEX.iloc[:k]) for k in (1, 2)})
    assert "tracking_error" not in result.summary()
    assert any("different dated benchmarks" in note for note in result.notes)


def test_dated_holdings_are_the_last_known_row_drifted_to_the_start(run, tmp_path):
    values = bought_and_held(0, 120).iloc[-1]
    traded = (values / values.sum() - 1 / 3).abs().sum()
    result = walk_forward(RETURNS, dict.fromkeys("ABC", 1 / 3), holdings=INDEX, rebalance=12)
    assert result.turnover.iloc[0, 0] == pytest.approx(traded)

    RETURNS.to_csv(tmp_path / "returns.csv")
    INDEX.to_csv(tmp_path / "index.csv")
    flags = ["--strategies", "equal", "--rebalance", "12", "--format", "json"]
    outcome = run("backtest", tmp_path / "returns.csv", "--holdings", tmp_path / "index.csv", *flags)
    assert json.loads(outcome.out)["summary"]["equal"]["turnover"] == pytest.approx(traded)


@pytest.mark.parametrize(("holdings", "words"), [(INDEX.iloc[1:], "first known"), (100 * INDEX, "decimals")])
def test_dated_holdings_must_be_known_weights(holdings, words):
    with pytest.raises(DataError, match=words):
        walk_forward(RETURNS, {"A": 1.0}, holdings=holdings)


def test_a_fixed_mix_needs_no_window():
    assert "give window=1" in " ".join(walk_forward(RETURNS, {"A": 1.0}).notes)
    assert len(walk_forward(RETURNS, {"A": 1.0}, window=1).returns) == 131
    assert len(walk_forward(RETURNS, {"A": 1.0}, start="2011").returns) == 120
