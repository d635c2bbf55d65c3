"""Wrappers of stdout and stderr that defer write errors, so that a command still writes its files."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from vbport.errors import OptionError
from vbport.support.files import cannot_write


class _DeferredErrorStream:
    """A stream that records its first write error instead of raising it, and discards later output."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._deferring_errors():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._deferring_errors():
            self._stream.flush()

    @contextmanager
    def _deferring_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error
            # Otherwise Python would fail again at exit, when it flushes the buffer.
            with suppress(OSError), open(os.devnull, "wb") as devnull:
                os.dup2(devnull.fileno(), self._stream.fileno())


@contextmanager
def deferring_stream_errors() -> Iterator[None]:
    """Wrap both streams. A broken pipe is ignored, and any other error on stdout is raised at the end."""
    with open(os.devnull, "w", encoding="utf-8") as devnull:
        out: Any = _DeferredErrorStream(sys.stdout or devnull)
        err: Any = _DeferredErrorStream(sys.stderr or devnull)
        with redirect_stdout(out), redirect_stderr(err):
            try:
                yield
            finally:
                out.flush()
                if out.failure is not None and not isinstance(out.failure, BrokenPipeError):
                    raise OptionError(cannot_write("standard output", out.failure))
