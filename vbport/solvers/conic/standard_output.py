"""Keeping standard output clean. Some builds of HiGHS print from C while they solve an integer program."""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def redirect_standard_output() -> Iterator[None]:
    """Send what is printed meanwhile to standard error, so that it cannot spoil a CSV or JSON result."""
    with _ONE_AT_A_TIME, ExitStack() as undo:
        with suppress(OSError):  # Either stream may be closed.
            _flush_c_streams()
            saved = os.dup(1)
            undo.callback(os.close, saved)
            os.dup2(2, 1)
            undo.callback(os.dup2, saved, 1)
            undo.callback(_flush_c_streams)
        yield


def _flush_c_streams() -> None:
    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
