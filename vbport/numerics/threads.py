"""Context managers that limit BLAS and OpenMP to one thread. The limit applies to the whole process."""

import threading
from collections import Counter
from collections.abc import Callable
from contextlib import ContextDecorator
from functools import cached_property

import scipy.linalg  # noqa: F401  Its BLAS must be loaded before the pools are listed.
from threadpoolctl import LibController, ThreadpoolController

Pools = list[LibController]

# Limits overlap when threads run fits side by side, so the last to leave a pool restores it.
_lock = threading.Lock()
_holders: Counter[str] = Counter()
_original_threads: dict[str, int] = {}


class _ThreadLimit(ContextDecorator):
    """A re-entrant, thread-safe limit of one thread on the thread pools that `select` picks."""

    def __init__(self, select: Callable[[Pools], Pools]) -> None:
        self._select = select
        self._depth = 0

    @cached_property
    def _pools(self) -> Pools:
        """The selected pools. Finding the libraries takes milliseconds, so it is done once."""
        return self._select(ThreadpoolController().lib_controllers)

    def __enter__(self) -> None:
        with _lock:
            self._depth += 1
            if self._depth > 1:
                return
            for pool in self._pools:
                if not _holders[pool.filepath]:
                    _original_threads[pool.filepath] = pool.get_num_threads()
                    pool.set_num_threads(1)
                _holders[pool.filepath] += 1

    def __exit__(self, *_: object) -> None:
        with _lock:
            self._depth -= 1
            if self._depth:
                return
            for pool in self._pools:
                _holders[pool.filepath] -= 1
                if not _holders[pool.filepath]:
                    pool.set_num_threads(_original_threads[pool.filepath])


def _blas(pools: Pools) -> Pools:
    return [pool for pool in pools if pool.user_api == "blas"]


def _numpys_own_blas(pools: Pools) -> Pools:
    """Select the BLAS that NumPy's wheel bundles. Outside wheels there is none, as SciPy shares NumPy's."""
    folders = ("/numpy.libs/", "/numpy/.dylibs/")
    return [pool for pool in _blas(pools) if any(f in pool.filepath.replace("\\", "/") for f in folders)]


one_thread = _ThreadLimit(list)
one_blas_thread = _ThreadLimit(_blas)
# NumPy and SciPy each bring a BLAS whose idle threads spin, so work that alternates between the two runs
# several times slower than on one thread. This leaves the cores to SciPy's, which does the factorisations.
one_blas_pool = _ThreadLimit(_numpys_own_blas)
