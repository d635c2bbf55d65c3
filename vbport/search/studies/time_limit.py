"""A time limit on a Python black box, enforced by running it in a subprocess that can be killed."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import IO, Any, Self

import joblib

from vbport.errors import OptionError
from vbport.search.studies.evaluation import Evaluation, TrialFailure, describe_error, try_call

_SECONDS_TO_LOAD = 600.0
_CHILD_CODE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def kill_process_group(process: subprocess.Popen[bytes]) -> None:
    """Kill a process that has its own session, and those that it started."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


class TimeLimitedFunction:
    """A wrapper that calls `function` in a subprocess, which is killed if a call outlasts `seconds`.

    Threads may call it at once. Inside its `with` block the processes serve call after call, and leaving
    the block kills them. A copy that was sent to a worker starts one for each call.
    """

    def __init__(self, function: Callable[[Any], Any] | bytes, seconds: float) -> None:
        try:
            self._pickled_function = function if isinstance(function, bytes) else _dumps(function)
        except Exception as error:
            raise OptionError(
                f"the black box cannot be pickled ({describe_error(error)}), so it cannot run in a process "
                "that `timeout` could stop. Open its files and connections inside it, or drop `timeout`."
            ) from error
        self._seconds = seconds
        self._reuses_processes = False
        self._idle: list[_Subprocess] = []
        self._alive: set[_Subprocess] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return TimeLimitedFunction, (self._pickled_function, self._seconds)

    def __enter__(self) -> Self:
        self._reuses_processes = True
        return self

    def __exit__(self, *_: object) -> None:
        self._reuses_processes = False
        for child in list(self._alive):
            child.kill()

    def __call__(self, argument: Any) -> Any:
        request = _dumps(argument)
        reusable = False
        try:
            child = self._idle.pop()
            is_fresh = False
        except IndexError:
            child = _Subprocess()
            is_fresh = True
            self._alive.add(child)
        try:
            if is_fresh:  # Loading has its own limit, so that imports are not counted against the trial.
                error = child.request(self._pickled_function, _SECONDS_TO_LOAD).error
                if error:
                    raise TrialFailure(f"it could not be loaded in a new process: {error}")
            value, error = child.request(request, self._seconds)
            reusable = self._reuses_processes
        finally:
            if reusable:
                self._idle.append(child)
            else:
                child.kill()
                self._alive.discard(child)
        if error is not None:
            raise TrialFailure(error)
        return value


class _Subprocess:
    """A Python subprocess that runs `serve`, and the pipes to it."""

    def __init__(self) -> None:
        command = [sys.executable, "-c", _CHILD_CODE, *map(str, sys.path)]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process: Any = subprocess.Popen(command, start_new_session=True, **pipes)
        assert self._process.stdout is not None
        self._replies = _read_in_background(self._process.stdout, lambda: None)

    def request(self, message: bytes, seconds: float) -> Evaluation:
        """Send a pickled message and return the reply, or raise TrialFailure on a timeout or a crash."""
        with contextlib.suppress(OSError):  # A dead process is detected below, by the end of its pipe.
            _send(self._process.stdin, message)
        try:
            reply = self._replies.get(timeout=min(seconds, threading.TIMEOUT_MAX))
        except queue.Empty:
            raise TrialFailure(f"it was stopped at the time limit of {seconds:g} s") from None
        if reply is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(1.0)
            raise TrialFailure(f"its process died with code {self._process.returncode}")
        return Evaluation(*_loads(reply))

    def kill(self) -> None:
        kill_process_group(self._process)
        self._process.wait()
        with contextlib.suppress(OSError):
            self._process.stdin.close()


def serve() -> None:
    """Run in the subprocess: load the function in the first request, and call it on each later one."""
    request_pipe = os.fdopen(os.dup(0), "rb")
    reply_pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What the black box prints must not be taken for a reply.
    requests = _read_in_background(request_pipe, _exit_with_parent)
    function, error = try_call(_loads, requests.get())
    _send(reply_pipe, _dumps((None, error)))

    def answer(request: bytes) -> bytes:
        evaluation = try_call(function, _loads(request))
        return _dumps(tuple(evaluation))

    for request in iter(requests.get, None):
        reply, error = try_call(answer, request)  # Pickling can fail too.
        sys.stdout.flush()
        _send(reply_pipe, reply or _dumps((None, error)))


def _exit_with_parent() -> None:
    """End this subprocess and those that it started, once the parent has closed the pipe."""
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


def _read_in_background(stream: IO[bytes], at_end: Callable[[], None]) -> queue.SimpleQueue[Any]:
    """Return a queue that a thread fills with the messages of a pipe, and then with None."""
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def read() -> None:
        with stream, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(stream))
        at_end()
        messages.put(None)

    threading.Thread(target=read, daemon=True).start()
    return messages


def _send(stream: IO[bytes], message: bytes) -> None:
    pickle.dump(message, stream)
    stream.flush()


def _loads(message: bytes) -> Any:
    return pickle.loads(message)[0]


def _dumps(value: Any) -> bytes:
    """Pickle any value, lambdas and closures included. The list stops joblib from wrapping a class."""
    return pickle.dumps(joblib.wrap_non_picklable_objects([value], keep_wrapper=False))
