import os
import pickle
import re
import threading
import time

import numpy as np
import pytest

from vbport.errors import OptionError
from vbport.search import SearchWarning, minimize_constrained, tune
from vbport.search.studies.evaluation import try_call
from vbport.search.studies.time_limit import TimeLimitedFunction


def test_a_hang_and_a_crash_fail_only_their_own_trials():
    def black_box(params):
        print("not a reply")
        if params["k"] == "hang":
            re.match(r"(a+)+$", "a" * 99 + "b")  # In C, and holding the interpreter's lock.
        return os._exit(3) if params["k"] == "crash" else 1 / params["k"]

    with pytest.warns(SearchWarning, match="3 of 4 trials failed"):
        result = tune(black_box, {"k": ["hang", "crash", 0, 4]}, n_evaluations=4, n_jobs=2, timeout=1.5)
    assert result.best_value == 0.25
    assert set(result.trials["error"].dropna()) == {
        "it was stopped at the time limit of 1.5 s",
        "its process died with code 3",
        "ZeroDivisionError: division by zero",
    }


def test_a_limit_that_is_not_reached_changes_nothing():
    def search(**options):
        noise = np.random.default_rng(0)
        return minimize_constrained(
            lambda x: x[0] + noise.random(),
            sum,
            [(0, 1)],
            (0.5, None),
            n_evaluations=4,
            random_state=0,
            **options,
        ).trials

    assert search(timeout=60).equals(search())


@pytest.mark.skipif(os.name != "posix", reason="asks after a process by signal 0")
def test_no_process_outlives_the_block_or_the_call_of_a_copy():
    with TimeLimitedFunction(lambda seconds: time.sleep(seconds) or os.getpid(), 60) as limited:
        processes = {limited(0), limited(0), pickle.loads(pickle.dumps(limited))(0)}
    assert len(processes) == 2
    assert all("ProcessLookupError" in try_call(lambda one: os.kill(one, 0), one).error for one in processes)


def test_what_cannot_be_limited_is_refused_before_anything_is_stored(tmp_path):
    lock = threading.Lock()
    for black_box, seconds, words in [
        (lambda _: lock.locked(), 1, "cannot be pickled"),
        (len, 0, "`timeout`"),
    ]:
        with pytest.raises(OptionError, match=words):
            tune(black_box, {"x": (0.0, 1.0)}, timeout=seconds, storage=tmp_path / "study.db")
    assert not list(tmp_path.iterdir())
