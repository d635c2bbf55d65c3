"""Context managers that limit BLAS and OpenMP to one thread.

The limit applies to the whole process, but for Apple's Accelerate, where it applies to the calling thread.
"""

import ctypes
import sys
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import ContextDecorator
from functools import cache, cached_property
from typing import Any

import scipy.linalg  # noqa: F401  Its BLAS must be loaded before the pools are listed.
from threadpoolctl import LibController, ThreadpoolController

Pools = list[LibController]

_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_ACCELERATE_SINGLE_THREADED = 1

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


class _EarlierModes(threading.local):
    """Accelerate's threading mode before each limit that this thread holds."""

    def __init__(self) -> None:
        self.stack: list[int] = []


class _ThreadLimitWithAccelerate(_ThreadLimit):
    """A limit that also holds Accelerate, the BLAS of the wheels for macOS, which threadpoolctl cannot."""

    def __init__(self, select: Callable[[Pools], Pools]) -> None:
        super().__init__(select)
        self._earlier = _EarlierModes()

    def __enter__(self) -> None:
        super().__enter__()
        accelerate = _load_accelerate()
        if accelerate is not None:
            self._earlier.stack.append(accelerate.BLASGetThreading())
            accelerate.BLASSetThreading(_ACCELERATE_SINGLE_THREADED)

    def __exit__(self, *_: object) -> None:
        if self._earlier.stack:
            _load_accelerate().BLASSetThreading(self._earlier.stack.pop())
        super().__exit__()


@cache
def _load_accelerate() -> Any:
    """Return the Accelerate library if its threads can be set, as they can from macOS 15, or else None."""
    if sys.platform != "darwin":
        return None
    try:
        library = ctypes.CDLL(_ACCELERATE)
    except OSError:
        return None
    return library if hasattr(library, "BLASSetThreading") else None


def _blas(pools: Pools) -> Pools:
    return [pool for pool in pools if pool.user_api == "blas"]


def _numpys_own_blas(pools: Pools) -> Pools:
    """Select the BLAS that NumPy's wheel bundles. Outside wheels there is none, as SciPy shares NumPy's."""
    folders = ("/numpy.libs/", "/numpy/.dylibs/")
    return [pool for pool in _blas(pools) if any(f in pool.filepath.replace("\\", "/") for f in folders)]


one_thread = _ThreadLimitWithAccelerate(list)
one_blas_thread = _ThreadLimitWithAccelerate(_blas)
# NumPy and SciPy each bring a BLAS whose idle threads spin, so work that alternates between the two runs
# several times slower than on one thread. This leaves the cores to SciPy's, which does the factorisations.
one_blas_pool = _ThreadLimit(_numpys_own_blas)
