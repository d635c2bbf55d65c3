"""Thread-safe interception of the warnings that other code issues with `warnings.warn`.

Python's warning filters and `warnings.showwarning` belong to the whole process. While any thread
intercepts, one filter and one hook are installed. Both act on the intercepting threads only, so that every
other thread's warnings are filtered and shown as usual. If another thread's `catch_warnings` overlaps with
this, it may remove the two early, or put them back afterwards, where they do nothing.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from operator import attrgetter
from typing import Any

from vbport.support.warning import innermost_collector

_NO_CATEGORY: Callable[[type], bool] = frozenset().__contains__
_EVERY_CATEGORY: Callable[[type], bool] = bool


class _ThreadState(threading.local):
    """Where this thread's warnings go, and which categories the filter matches in it."""

    handler: Callable[[Warning], None] | None = None
    matches: Callable[[type], bool] = _NO_CATEGORY


_this_thread = _ThreadState()


class _MatchedByThread(type):
    """The metaclass that makes `issubclass(category, cls)` depend on the thread that asks."""

    thread = _this_thread
    # Built-in callables only: CPython holds no reference to the list of filters while it scans them, so a
    # switch of threads inside a Python method could free that list.
    __subclasscheck__ = property(attrgetter("thread.matches"))


class _InterceptedWarning(Warning, metaclass=_MatchedByThread):
    """A filter's category that matches every warning of an intercepting thread, and none of another."""


_FILTER = ("always", None, _InterceptedWarning, None, 0)


class _ShowWarningHook:
    """A `warnings.showwarning` that calls the thread's handler, or else the function that it replaced."""

    def __init__(self, replaced: Callable[..., None]) -> None:
        self.replaced = replaced

    def __call__(self, message: Any, *details: Any, **more: Any) -> None:
        handler = _this_thread.handler
        if handler is None or not isinstance(message, Warning):
            self.replaced(message, *details, **more)
        else:
            handler(message)


class _Installation:
    """The filter and the hook, which stay installed until the last intercepting thread has finished."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def acquire(self) -> None:
        with self._lock:
            self._users += 1
            # Checked on every entry, since other code may have changed either of them.
            if warnings.filters[:1] != [_FILTER]:
                warnings.simplefilter("always", _InterceptedWarning)
            if not isinstance(warnings.showwarning, _ShowWarningHook):
                warnings.showwarning = _ShowWarningHook(warnings.showwarning)

    def release(self) -> None:
        with self._lock:
            self._users -= 1
            if self._users:
                return
            with suppress(ValueError):  # Other code has reset the filters.
                warnings.filters.remove(_FILTER)  # type: ignore[attr-defined]
            hook = warnings.showwarning
            if isinstance(hook, _ShowWarningHook):
                warnings.showwarning = hook.replaced


_installation = _Installation()


@contextmanager
def redirect_warnings(handler: Callable[[Warning], None]) -> Iterator[None]:
    """Send every warning of this thread to `handler`, whatever the filters said on entry.

    vbport's own warnings take the same route, so filters that the code inside sets apply to them too.
    """
    outer_handler = _this_thread.handler
    outer_matches = _this_thread.matches
    _installation.acquire()
    token = innermost_collector.set(None)
    _this_thread.handler = handler
    _this_thread.matches = _EVERY_CATEGORY
    try:
        yield
    finally:
        _this_thread.matches = outer_matches
        _this_thread.handler = outer_handler
        innermost_collector.reset(token)
        _installation.release()


@contextmanager
def intercept_warnings() -> Iterator[list[Warning]]:
    """Collect every warning of this thread in a list, and show none. `reissue` passes on those to keep.

    Examples
    --------
    >>> with intercept_warnings() as intercepted:
    ...     warnings.warn("this call is experimental.", FutureWarning)
    >>> intercepted
    [FutureWarning('this call is experimental.')]
    """
    intercepted: list[Warning] = []
    with redirect_warnings(intercepted.append):
        yield intercepted
