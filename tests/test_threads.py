import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from vbport.baselines import Markowitz
from vbport.data import load_example
from vbport.threads import one_blas_pool, one_blas_thread


def threads():
    return sorted(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, user_api="blas"):
        yield


def test_limits_that_end_out_of_order_still_restore_the_threads():
    before = threads()
    one_blas_pool.__enter__()
    with one_blas_thread:
        one_blas_pool.__exit__()
        assert threads().count(1) >= min(len(before), 2)
    assert threads() == before and set(before) == {2}


def test_a_fit_leaves_the_cores_to_one_blas_and_restores_the_other_even_if_it_fails():
    before, during = threads(), []
    if not any("numpy" in pool["filepath"] for pool in threadpool_info()):
        pytest.skip("NumPy and SciPy share one BLAS here")

    class Failing(Markowitz):
        def _learn(self, history, **_):
            during.extend(threads())
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        Failing().fit(load_example("synthetic"))
    assert during == [1, *before[1:]] and threads() == before
