"""Cleaning up before the process ends on SIGTERM or SIGHUP."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_CLEANUP_SECONDS = 2.0


class _Terminated(BaseException):
    """The signal as an exception. It is no `Exception`, so that nothing takes it for a failed fit."""


@contextmanager
def clean_up_on_termination() -> Iterator[None]:
    """On SIGTERM or SIGHUP, run the block's `finally` clauses, and only then let the signal end the process.

    A signal that the program handles itself or ignores, as under nohup, is left alone.
    """
    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) is signal.SIG_DFL]
    received = 0
    received_at = -math.inf

    def unwind(number: int, _: object) -> None:
        nonlocal received, received_at
        if time.monotonic() - received_at > _CLEANUP_SECONDS:  # `timeout` sends its signal twice.
            received = number
            received_at = time.monotonic()
            raise _Terminated

    try:
        for number in numbers:
            signal.signal(number, unwind)
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received)
            raise SystemExit(128 + received)  # The first process of a container outlives its own signal.
