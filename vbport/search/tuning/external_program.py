"""An external program as a black box, which reads parameters as JSON and prints numbers."""

import contextlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from typing import IO, Any, Self

from vbport.errors import OptionError
from vbport.search.studies.time_limit import kill_process_group
from vbport.search.tuning.program_output import ProgramError, read_numbers
from vbport.support.options import check_number

MAX_OUTPUT_BYTES = 64 * 2**20
_TAIL_BYTES = 2**20
_QUOTED_CHARACTERS = 500


class ExternalProgram:
    """A black box that runs `command` once a trial, without a shell.

    The program reads one JSON object from standard input and prints one or more numbers. After `timeout`
    seconds it is killed, together with the processes that it started. Threads may call it at once, and
    leaving its `with` block kills whatever they are still running.
    """

    def __init__(self, command: str | Sequence[str | os.PathLike[str]], *, timeout: float = 600.0) -> None:
        self.command = _split_command(command)
        self.timeout = check_number("timeout", timeout, above=0)
        self._lock = threading.Lock()
        self._closed = False
        self._running: set[subprocess.Popen[bytes]] = set()
        executable = shutil.which(self.command[0])
        if executable is None:
            raise OptionError(
                f"the program {self.command[0]!r} was not found, or is not executable. "
                "Give its path, or name its interpreter first, as in 'python backtest.py'."
            )
        # Given a bare name, Windows looks beside the running Python before PATH, where a shell does not.
        # `command` stays as it was given, since a study's fingerprint holds it.
        self._arguments = [executable, *self.command[1:]]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
            for process in self._running:
                kill_process_group(process)

    def __call__(self, params: Mapping[str, Any]) -> list[float]:
        # Files, unlike pipes, block on neither a program that never reads nor a child that outlives it.
        with (
            tempfile.TemporaryFile() as stdin,
            tempfile.TemporaryFile() as stdout,
            tempfile.TemporaryFile() as stderr,
        ):
            stdin.write(json.dumps(dict(params)).encode() + b"\n")
            stdin.seek(0)
            process = self._start(stdin=stdin, stdout=stdout, stderr=stderr)
            try:
                fault = self._wait(process, stdout, stderr)
            finally:
                with self._lock:
                    kill_process_group(process)
                    self._running.remove(process)
                process.wait()
            output = _read_tail(stdout)
            errors = _read_tail(stderr)
        if fault:
            raise ProgramError(f"the program {fault}{_quote(errors or output)}")
        numbers = read_numbers(output)
        if not numbers:
            raise ProgramError(f"the program printed no line of numbers{_quote(output or errors)}")
        return numbers

    def _start(self, **streams: Any) -> subprocess.Popen[bytes]:
        """Start the program in a session of its own, unless the `with` block has been left."""
        with self._lock:
            if self._closed:
                raise ProgramError("the search has ended.")
            process = subprocess.Popen(self._arguments, start_new_session=True, **streams)
            self._running.add(process)
        return process

    def _wait(self, process: subprocess.Popen[bytes], *outputs: IO[bytes]) -> str:
        """Wait for the process to end or pass a limit. Return what went wrong, or "" if nothing did."""
        deadline = time.monotonic() + self.timeout
        while process.poll() is None:
            remaining = deadline - time.monotonic()
            if remaining <= 0:
                return f"was stopped at the time limit of {self.timeout:g} s"
            if sum(os.fstat(output.fileno()).st_size for output in outputs) > MAX_OUTPUT_BYTES:
                return f"was stopped after printing more than {MAX_OUTPUT_BYTES // 2**20} MiB"
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(min(remaining, 0.05))
        if process.returncode < 0:
            return f"was ended by signal {-process.returncode}"
        return f"exited with code {process.returncode}" if process.returncode else ""


def _split_command(command: str | Sequence[str | os.PathLike[str]]) -> list[str]:
    """Return the program and its arguments, given a command line or a list of words."""
    try:
        if isinstance(command, str):
            # On Windows a backslash is part of a path.
            words = shlex.split(command.replace("\\", "\\\\") if sys.platform == "win32" else command)
        else:
            words = [os.fspath(word) for word in command]
    except (TypeError, ValueError) as error:
        raise OptionError(f"the command {command!r} cannot be split into words: {error}.") from error
    if not words:
        raise OptionError("the command is empty. Give the program and its arguments.")
    return words


def _read_tail(file: IO[bytes]) -> str:
    """Return the last whole lines of a file, up to 1 MiB, as text."""
    start = max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES)
    file.seek(start)
    if start:
        file.readline()
    return file.read(_TAIL_BYTES).decode("utf-8-sig", errors="replace").strip()


def _quote(text: str) -> str:
    return f": {text[-_QUOTED_CHARACTERS:]}" if text else "."
