"""A line on the terminal that counts the seconds while a command works and shows nothing else."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

_SILENT_SECONDS = 2.0  # how long a command may show nothing
_REFRESH_SECONDS = 0.5


class ElapsedTimeLine:
    """The line "Working... 12 s". Any other output, a progress bar included, erases and postpones it."""

    def __init__(self, terminal: TextIO) -> None:
        self._terminal = terminal
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        self._started = time.monotonic()
        self._last_output = self._started
        self._is_at_line_start = True
        self._width = 0  # of the text that is shown

    @contextmanager
    def running(self) -> Iterator[None]:
        """Keep the line up to date inside this context."""
        thread = threading.Thread(target=self._refresh, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.stop()
            thread.join()

    def make_room(self, text: str) -> None:
        """Erase the line, before `text` is written to the terminal."""
        with self._lock:
            self._erase()
            self._last_output = time.monotonic()
            if text:
                self._is_at_line_start = text.endswith(("\n", "\x1b[2K"))  # The second erases a finished bar.

    def stop(self) -> None:
        """Erase the line for good."""
        with self._lock:
            self._stopped.set()
            self._erase()

    def _refresh(self) -> None:
        while not self._stopped.wait(_REFRESH_SECONDS):
            with self._lock:
                now = time.monotonic()
                is_silent = now - self._last_output >= _SILENT_SECONDS
                if is_silent and self._is_at_line_start and not self._stopped.is_set():
                    text = f"Working... {now - self._started:.0f} s"
                    self._width = len(text)
                    self._write(f"\r{text}")

    def _erase(self) -> None:
        if self._width:
            self._write(f"\r{' ' * self._width}\r")
            self._width = 0

    def _write(self, text: str) -> None:
        with suppress(OSError):
            self._terminal.write(text)
            self._terminal.flush()
