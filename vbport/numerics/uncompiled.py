"""Running kernels as plain Python, and the limits on size and time past which they are compiled instead.

A small fit takes hundredths of a second uncompiled, and compiling its kernels takes over ten seconds.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from vbport.errors import OptionError

_MAX_ELEMENTS = 100_000  # in all the arrays of one call
_DEFAULT_SECONDS = 8.0  # about half of what compiling the default fit takes
_SECONDS_VARIABLE = "VBPORT_COMPILE_AFTER"
_SCALARS = (float, int, np.generic, type(None))


def _allowed_seconds() -> float:
    """Return the CPU time that a process may spend in uncompiled kernels."""
    text = os.environ.get(_SECONDS_VARIABLE) or _DEFAULT_SECONDS
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise OptionError(
            f"{_SECONDS_VARIABLE} is {text!r}. Give a number of seconds, or 0 to always compile."
        )
    return seconds


class _OutermostCall(threading.local):
    """The uncompiled call that this thread is in. `start` is the thread's CPU time then, or None."""

    start: float | None = None


_seconds_left = _allowed_seconds()
_seconds_lock = threading.Lock()
_outermost = _OutermostCall()


def require_compiled_kernels() -> None:
    """Compile every kernel that this process calls from here on.

    The two modes round differently, and a sampler or a search amplifies that. Each calls this first, so that
    its seed gives one result whatever is in the cache.
    """
    _spend(math.inf)


def may_run(arguments: tuple[Any, ...]) -> bool:
    """Return whether these arguments are small, and the process has time left for uncompiled kernels."""
    start = _outermost.start
    running = 0.0 if start is None else time.thread_time() - start
    return running < _seconds_left and _count_elements(arguments) <= _MAX_ELEMENTS


def is_running() -> bool:
    """Return whether this thread is inside an uncompiled kernel."""
    return _outermost.start is not None


def run(function: Callable[..., Any], compile_function: Callable[[], Any], *arguments: Any) -> Any:
    """Call a kernel's source as its compiled form would behave: with no warnings, and Python's scalars out.

    Python raises an error for `1.0 / 0.0` and the like, where machine arithmetic gives infinity or NaN. The
    arrays are then restored, and the call is repeated with the function that `compile_function` returns.
    """
    originals = [(array, array.copy()) for array in _writeable_arrays(arguments)]
    start = time.thread_time()
    _outermost.start = start
    try:
        with np.errstate(all="ignore"):
            return _with_python_scalars(function(*arguments))
    except (ArithmeticError, ValueError):
        for array, original in originals:
            array[...] = original
    finally:
        _outermost.start = None
        _spend(time.thread_time() - start)
    return compile_function()(*arguments)


def _spend(seconds: float) -> None:
    global _seconds_left
    with _seconds_lock:
        _seconds_left = _seconds_left - seconds if seconds < _seconds_left else 0.0


def _count_elements(values: tuple[Any, ...]) -> float:
    """Return the total size of the arrays. Any other object, such as a random generator, is infinite."""
    count = 0.0
    for value in values:
        if isinstance(value, np.ndarray):
            count += value.size
        elif isinstance(value, tuple):
            count += _count_elements(value)
        elif not isinstance(value, _SCALARS):
            return math.inf
    return count


def _writeable_arrays(values: tuple[Any, ...]) -> Iterator[np.ndarray]:
    for value in values:
        if isinstance(value, tuple):
            yield from _writeable_arrays(value)
        elif isinstance(value, np.ndarray) and value.flags.writeable:
            yield value


def _with_python_scalars(value: Any) -> Any:
    """Return `value` with NumPy's scalars converted to Python's, inside tuples and NamedTuples too."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_with_python_scalars, value))
    return value.item() if isinstance(value, np.generic) else value
