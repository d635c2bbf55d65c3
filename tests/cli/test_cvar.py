import io
import json

import numpy as np
import pandas as pd
import pytest

from vbport.data import load_example

EXAMPLE = "cvar", "--example", "synthetic"


def answer(run, *arguments):
    outcome = run(*arguments, "--format", "json")
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def test_a_file_with_no_options(run, tmp_path):
    returns = load_example("synthetic")
    returns.to_csv(tmp_path / "returns.csv")
    found = answer(run, "cvar", tmp_path / "returns.csv")
    earned = returns @ pd.Series(found["weights"])
    assert found["cvar"] == pytest.approx(-earned.nsmallest(12).mean())
    assert earned.mean() == pytest.approx(returns.mean().mean())
    assert found["cvar"] < -returns.mean(axis=1).nsmallest(12).mean()


def test_a_search_is_shown_beside_the_optimum_and_resumes(run, tmp_path):
    arguments = (*EXAMPLE, "--storage", tmp_path / "study.db", "--n-evaluations")
    table = run(*arguments, 12, "--plot", tmp_path / "search.svg")
    assert table.out.split()[:3] == ["asset", "2s-acw-ei", "exact"]
    assert "exact optimum" in (tmp_path / "search.svg").read_text()
    found = answer(run, *arguments, 40)
    assert found["n_evaluations"] == 40 and 1 <= found["cvar"] / found["exact_cvar"] < 1.05
    other = run(*arguments, 50, "--tail", 0.1)
    assert other.code == 2 and "Nothing was changed" in other.err


def test_a_search_reaches_a_floor_that_one_portfolio_meets(run, tmp_path):
    load_example("industries").iloc[:, :10].to_csv(tmp_path / "returns.csv")
    found = answer(run, "cvar", tmp_path / "returns.csv", "--upper", 0.1, "--n-evaluations", 3)
    assert found["cvar"] == pytest.approx(found["exact_cvar"])


def test_workers_and_a_seed_do_not_ask_for_a_search(run):
    assert answer(run, *EXAMPLE, "--n-jobs", 2, "--random-state", 1)["method"] == "exact"


def test_csv_with_bounds_and_a_plot(run, tmp_path):
    outcome = run(*EXAMPLE, "--budget", 1, "--upper", 0.2, "--format", "csv", "--plot", tmp_path / "tail.svg")
    weights = pd.read_csv(io.StringIO(outcome.out), index_col="asset")["weight"]
    assert (weights.sum(), weights.max()) == pytest.approx((1, 0.2))
    assert "CVaR" in (tmp_path / "tail.svg").read_text()


@pytest.mark.parametrize("payoff", ["calls", "delta-gamma"])
def test_calls_are_geared(run, payoff):
    arguments = (*EXAMPLE, "--horizon", 6, "--n-scenarios", 1000, "--budget", 1)
    assert answer(run, *arguments, "--payoff", payoff)["cvar"] > 5 * answer(run, *arguments)["cvar"]


def test_predictive_scenarios(run):
    arguments = (*EXAMPLE, "--budget", 1, "--min-return", -1)
    drawn = answer(run, *arguments, "--scenarios", "predictive", "--n-scenarios", 4000)
    assert drawn["cvar"] == pytest.approx(answer(run, *arguments)["cvar"], rel=0.25)


def test_a_late_listing_is_announced(run, tmp_path):
    returns = load_example("synthetic")
    returns.iloc[:100, 5] = np.nan
    returns.to_csv(tmp_path / "returns.csv")
    outcome = run("cvar", tmp_path / "returns.csv")
    assert outcome.code == 0 and "'Gold' has only 140 of 240" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--min-return", 0.5), "The best return is"),
        (("--tail", 0.95), "Did you mean 0.05"),
        (("--method", "exact", "--band", 0.1), "--band is for a search"),
        (("--method", "cw"), "Did you mean 'cw-ei'"),
        (("--strike", 0.9), "for calls"),
        (("--plot", "picture.txt"), "picture format"),
        (("--upper", 0.1, "--budget", 1), "add up to 0.8"),
    ],
)
def test_bad_input(run, arguments, words):
    outcome = run(*EXAMPLE, *arguments)
    assert outcome.code == 2 and words in outcome.err and not outcome.out
