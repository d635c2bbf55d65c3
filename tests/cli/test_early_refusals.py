"""A refusal comes before the work: no fit has been solved by then."""

import sys

import pytest

from tests.cli.conftest import RETURNS
from vbport import Constraints, VBPortfolio, View
from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight
from vbport.errors import DataError
from vbport.estimators.uncalibrated_step import UncalibratedFitStep

SEARCH = "prices.csv --scenarios predictive --n-evaluations 3"
REFUSALS = {
    "allocate prices.csv --report no/page.html": "does not exist",
    "allocate prices.csv --holdings junk.csv": "ZZZ",
    "allocate prices.csv --holdings account.csv --band -1": "`band`",
    "allocate prices.csv --risk-aversions -1": "`risk_aversions`",
    "allocate prices.csv --objective min-cvar --risk-aversions 1,2": "floors on the return",
    "allocate prices.csv --intervals --stages 2,3": "--stages",
    "allocate prices.csv --factors old.csv": "only 0 periods",
    "backtest prices.csv --window 60 --save-weights no/weights.csv": "does not exist",
    "backtest prices.csv --window 60 --strategies equal,zzz": "zzz",
    "backtest prices.csv --window 60 --strategies equal,gw --prior zzz": "zzz",
    "backtest prices.csv --window 60 --mix ZZZ=1": "ZZZ",
    "backtest prices.csv --window 60 --factors old.csv": "only 0 periods",
    "project prices.csv --years 0": "`years`",
    "project prices.csv --flows 5": "--capital",
    "project prices.csv --glide 2:ZZZ=1": "ZZZ",
    "stress prices.csv --shock ZZZ=-0.1": "ZZZ",
    "stress prices.csv --shock ZZZ=-0.1 --factors factors.csv": "ZZZ",
    "stress prices.csv --shock AAA=-30": "loss of 100%",
    "stress prices.csv --between 1800-01-01,1800-05-01": "outside the data",
    "tune prices.csv --window 36 --strategy zzz": "zzz",
    "tune prices.csv --window 36 --plot no/plot.png": "does not exist",
    "tune prices.csv --window 36 --storage no/study.db": "does not exist",
    f"cvar {SEARCH} --storage no/study.db": "does not exist",
    f"cvar {SEARCH} --band -1": "`band`",
    f"cvar {SEARCH} --strike 1": "for calls",
    f"pareto {SEARCH} --tail 5": "`tail`",
    f"pareto {SEARCH} --budget zzz": "--budget",
    "consistency prices.csv --draws 1": "`draws`",
}


@pytest.fixture
def solved(monkeypatch):
    """A list that gains an item for each fit that is solved."""
    fits = []
    solve = UncalibratedFitStep._solve
    monkeypatch.setattr(UncalibratedFitStep, "_solve", lambda *args: fits.append(1) or solve(*args))
    return fits


@pytest.mark.parametrize("command", REFUSALS)
def test_a_command_refuses_before_any_fit(run, files, solved, command):
    (files / "junk.csv").write_text("asset,weight\nZZZ,0.5\nAAA,0.5\n")
    (files / "old.csv").write_text("date,F\n1900-01-31,0.01\n1900-02-28,0.02\n1900-03-31,0\n")
    outcome = run(*command.split())
    assert outcome.code == 2
    assert REFUSALS[command] in outcome.err
    assert not solved


def test_a_missing_extra_is_named_before_any_fit(run, files, solved, monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)
    monkeypatch.delitem(sys.modules, "vbport.search.studies.optuna_storage", raising=False)
    assert "vbport[search]" in run("cvar", *SEARCH.split(), "--storage", "study.db").err
    assert not solved


@pytest.mark.parametrize(
    "options", [{"views": [View("ZZZ", 0.1)]}, {"constraints": Constraints(upper={"ZZZ": 0.1})}], ids=str
)
def test_a_fault_in_a_later_strategy_stops_a_backtest_before_the_first_runs(solved, options):
    with pytest.raises(DataError, match=r"'later'.*ZZZ"):
        walk_forward(RETURNS, {"first": EqualWeight(), "later": VBPortfolio(**options)}, window=60)
    assert not solved


def test_factors_that_miss_only_the_tested_periods_leave_the_results(run, files):
    RETURNS[["AAA"]].iloc[:60].to_csv(files / "early.csv")
    outcome = run(
        *["backtest", "prices.csv", "--window", "100", "--strategies", "equal", "--factors", "early.csv"]
    )
    assert outcome.code == 0
    assert "no exposures" in outcome.err
    assert "Sharpe" in outcome.out
