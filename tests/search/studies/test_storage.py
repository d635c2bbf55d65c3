import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import optuna
import pytest

from vbport.errors import OptionError
from vbport.search import (
    ConstrainedSearch,
    CVaRSearch,
    ParetoSearch,
    SearchError,
    SearchWarning,
    StorageError,
    minimize_cvar,
    pareto_front,
    problems,
)
from vbport.search.spaces.space import SearchSpace
from vbport.search.studies.store import TrialStore

KILLED_AT_THE_THIRTEENTH = """
import os, signal, sys
from vbport.search import minimize_cvar

calls = []

def risk(weights):
    calls.append(weights)
    print(*weights.tolist(), flush=True)
    if len(calls) == 13:
        os.kill(os.getpid(), signal.SIGKILL)
    return weights @ weights

minimize_cvar(risk, sum, 3, 0.5, method="2s-kb-acw-ei", n_evaluations=25, storage=sys.argv[1])
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "study.db"
    options = {"n_evaluations": 12, "storage": path, "random_state": 0}
    return path, minimize_cvar(lambda weights: weights @ weights, sum, ["a", "b"], 0.5, **options)


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGKILL")
def test_resume_after_a_real_kill(path):
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_AT_THE_THIRTEENTH, path], capture_output=True, text=True
    )
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    before, after = np.loadtxt(killed.stdout.splitlines()), []

    def risk(weights):
        after.append(weights)
        return weights @ weights

    result = minimize_cvar(risk, sum, 3, 0.5, method="2s-kb-acw-ei", n_evaluations=25, storage=path)
    np.testing.assert_array_equal(after[0], before[12])  # Only the trial that was cut off runs again.
    np.testing.assert_array_equal(result.trials[["x0", "x1", "x2"]], np.vstack([before[:12], after]))
    assert len(np.unique([*before, *after], axis=0)) == 25 and (result.trials["state"] == "complete").all()


def test_a_finished_study_is_read_back_without_a_call(stored):
    path, first = stored
    again = minimize_cvar(
        pytest.fail, pytest.fail, ["a", "b"], 0.5, n_evaluations=12, storage=f"sqlite:///{path}"
    )
    assert again.trials.equals(first.trials) and again.screened.equals(first.screened)


def test_optuna_opens_the_study(stored):
    path, result = stored
    study = optuna.load_study(study_name="cvar", storage=f"sqlite:///{path}")
    assert (study.best_value, study.best_params) == (result.best_value, result.best_x.to_dict())
    assert len(study.trials) == result.n_cheap_evaluations and study.metric_names == ["risk"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"assets": ["a", "b", "c"]}, "the range of 'c' was absent"),
        ({"upper": 0.6}, "'a' was numbers from 0.0 to 1.0, and is now numbers from 0.0 to 0.6"),
        ({"budget": 1}, "`budget` was"),
        ({"min_return": 0.4}, "`min_return` was 0.5, and is now 0.4"),
        ({"fingerprint": "new data"}, "`fingerprint` was absent"),
    ],
)
def test_another_problem_is_refused_and_the_store_is_untouched(change, words, stored):
    before = stored[0].read_bytes()
    with pytest.raises(StorageError, match=words):
        CVaRSearch(sum, **{"assets": ["a", "b"], "min_return": 0.5} | change, storage=stored[0])
    assert stored[0].read_bytes() == before


def test_a_study_from_a_later_release_or_a_stranger_is_refused():
    storage = optuna.storages.InMemoryStorage()
    optuna.create_study(storage=storage, study_name="later").set_user_attr("vbport", {"format": 99})
    optuna.create_study(storage=storage, study_name="foreign").optimize(lambda trial: 1.0, n_trials=1)
    with pytest.raises(StorageError, match="format 99.*Upgrade"):
        CVaRSearch(sum, 2, 0.5, storage=storage, study_name="later")
    with pytest.raises(StorageError, match="not made by vbport"):
        CVaRSearch(sum, 2, 0.5, storage=storage, study_name="foreign")


def test_other_files_are_left_alone(tmp_path):
    (tmp_path / "prices.csv").write_text("date,gold\n2020-01-01,1500\n")
    with closing(sqlite3.connect(tmp_path / "orders.db")) as connection:
        connection.execute("CREATE TABLE orders (size)")
    for path in tmp_path.iterdir():
        before = path.read_bytes()
        with pytest.raises(StorageError, match="`storage`"):
            CVaRSearch(sum, 2, 0.5, storage=path)
        assert path.read_bytes() == before
    with pytest.raises(OptionError, match="does not exist"):
        CVaRSearch(sum, 2, 0.5, storage=tmp_path / "missing" / "study.db")


def test_one_search_asks_and_another_tells(tmp_path):
    path = tmp_path / "50% {odd}?.db"
    asker, teller = (ParetoSearch([(0, 1)], storage=path) for _ in range(2))
    trial = asker.ask()
    assert teller.pending[0].x == trial.x and teller.ask().x != trial.x
    teller.tell(trial.number, (1.0, 2.0))
    assert asker.result().front.tolist() == [[1.0, 2.0]] and path.exists()


def test_a_front_resumes_without_being_told_its_objectives(path):
    calls = []

    def objectives(x):
        calls.append(x[0])
        return *problems.two_wells(x), x[0] ** 2

    for count in (5, 5, 8):
        result = pareto_front(objectives, [(-2, 2)], n_evaluations=count, storage=path)
    assert result.trials["x0"].tolist() == calls and len(set(calls)) == 8


@pytest.mark.parametrize("count", [2, 3])
def test_failures_before_the_objectives_are_counted_survive_an_interruption(count, path):
    calls = []

    def objectives(x):
        calls.append(x[0])
        if len(calls) == 4:
            raise KeyboardInterrupt
        return np.nan if len(calls) < 4 else (*problems.two_wells(x), x[0] ** 2)[:count]

    with pytest.raises(SearchError, match="all 2 trials failed.*\n.*stored"):
        pareto_front(objectives, [(-2, 2)], n_evaluations=2, storage=path)
    with pytest.raises(KeyboardInterrupt):
        pareto_front(objectives, [(-2, 2)], n_evaluations=10, storage=path)
    with pytest.warns(SearchWarning, match="3 of 10 trials failed"):
        result = pareto_front(objectives, [(-2, 2)], n_evaluations=10, storage=path)
    assert calls[3] == calls[4] and result.trials["x0"].tolist() == calls[:3] + calls[4:]
    assert optuna.get_all_study_names(f"sqlite:///{path}") == ["pareto"]


def test_a_trial_told_by_another_process_is_named_as_the_cause(path):
    def overtaken(weights):
        other = CVaRSearch(sum, 2, 0.5, storage=path)
        other.tell(other.pending[0], 7.0)
        return 1.0

    with pytest.raises(StorageError, match="another run is using the study 'cvar'.*one search"):
        minimize_cvar(overtaken, sum, 2, 0.5, n_evaluations=1, storage=path)
    assert CVaRSearch(sum, 2, 0.5, storage=path).result().best_value == 7


def test_a_result_that_the_storage_does_not_take_is_an_error(monkeypatch):
    storage = optuna.storages.InMemoryStorage()
    search = ParetoSearch([(0, 1)], storage=storage)
    monkeypatch.setattr(storage, "set_trial_state_values", lambda *_: False)
    with pytest.raises(StorageError, match="did not take the result of trial 0"):
        search.tell(search.ask(), (1.0, 2.0))
    assert len(search.pending) == 1


def test_optuna_knows_which_trials_break_the_constraint():
    storage = optuna.storages.InMemoryStorage()
    search = ConstrainedSearch(None, [(0, 1)], (None, 2), method="cw-ei", storage=storage)
    for pair in [(1.0, 5.0), (3.0, 1.0)]:
        search.tell(search.ask(), pair)
    assert optuna.load_study(study_name="constrained", storage=storage).best_value == 3


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: whole[: len(whole) // 2],
        lambda whole: bytes(100) + whole[100:],
        lambda whole: whole[:-8192] + b"\xff" * 8192,
        "DROP TABLE trial_values",
        "DELETE FROM trial_values",
        "UPDATE study_user_attributes SET value_json = '{\"format'",
        "UPDATE study_user_attributes SET value_json = '{\"format\": 1}'",
        "UPDATE study_user_attributes SET value_json = '[]'",
        "UPDATE trial_params SET distribution_json = '{}'",
        "UPDATE trials SET state = 'LOST'",
    ],
)
def test_a_damaged_store_is_called_damaged_and_left_alone(damage, stored, path):
    whole = stored[0].read_bytes()
    path.write_bytes(damage(whole) if callable(damage) else whole)
    if not callable(damage):
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(damage)
    before = path.read_bytes()
    with pytest.raises(StorageError, match="is damaged.*Restore it"):
        minimize_cvar(pytest.fail, sum, ["a", "b"], 0.5, storage=path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_a_store_of_format_1_opens_and_resumes(path):
    """Never regenerate the dump or change this test: users hold stores like it."""
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(Path(__file__).with_name("store_format_1.sql").read_text())

    cvar = CVaRSearch(sum, ["gold", "oil"], 0.5, upper={"oil": 0.8}, fingerprint="v1", storage=path)
    result, (pending,) = cvar.result(), cvar.pending
    assert result.trials["state"].tolist() == ["complete", "failed", "complete"]
    assert result.trials["error"].iloc[1] == "timed out" and len(result.screened) == 1
    assert result.best_value == pytest.approx(result.best_x @ result.best_x)
    assert result.best_constraint == pytest.approx(result.best_x.sum())
    assert cvar.tell(pending, 0.25).state == "complete" and cvar.ask().number > pending.number

    constrained = ConstrainedSearch(None, [(0, 1)], (None, 2), method="cw-ei", storage=path).result()
    assert (constrained.best_value, constrained.best_constraint) == (7.0, 1.5)

    pareto = ParetoSearch({"x": (-2, 2)}, {"cost": "minimize", "gain": "maximize"}, storage=path)
    assert pareto.result().front.to_numpy().tolist() == [[1.0, 2.0], [3.0, 4.0]]

    space = SearchSpace({"days": (5, 60), "rate": (1e-4, 0.1, "log"), "kind": ["fast", None, True]})
    (trial,) = TrialStore(space, {"value": "maximize"}, kind="mixed", storage=path).trials
    assert (trial.params, trial.values) == ({"days": 20, "rate": 0.01, "kind": None}, (0.5,))
