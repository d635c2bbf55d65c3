import threading
import time
from concurrent.futures import ThreadPoolExecutor

import optuna
import pytest

from vbport.search import SearchWarning, StorageError, TuneSearch, pareto_front, tune
from vbport.search.studies import study_lock
from vbport.search.studies.file_lock import file_lock

LINE = {"x": (0.0, 1.0)}


def test_of_two_runs_on_a_new_store_one_is_refused_and_no_point_is_paid_twice(tmp_path):
    calls, refused = [], threading.Event()

    def black_box(params):
        calls.append(params["x"])
        return refused.wait(60) * params["x"]

    def start(_):
        try:
            return len(tune(black_box, LINE, n_evaluations=12, storage=tmp_path / "study.db").trials)
        except StorageError as error:
            refused.set()
            return str(error)[:30]

    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(start, range(2))) == {12, "another run is using the study"}
    assert len(calls) == len(set(calls)) == 12
    assert [path.name for path in tmp_path.iterdir()] == ["study.db"]


@pytest.mark.parametrize("door", ["url", "object", "journal"])
def test_a_study_is_held_by_every_door_and_its_neighbours_are_free(door, tmp_path):
    first, second = tmp_path / "study.db", f"sqlite:///{tmp_path / 'study.db'}"
    if door == "object":
        second = optuna.storages.RDBStorage(second)
    elif door == "journal":
        path = str(tmp_path / "log")
        lock = optuna.storages.journal.JournalFileOpenLock(path)  # The default needs symbolic links.
        log = optuna.storages.journal.JournalFileBackend(path, lock)
        first, second = (optuna.storages.JournalStorage(log) for _ in range(2))

    def objectives(x):
        with pytest.raises(StorageError, match="another run is using the study 'pareto'"):
            pareto_front(pytest.fail, [(0, 1)], storage=second)
        return x[0], tune(lambda _: 3.0, LINE, n_evaluations=1, storage=second).best_value

    assert pareto_front(objectives, [(0, 1)], n_evaluations=1, storage=first).front[0, 1] == 3
    assert sorted(optuna.get_all_study_names(second)) == ["pareto", "tune"]


@pytest.mark.parametrize("seconds", [-1, 60])
def test_the_lease_of_another_machine_holds_until_it_lapses(seconds):
    storage = optuna.storages.InMemoryStorage()
    holder = {"machine": "elsewhere", "process": 1, "until": time.time() + seconds}
    optuna.create_study(storage=storage, study_name="tune (running)").set_user_attr("holder", holder)
    if seconds > 0:
        with pytest.raises(StorageError, match="lapses within 60 s"):
            tune(pytest.fail, LINE, storage=storage)
    else:
        assert tune(lambda _: 1.0, LINE, n_evaluations=1, storage=storage).best_value == 1


def test_a_lease_is_renewed(monkeypatch):
    monkeypatch.setattr(study_lock, "_LEASE_SECONDS", 0.04)
    storage = optuna.storages.InMemoryStorage()
    with study_lock.study_lock(storage, "long"):
        lease = optuna.load_study(study_name="long (running)", storage=storage)
        first = lease.user_attrs["holder"]["until"]
        assert any(time.sleep(0.01) or lease.user_attrs["holder"]["until"] > first for _ in range(3000))


def test_the_file_lock_admits_one_at_a_time(tmp_path):
    inside = []

    def enter(_):
        with file_lock(tmp_path / "study.db", "test", 60) as won:
            inside.append(won)
            time.sleep(0.001)
            return len(inside), inside.pop()

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(enter, range(100))) == {(1, True)}


@pytest.mark.parametrize("before", [0, 2])
def test_a_point_that_keeps_ending_the_run_is_failed_by_name_and_its_batch_is_not(before, tmp_path):
    options, calls = {"n_evaluations": 5, "storage": tmp_path / "study.db"}, []
    search = TuneSearch(LINE, **options)
    fatal = [search.ask().x for _ in range(4)][before]

    def black_box(params):
        calls.append(params["x"])
        if params == fatal:
            raise KeyboardInterrupt
        return params["x"]

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            tune(black_box, LINE, **options)
    with pytest.warns(SearchWarning, match=f"trial {before}, at .*{fatal['x']}.*hang or crash"):
        trials = tune(black_box, LINE, **options).trials
    assert trials.index[trials["state"] != "complete"].tolist() == [before] and len(calls) == 6
