import io
import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from vbport import MCMCPortfolio, VBPortfolio
from vbport.consistency import agreement
from vbport.consistency.experiments import EXPERIMENTS
from vbport.data import load_example

SCRIPTS = Path(__file__).parents[2] / "models"


def test_own_returns_get_both_estimators_weights(run, tmp_path):
    arguments = (
        "consistency",
        "--example",
        "synthetic",
        "--draws",
        300,
        "--risk-aversion",
        8,
        "--random-state",
        2,
    )
    document = json.loads(run(*arguments, "--format", "json").out)
    returns, weights = load_example("synthetic"), pd.DataFrame(document["weights"]).T
    np.testing.assert_allclose(weights["variational"], VBPortfolio(risk_aversion=8).fit(returns).weights_)
    sampled = MCMCPortfolio(risk_aversion=8, draws=300, random_state=2).fit(returns)
    np.testing.assert_allclose(weights["mcmc"], sampled.weights_)
    assert document["distance"] == pytest.approx(np.linalg.norm(weights["difference"]))
    miss = weights["difference"]
    assert document["loss_bp"] == pytest.approx(12e4 * 4 * miss @ sampled.covariance_ @ miss, rel=0.2)
    shown = run(*arguments, "--plot", tmp_path / "pairs.svg")
    assert "basis points" in shown.out
    assert "Treasuries" in (tmp_path / "pairs.svg").read_text()


def test_repetitions_with_no_solution_show_in_every_output(run, monkeypatch, tmp_path):
    monkeypatch.setattr(agreement, "_SIZES", (5,))
    monkeypatch.setattr(agreement, "_AVERSIONS", (5, 5000))
    arguments = "consistency", "--experiment", "gap", "--repetitions", 1, "--draws", 50
    printed = run(*arguments, "--format", "csv", "--plot", tmp_path / "gap.svg")
    assert pd.read_csv(io.StringIO(printed.out))["no_solution"].tolist() == [0, 1]
    assert "no_solution counts" in printed.err
    assert "had no solution" in (tmp_path / "gap.svg").read_text()
    last = json.loads(run(*arguments, "--format", "json").out)["rows"][-1]
    assert (last["risk_aversion"], last["distance"], last["no_solution"]) == (5000, None, 1)


def test_every_experiment_has_a_script_and_a_script_draws_its_plot(monkeypatch, tmp_path, capsys):
    sources = "".join(path.read_text() for path in SCRIPTS.glob("*.py"))
    assert all(f'"{name}"' in sources for name in EXPERIMENTS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["convergence_rate.py", "--repetitions", "1"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(SCRIPTS / "convergence_rate.py"), run_name="__main__")
    printed = capsys.readouterr()
    assert "nested" in printed.out
    assert "Repetitions" in printed.err
    assert (tmp_path / "convergence_rate.png").is_file()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--experiment", "gaps"], "Did you mean 'gap'"),
        (["--repetitions", 0], "`repetitions` is 0"),
        (["--draws", 2], "`draws` is 2"),
        (["--draws", 10**12], "GB"),
        (["--model", "ar"], "--model is for your own returns"),
        (["--example", "synthetic", "--experiment", "gap"], "--experiment is for simulated returns"),
        (["--plot", "gap.txt"], "picture format"),
    ],
)
def test_bad_input_exits_with_a_message(run, arguments, message):
    code, out, err = run("consistency", *arguments)
    assert (code, out) == (2, "")
    assert message in err
