import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from vbport import VBPortfolio
from vbport.backtest import trend_experts, walk_forward
from vbport.baselines import Markowitz, MinVariance

STUDIES = Path(__file__).parents[2] / "backtest"


@pytest.fixture
def study(monkeypatch, capsys):
    """Run a script, and give its tables by title."""
    monkeypatch.syspath_prepend(STUDIES)
    monkeypatch.delitem(sys.modules, "common", raising=False)

    def run_script(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(STUDIES / f"{name}.py"), run_name="__main__")
        blocks = capsys.readouterr().out.replace("**", "").strip().split("\n\n")
        return {title: read_markdown(table) for title, table in zip(blocks[::2], blocks[1::2], strict=True)}

    yield run_script
    sys.modules.pop("common", None)


def read_markdown(table):
    header, _, *rows = (line[2:-2].split(" | ") for line in table.splitlines())
    return pd.DataFrame(rows, columns=header).set_index(header[0])


def test_the_comparison_takes_any_files(study, monthly, tmp_path):
    undated = monthly[::-1].set_axis(pd.RangeIndex(1, 91, name="period"))
    monthly.to_csv(tmp_path / "dated.csv")
    undated.to_csv(tmp_path / "undated.csv")
    options = ["--window", 60, "--periods-per-year", 52, "--strategies", "gw,min-variance"]
    tables = study("ten_panels", *sorted(tmp_path.iterdir()), *options)
    dated = walk_forward(monthly, VBPortfolio(), window=60).summary().iloc[0]
    weekly = walk_forward(undated, [VBPortfolio(), MinVariance()], window=60, periods_per_year=52).summary()
    assert tables["Sharpe ratio"].loc["undated", "min-variance"] == f"{weekly['sharpe'].iloc[1]:.2f}"
    mean = 50 * (dated["certainty_equivalent"] + weekly["certainty_equivalent"].iloc[0])
    assert tables["Certainty equivalent, % a year"].loc["mean", "gw"] == f"{mean:.1f}"
    ratios = tables["Sharpe ratio"].drop("mean").astype(float)
    wins = tables["Panels on which the Sharpe ratio of gw is"].loc["higher", "min-variance"]
    assert int(wins) == (ratios["gw"] > ratios["min-variance"]).sum()


def test_the_study_of_costs_takes_a_file(study, monthly, tmp_path):
    monthly.to_csv(tmp_path / "mine.csv")
    turnover = study("planning_costs", tmp_path / "mine.csv", "--window", 48)["Turnover a year"].astype(float)
    assert turnover.loc["mine", "markowitz, planning"] < turnover.loc["mine", "markowitz"]


def test_the_papers_settings_take_a_file(study, tmp_path):
    days = pd.bdate_range("2015", periods=950, name="date")
    daily = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (950, 3)), days, list("ABC"))
    daily.to_csv(tmp_path / "daily.csv")
    ratios = study("paper_settings", tmp_path / "daily.csv", "--windows", 30)["Sharpe ratio"]
    expected = walk_forward(trend_experts(daily), Markowitz(), window=30, rebalance=1, cost=0).summary()
    assert ratios.loc["markowitz", "30 months"] == f"{expected['sharpe'].iloc[0]:.2f}"


def test_the_study_of_the_level_runs(study):
    rates = study("sharpe_test_level", "--repetitions", 20)["False alarms at 5%"]
    assert rates["one test"].str.rstrip("%").astype(float).mean() == pytest.approx(5, abs=3)


def test_bad_input_ends_a_study_with_a_message(study, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        study("ten_panels", tmp_path / "absent.csv", "--strategies", "gw")
    assert "absent.csv" in capsys.readouterr().err


def test_a_months_return_on_bills_is_spread_over_its_rows(monkeypatch):
    monkeypatch.syspath_prepend(STUDIES)
    monkeypatch.delitem(sys.modules, "common", raising=False)
    with_bills = runpy.run_path(str(STUDIES / "protocol.py"))["with_bills"]
    sys.modules.pop("common", None)
    bills = pd.DataFrame({"RF": [0.01, 0.02]}, pd.date_range("2020-01-31", periods=2, freq="ME"))
    monkeypatch.setitem(with_bills.__globals__, "load_panel", lambda name: bills)
    returns = pd.DataFrame({"A": 0.0}, pd.bdate_range("2019-12-01", "2020-03-31"))
    covered, cash = with_bills(returns)
    assert covered.index.equals(returns.loc["2020-01":"2020-02"].index) and cash.index.equals(covered.index)
    np.testing.assert_allclose((1 + cash).resample("ME").prod() - 1, [0.01, 0.02])
    assert cash.nunique() == 2
