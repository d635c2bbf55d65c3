"""Issuing vbport's warnings, and collecting them as data.

`warnings.catch_warnings` changes the filters of the whole process, so two threads that use it can silence
each other for good. A collector here belongs to one thread, and leaves the filters alone.
"""

import sys
import warnings
from collections.abc import Iterable
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])
_collected: ContextVar[list[Warning] | None] = ContextVar("vbport_warnings", default=None)


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the caller's own line, or hand it to the innermost collector."""
    collected = _collected.get()
    if collected is not None:
        collected.append(category(message))
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def reissue(collected: Iterable[Warning]) -> None:
    """Issue warnings that were collected."""
    for warning in collected:
        warn(str(warning), type(warning))


class collect_warnings:  # Not a @contextmanager, which would add a microsecond to each small fit.
    """A context in which this thread's calls of `warn` go to a list, and are not shown.

    Examples
    --------
    >>> with collect_warnings() as collected:
    ...     warn("the history is short.", UserWarning)
    >>> [str(warning) for warning in collected]
    ['the history is short.']
    """

    __slots__ = ("_token",)

    def __enter__(self) -> list[Warning]:
        collected: list[Warning] = []
        self._token = _collected.set(collected)
        return collected

    def __exit__(self, *error: object) -> None:
        _collected.reset(self._token)
