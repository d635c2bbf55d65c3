import io
import json
import os
import shlex
import signal
import subprocess
import sys

import pandas as pd
import pytest

from tests.cli.conftest import RETURNS, VOLUMES
from vbport import Constraints, Costs
from vbport.baselines import Markowitz
from vbport.data import load_example
from vbport.objectives import MinRisk
from vbport.search import TuneSearch, tune_strategy

OURS = ("--example", "synthetic", "--window", 60, "--rebalance", 12, "--n-evaluations", 4)


def command(code, *arguments):
    code = f"import json, os, sys, time; p = json.load(sys.stdin)\n{code}"
    return shlex.join([sys.executable, "-S", "-c", code, *map(str, arguments)])


def test_a_file_gives_what_the_library_gives(run, tmp_path):
    returns = load_example("synthetic")
    returns.to_csv(path := tmp_path / "returns.csv")
    params = ("--param", "risk_aversion=1.0:20:log", "--param", "upper=0.3,0.6")
    code, out, _ = run(
        "tune", path, *OURS[2:], "--strategy", "markowitz", *params, "--unseen", 36, "--format", "json"
    )
    space = {"risk_aversion": (1.0, 20.0, "log"), "upper": [0.3, 0.6]}
    options = {"window": 60, "rebalance": 12, "n_evaluations": 4, "unseen": 36, "random_state": 0}
    expected, printed = (
        tune_strategy(returns, Markowitz(constraints=Constraints()), space, **options),
        json.loads(out),
    )
    assert code == 0
    for name in ("best_params", "tuned_sharpe", "unseen_sharpe", "deflated_sharpe"):
        assert printed[name] == pytest.approx(getattr(expected, name))
    assert printed["unseen_start"] == "2022-01-31"


def test_the_default_strategy_has_a_default_space(run, tmp_path):
    code, out, err = run("tune", *OURS, "--plot", tmp_path / "steps.png")
    assert code == 0
    assert "--param risk_aversion=1.0:30.0:log" in err
    assert all(words in out for words in ("half_life", "untuned", "unseen", "Deflated Sharpe ratio"))
    assert (tmp_path / "steps.png").read_bytes().startswith(b"\x89PNG")


def test_a_mandate_s_limits_are_kept_out_of_the_default_space(run, tmp_path):
    (tmp_path / "mandate.toml").write_text("[constraints]\nupper = 0.125\n")  # Only equal weights meet it.
    out = run(
        "tune", *OURS, "--strategy", "markowitz", "--mandate", tmp_path / "mandate.toml", "--format", "json"
    ).out
    printed = json.loads(out)
    assert list(printed["best_params"]) == ["risk_aversion"]
    assert printed["summary"]["tuned"] == pytest.approx(printed["summary"]["equal"])


SHORT = "--window 60 --rebalance 12 --folds 2 --n-evaluations 2"
SHORT_OPTIONS = {"window": 60, "rebalance": 12, "folds": 2, "n_evaluations": 2, "random_state": 0}


def trial_values(printed):
    return [trial["value"] for trial in printed["trials"]]


@pytest.mark.parametrize("name", ["markowitz --objective min-cvar", "markowitz:min-cvar"])
def test_objectives_limits_and_costs_are_taken_as_in_a_backtest(ask, name):
    printed = ask(
        f"tune prices.csv {SHORT} --strategy {name} --upper 0.3 --cost 0.004 --per-order 20 --capital 1e5 "
        "--plan-costs --param tail=0.1,0.4"
    )
    costs = Costs(proportional=0.004, per_order=20)
    strategy = Markowitz(objective=MinRisk("cvar"), constraints=Constraints(upper=0.3), cost=costs)
    expected = tune_strategy(
        RETURNS, strategy, {"tail": [0.1, 0.4]}, cost=costs, capital=1e5, **SHORT_OPTIONS
    )
    assert trial_values(printed) == pytest.approx(expected.trials["value"].tolist())


def test_a_searched_impact_is_given_the_volumes_of_the_price_file(ask):
    printed = ask(f"tune bars.csv {SHORT} --strategy markowitz --capital 1e7 --param cost__impact=0.0,2.0")
    space = {"cost__impact": [0.0, 2.0]}
    expected = tune_strategy(RETURNS, Markowitz(), space, volumes=VOLUMES, capital=1e7, **SHORT_OPTIONS)
    first, second = trial_values(printed)
    assert [first, second] == pytest.approx(expected.trials["value"].tolist())
    assert abs(first - second) > 1e-3


@pytest.mark.parametrize(
    ("flags", "description"),
    [
        ("", "VBPortfolio(constraints=Constraints(), model=GaussianWishart())"),
        ("--strategy mcmc --cost 0.002", "MCMCPortfolio(constraints=Constraints(), random_state=0)"),
        (
            "--strategy markowitz --risk-aversion 3 --mandate free.toml",
            "Markowitz(constraints=Constraints(upper=0.5), cost=0, risk_aversion=3.0)",
        ),
    ],
)
def test_a_strategy_is_described_as_in_the_studies_that_releases_stored(
    run, files, monkeypatch, flags, description
):
    """The description is hashed into a study's fingerprint, so with another no stored study would resume."""
    (files / "free.toml").write_text("cost = 0\nrisk_free = 0.01\n[constraints]\nupper = 0.5\n")
    described = []

    def describe_and_stop(backtest):
        described.append(backtest.candidates.describe())
        raise SystemExit(0)

    monkeypatch.setattr("vbport.search.tuning.folds.FoldedBacktest._fingerprint", describe_and_stop)
    run(*f"tune prices.csv {SHORT} {flags} --param rebalance=1,2".replace("--rebalance 12", "").split())
    assert described == [description]


def test_a_program_s_failures_are_kept_and_its_trials_resume(run, tmp_path):
    program = command(
        "open(sys.argv[1], 'a').write('.')\nassert p['n'] > 2, 'too few'\nprint(p['n'], p['n'] + 1)",
        tmp_path / "calls",
    )
    arguments = (
        "tune",
        "--command",
        program,
        "--param",
        "n=1:8",
        "--storage",
        tmp_path / "study.db",
        "--n-jobs",
        2,
    )
    assert run(*arguments, "--n-evaluations", 5).code == 0
    code, out, err = run(*arguments, "--n-evaluations", 8, "--format", "csv")
    trials = pd.read_csv(io.StringIO(out)).set_index("n").sort_index()
    assert (code, (tmp_path / "calls").read_text()) == (0, "." * 8)
    assert trials.loc[3:, "value"].tolist() == [3.5, 4.5, 5.5, 6.5, 7.5, 8.5]
    assert trials.loc[:2, "error"].str.contains("too few").all()
    assert "2 of 8 trials failed" in err


def test_no_shell_reads_the_command(run):
    program = command("print(len(sys.argv) - 1, len(sys.argv[1]))") + " $HOME ; * |"
    out = run("tune", "--command", program, "--param", "a=x", "--n-evaluations", 1, "--format", "json").out
    assert json.loads(out)["best_value"] == (4 + 5) / 2


def test_a_program_that_always_hangs(run):
    arguments = ("--param", "a=0.0:1", "--n-evaluations", 2, "--timeout", 0.1)
    code, out, err = run("tune", "--command", command("time.sleep(30)"), *arguments)
    assert (code, out) == (2, "")
    assert "time limit of 0.1 s" in err


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ending_the_command_ends_its_programs_and_fails_no_trial(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader, writer = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), os.open(pipe, os.O_WRONLY)
    os.set_blocking(reader, True)
    program = command(
        "f = open(sys.argv[1], 'wb', 0); f.write(b'.'); time.sleep(30); f.write(b'alive')", pipe
    )
    arguments = [
        "--command",
        program,
        "--param",
        "a=0.0:1",
        "--n-jobs",
        "2",
        "--storage",
        tmp_path / "study.db",
    ]
    # The command holds the pipe too, so that its early death would end the wait below.
    with subprocess.Popen([sys.executable, "-m", "vbport", "tune", *arguments], pass_fds=[writer]) as process:
        os.close(writer)
        with open(reader, "rb") as stream:
            assert stream.read(2) == b".."
            process.send_signal(signal.SIGTERM)
            assert stream.read() == b""
    assert len(TuneSearch({"a": (0.0, 1.0)}, storage=tmp_path / "study.db", fingerprint=program).pending) == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "no returns were given"),
        ((*OURS, "--param", "upper"), "NAME=RANGE"),
        ((*OURS, "--param", "upper=0.9:0.2"), "'upper', (0.9, 0.2), is reversed"),
        ((*OURS, "--param", "upper="), "'upper' is empty"),
        ((*OURS, "--param", "upper=1:2:3"), "LOW:HIGH:log"),
        ((*OURS, "--param", "upper=a:b"), "two finite numbers"),
        ((*OURS, "--param", "a=1", "--param", "a=2"), "twice"),
        ((*OURS, "--param", "uper=0.2:0.9"), "Did you mean 'upper'"),
        ((*OURS, "--acquisition", "pi"), "gp-pi"),
        ((*OURS, "--strategy", "equal"), "--param rebalance"),
        ((*OURS, "--target", "1"), "LOW:HIGH"),
        ((*OURS, "--plot", "steps.txt"), "picture format"),
        ((*OURS, "--tail", 0.1), "--tail is for 'min-cvar'"),
        ((*OURS, "--strategy", "equal", "--objective", "hrp"), "its own objective"),
        ((*OURS, "--strategy", "given"), "Add --mean or --covariance"),
        ((*OURS, "--param", "constraints__uper=0.2:0.9"), "no parameter 'constraints__uper'"),
        (("--command", sys.executable, "--max-assets", 3), "--max-assets is for our strategies"),
        ((*OURS, "--timeout", 5), "--timeout is for an external program"),
        (("--command", sys.executable, "prices.csv"), "FILE is for our strategies"),
        (("--command", sys.executable), "no parameters"),
        (("--command", sys.executable, "--param", "a=1", "--timeout", 0), "`timeout`"),
    ],
)
def test_bad_input(run, arguments, words):
    code, out, err = run("tune", *arguments)
    assert (code, out) == (2, "")
    assert words in err
