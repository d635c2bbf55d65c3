"""Wrappers of stdout and stderr that defer write errors, so that a command still writes its files."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from vbport.cli.elapsed_time import ElapsedTimeLine
from vbport.errors import OptionError
from vbport.support.files import cannot_write, is_closed_pipe


class _DeferredErrorStream:
    """A stream that records its first write error instead of raising it, and discards later output."""

    def __init__(self, stream: TextIO, before_write: Callable[[str], None]) -> None:
        self._before_write = before_write
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._before_write(text)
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


def set_stream_encodings() -> None:
    """Write UTF-8 to a file or a pipe on every system, and escape what a terminal cannot show."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


@contextmanager
def deferring_stream_errors(*, show_elapsed_time: bool = False) -> Iterator[None]:
    """Wrap both streams. A broken pipe is ignored, and any other error on stdout is raised at the end.

    With `show_elapsed_time`, a terminal counts the seconds of any long silence before the result.
    """
    with open(os.devnull, "w", encoding="utf-8") as devnull:
        stderr = sys.stderr or devnull
        elapsed = ElapsedTimeLine(stderr)
        counting = elapsed.running() if show_elapsed_time and stderr.isatty() else nullcontext()
        out: Any = _DeferredErrorStream(sys.stdout or devnull, lambda text: elapsed.stop() if text else None)
        err: Any = _DeferredErrorStream(stderr, elapsed.make_room)
        with redirect_stdout(out), redirect_stderr(err), counting:
            try:
                yield
            finally:
                out.flush()
                if out.failure is not None and not is_closed_pipe(out.failure):
                    raise OptionError(cannot_write("standard output", out.failure))
