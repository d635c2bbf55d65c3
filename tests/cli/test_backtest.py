import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from vbport import Constraints, MCMCPortfolio, VBPortfolio
from vbport.backtest import walk_forward
from vbport.baselines import EGM, EqualWeight, LedoitWolf, Markowitz, MinVariance
from vbport.data import load_example
from vbport.models import AutoRegressive, GaussianProcess

MANDATE = """
risk_aversion = 3
risk_free = 0.02
cost = { "*" = 0.002, Gold = 0.005 }
[constraints]
upper = 0.3
budget = [0.8, 1]
[[views]]
assets = "Gold"
expected_return = 0.5
confidence = 0.9
"""


@pytest.fixture
def returns():
    return load_example("synthetic").iloc[:84]


@pytest.fixture
def backtest(run, returns, tmp_path, monkeypatch):
    """Run the command, in an empty folder, on a file of `returns`."""
    monkeypatch.chdir(tmp_path)

    def run_backtest(options):
        returns.to_csv("returns.csv")
        return run("backtest", "returns.csv", "--window", 60, *options.split())

    return run_backtest


def assert_summary(outcome, result):
    assert outcome.code == 0, outcome.err
    printed = pd.DataFrame(json.loads(outcome.out)["summary"]).T
    pd.testing.assert_frame_equal(printed, result.summary(), check_names=False, atol=1e-7)


def test_the_example_prints_the_comparison_and_writes_the_files(run, tmp_path):
    report, plot = tmp_path / "report.html", tmp_path / "wealth.png"
    code, out, err = run(
        "backtest", "--example", "synthetic", "--rebalance", "yearly", "--report", report, "--plot", plot
    )
    assert code == 0
    assert "120 months" in out and "Sharpe ratio less that of equal" in out
    assert {"gw", "equal", "markowitz", "ledoit-wolf", "min-variance", "egm"} <= set(out.split())
    assert "60/60" in err and "Wrote" not in out
    assert "Backtest: synthetic" in report.read_text(encoding="utf-8")
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_every_name_is_the_strategy_of_the_library(backtest, returns):
    strategies = {
        "gw": VBPortfolio(),
        "ar": VBPortfolio(AutoRegressive()),
        "gp": VBPortfolio(GaussianProcess()),
        "mcmc": MCMCPortfolio(random_state=7),
        "equal": EqualWeight(),
        "markowitz": Markowitz(),
        "ledoit-wolf": LedoitWolf(),
        "min-variance": MinVariance(),
        "egm": EGM(random_state=7),
    }
    outcome = backtest(
        "--strategies all --rebalance 12 --cost 0.003 --expanding --random-state 7 --format json"
    )
    assert_summary(
        outcome, walk_forward(returns, strategies, window=60, rebalance=12, cost=0.003, expanding=True)
    )


@pytest.mark.parametrize(
    ("flags", "cost", "rate", "aversion"),
    [("", {"*": 0.002, "Gold": 0.005}, 0.02, 3), ("--cost 0 --risk-free 0.05 --risk-aversion 9", 0, 0.05, 9)],
)
def test_a_mandate_binds_every_strategy_and_flags_override_it(backtest, returns, flags, cost, rate, aversion):
    with open("mandate.toml", "w") as file:
        file.write(MANDATE)
    outcome = backtest(f"--strategies gw,markowitz --mandate mandate.toml --format json {flags}")
    options = {
        "constraints": Constraints(upper=0.3, budget=(0.8, 1)),
        "cost": cost,
        "risk_aversion": aversion,
    }
    strategies = {"gw": VBPortfolio(**options), "markowitz": Markowitz(**options)}
    expected = walk_forward(returns, strategies, window=60, cost=cost, risk_free=rate, risk_aversion=aversion)
    assert_summary(outcome, expected)
    assert "views are left out" in outcome.err


def test_planned_costs_predictors_and_a_file_of_cash_returns(backtest, returns):
    cash = pd.Series(np.linspace(0.001, 0.003, 84), returns.index, name="RF")
    outside = (3 + 20 * returns["Gold"].shift(-1).fillna(0)).to_frame("yield")
    returns[["Credit"]].join(cash).to_csv("cash.csv")
    outside.to_csv("yields.csv")
    outcome = backtest(
        "--strategies gw --plan-costs --risk-free cash.csv --predictors yields.csv --format json"
    )
    strategies = {"gw": VBPortfolio(cost=0.001)}
    assert_summary(outcome, walk_forward(returns, strategies, window=60, risk_free=cash, predictors=outside))


def test_csv_output_keeps_names_as_text(backtest, returns):
    returns.columns = returns.columns.str.replace("Gold", "=SUM(A1)")
    outcome = backtest(
        "--strategies gw --baseline markowitz --format csv --save-weights w.csv --save-returns r.csv"
    )
    result = walk_forward(returns, {"gw": VBPortfolio(), "markowitz": Markowitz()}, window=60)
    table = pd.read_csv(io.StringIO(outcome.out), index_col="strategy")
    assert table.loc["gw", "sharpe_difference"] == pytest.approx(result.compare().loc["gw", "difference"])
    weights = pd.read_csv("w.csv", index_col=["strategy", "date"])
    assert_allclose(weights.loc["gw", "'=SUM(A1)"], result.weights["gw"]["=SUM(A1)"], atol=1e-9)
    assert_allclose(pd.read_csv("r.csv", index_col="date"), result.returns, atol=1e-9)


def test_failures_can_be_held_and_each_note_is_given_once(backtest, returns):
    with open("tight.toml", "w") as file:
        file.write("[constraints]\nupper = 0.12")
    returns.iloc[70:, 0] = np.nan
    stopped = backtest("--strategies gw --mandate tight.toml")
    assert stopped.code == 2 and "'gw' failed at the rebalance on 2010-01-31" in stopped.err
    held = backtest("--strategies gw --mandate tight.toml --on-error hold --format json")
    assert len(json.loads(held.out)["failures"]) == 1
    assert held.err.count("failed in 1 of 8 fits") == held.err.count("stopped trading") == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--window 500", "window of 500 periods leaves nothing to test on: the returns have 84 rows"),
        ("--strategies markowits", "Did you mean 'markowitz'?"),
        ("--rebalance often", "`rebalance` is 'often'"),
        ("--cost 10", "`cost` is 10"),
        ("--risk-free 3%", "neither a number nor a file"),
        ("--risk-aversion 0", "`risk_aversion` is 0"),
        ("--mandate absent.toml", "cannot be read"),
        ("--report absent/report.html", "does not exist"),
        ("--plot wealth.txt", "picture format"),
        ("--save-returns returns.csv", "also an input"),
    ],
)
def test_bad_input_exits_with_a_message_and_writes_nothing(backtest, tmp_path, options, message):
    code, out, err = backtest(f"--save-weights w.csv {options}")
    assert (code, out) == (2, "") and message in err
    assert [path.name for path in tmp_path.iterdir()] == ["returns.csv"]


def test_a_file_in_an_input_folder_is_not_overwritten(run, tmp_path):
    source = tmp_path / "inputs" / "returns.csv"
    source.parent.mkdir()
    source.write_text(text := run("read", "--example", "synthetic", "--format", "csv").out)
    outcome = run("backtest", source.parent, "--strategies", "equal", "--save-returns", source)
    assert outcome.code == 2 and "folder of inputs" in outcome.err and source.read_text() == text
