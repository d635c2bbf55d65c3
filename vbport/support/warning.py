"""Issuing vbport's warnings, and collecting them as data.

`warnings.catch_warnings` changes the filters of the whole process, so two threads that use it can silence
each other for good. A collector here belongs to one thread, and leaves the filters alone. It sees only
calls of `warn`; `third_party_warnings.py` intercepts those of other libraries.
"""

import os
import sys
import warnings
from collections.abc import Iterable
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1]) + os.sep


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the user's line, unless a `collect_warnings` context keeps it."""
    _issue(category(message))


def reissue(collected: Iterable[Warning]) -> None:
    """Issue warnings that were collected, as `warn` would."""
    for warning in collected:
        _issue(warning)


def _issue(warning: Warning) -> None:
    collector = innermost_collector.get()
    while collector is not None:
        collector.warnings.append(warning)
        if not collector.passes_on:
            return
        collector = collector.outer
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(warning, stacklevel=level)


class collect_warnings:  # Not a @contextmanager, which would add a microsecond to each small fit.
    """A context in which this thread's calls of `warn` go to a list, and are not shown.

    Examples
    --------
    >>> with collect_warnings() as collected:
    ...     warn("the history is short.", UserWarning)
    >>> [str(warning) for warning in collected]
    ['the history is short.']
    """

    __slots__ = ("_token", "outer", "warnings")
    passes_on = False

    def __enter__(self) -> list[Warning]:
        self.warnings: list[Warning] = []
        self.outer = innermost_collector.get()
        self._token = innermost_collector.set(self)
        return self.warnings

    def __exit__(self, *error: object) -> None:
        innermost_collector.reset(self._token)


class record_warnings(collect_warnings):
    """A context in which this thread's calls of `warn` go to a list, and are also issued as usual."""

    __slots__ = ()
    passes_on = True


innermost_collector: ContextVar[collect_warnings | None] = ContextVar("vbport_warnings", default=None)
