import os
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest

from vbport import VBPortfolio
from vbport.backtest import StrategyError, walk_forward
from vbport.baselines import LedoitWolf
from vbport.errors import VbportWarning

SCHEDULE = {"window": 20, "rebalance": 1}


def make_moody():
    def moody(past):
        if past.index[-1].month == 6:
            raise ValueError("not in June")
        return past.std() / past.std().sum()

    return moody


def assert_same(first, second):
    """To rounding, since a worker may have compiled its own kernels."""
    for table in ("returns", "turnover", "failures"):
        pd.testing.assert_frame_equal(getattr(first, table), getattr(second, table), rtol=0, atol=1e-11)
    for name, weights in first.weights.items():
        pd.testing.assert_frame_equal(weights, second.weights[name], rtol=0, atol=1e-11)
    assert first.notes == second.notes


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_results_do_not_depend_on_the_number_of_jobs(monthly, backend):
    strategies = {"vb": VBPortfolio(), "planning": LedoitWolf(cost=0.001), "moody": make_moody()}
    with joblib.parallel_config(backend=backend):
        with pytest.warns(VbportWarning, match="'moody' failed in 5 of 70 fits"):
            results = [
                walk_forward(monthly, strategies, on_error="hold", n_jobs=n, **SCHEDULE) for n in (1, 2)
            ]
        with pytest.raises(StrategyError, match="'moody' failed .* on 2012-07-31: ValueError: not in June"):
            walk_forward(monthly, strategies, n_jobs=2, **SCHEDULE)
    assert_same(*results)


def test_a_dask_cluster_gives_the_same_results_after_losing_a_worker(monthly, tmp_path):
    distributed = pytest.importorskip("distributed")
    midway, home, lost = monthly.index[60], os.getpid(), tmp_path / "lost"

    def doomed(past):
        """The first worker to get midway dies on the spot."""
        if past.index[-1] == midway and os.getpid() != home and not lost.exists():
            lost.write_text(str(os.getpid()))
            os._exit(1)
        return past.std() / past.std().sum()

    strategies = {"vb": VBPortfolio(), "doomed": doomed}
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        # With no dashboard the scheduler still serves health pages, by default on a fixed port.
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "local_directory": str(tmp_path),
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        workers = set(client.run(os.getpid).values())
        with joblib.parallel_config(backend="dask"):
            result = walk_forward(monthly, strategies, n_jobs=-1, **SCHEDULE)
    assert int(lost.read_text()) in workers
    assert_same(result, walk_forward(monthly, strategies, **SCHEDULE))


def test_memory_does_not_grow_with_the_windows_beyond_the_results():
    returns = np.random.default_rng(0).normal(0, 0.01, (1500, 20))

    def peak(rebalance):
        tracemalloc.start()
        walk_forward(returns, LedoitWolf(), window=500, rebalance=rebalance, periods_per_year=252)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak(500)
    # One window is 500 rows. A rebalance may add a few rows: its weights, and the universe.
    assert (peak(2) - peak(20)) / 450 < 10 * returns[0].nbytes


def test_the_progress_bar_counts_every_fit_on_standard_error(monthly, spy, capsys):
    walk_forward(monthly, {"a": spy, "b": spy}, progress=True, **SCHEDULE)
    out, err = capsys.readouterr()
    assert out == "" and "140/140" in err
