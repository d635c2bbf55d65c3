from pathlib import Path
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from vbport.baselines import Markowitz
from vbport.data import load_example
from vbport.numerics.threads import one_blas_pool, one_blas_thread


def threads():
    """NumPy's and SciPy's."""
    counts = {Path(pool["filepath"]).parent.name: pool["num_threads"] for pool in threadpool_info()}
    if not {"numpy.libs", "scipy.libs"} <= set(counts):
        pytest.skip("NumPy and SciPy do not each bring a BLAS here")
    return counts["numpy.libs"], counts["scipy.libs"]


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, user_api="blas"):
        yield


def test_limits_that_end_out_of_order_still_restore_the_threads():
    assert threads() == (2, 2)
    one_blas_pool.__enter__()
    with one_blas_thread:
        one_blas_pool.__exit__()
        assert threads() == (1, 1)
    assert threads() == (2, 2)


def test_accelerate_is_held_to_one_thread_and_restored(monkeypatch):
    modes = [0]
    accelerate = SimpleNamespace(BLASGetThreading=lambda: modes[-1], BLASSetThreading=modes.append)
    monkeypatch.setattr("vbport.numerics.threads._load_accelerate", lambda: accelerate)
    with one_blas_thread:
        with one_blas_thread:
            assert modes[-1] == 1
        assert modes[-1] == 1
    assert modes[-1] == 0


def test_a_fit_leaves_the_cores_to_one_blas_and_restores_the_other_even_if_it_fails():
    class Failing(Markowitz):
        def _learner(self):
            return self.fail

        def fail(self, inputs, horizon):
            raise RuntimeError(threads())

    with pytest.raises(RuntimeError, match=r"\(1, 2\)"):
        Failing().fit(load_example("synthetic"))
    assert threads() == (2, 2)
