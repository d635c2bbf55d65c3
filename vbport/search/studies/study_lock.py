"""The lock that allows one run at a time on a stored study, and that a killed run does not keep."""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from vbport.search.errors import StorageError
from vbport.search.studies.file_lock import file_lock
from vbport.search.studies.optuna_storage import open_storage, optuna, sqlite_path, translate_errors

_LEASE_SECONDS = 60.0
_SECONDS_TO_WRITE_HOLDER = 2.0  # allowed between creating a lease and naming its holder


@contextmanager
def study_lock(storage: Any, name: str) -> Iterator[None]:
    """Lock the study for the block, or raise StorageError if another run has. It need not exist yet."""
    with ExitStack() as stack:
        with translate_errors("open", name):
            path = sqlite_path(storage)
            if path is None:
                lock = _lease(open_storage(storage), name)
            else:
                lock = file_lock(path, f"run {name}", 0.5)
            acquired = stack.enter_context(lock)
        if not acquired:
            expiry = "" if path else f" If it was killed, its lock lapses within {_LEASE_SECONDS:g} s."
            raise StorageError(
                f"another run is using the study {name!r}.{expiry} Run one search on a study at a time: "
                "wait, or give another `study_name`. Use `n_jobs` for parallel trials."
            )
        yield


@contextmanager
def _lease(storage: Any, name: str) -> Iterator[bool]:
    """Hold a renewed lease on a study for the block, and yield whether it was acquired.

    Machines that share a database server share no file. So the lease is an empty study, whose name is unique.
    """
    lease_id = _acquire_lease(storage, f"{name} (running)")
    if lease_id is None:
        yield False
        return
    ended = threading.Event()

    def write_holder() -> None:
        holder = {"machine": _machine_id(), "process": os.getpid(), "until": time.time() + _LEASE_SECONDS}
        storage.set_study_user_attr(lease_id, "holder", holder)

    def renew() -> None:
        while not ended.wait(_LEASE_SECONDS / 4):
            with suppress(Exception):  # The run's own next write reports a storage that has failed.
                write_holder()

    renewal = threading.Thread(target=renew, daemon=True)
    renewal.start()
    try:
        write_holder()
        yield True
    finally:
        ended.set()
        renewal.join()
        with suppress(Exception):  # It lapses anyway.
            storage.delete_study(lease_id)


def _acquire_lease(storage: Any, name: str) -> int | None:
    """Create the lease's study, replacing an expired one, and return its id. None if it is held."""
    with suppress(KeyError):  # There is no lease, or another run has just removed it.
        lease_id = storage.get_study_id_from_name(name)
        if "holder" not in storage.get_study_user_attrs(lease_id):
            time.sleep(_SECONDS_TO_WRITE_HOLDER)
        if _holder_is_alive(storage.get_study_user_attrs(lease_id).get("holder")) or storage.get_n_trials(
            lease_id
        ):
            return None
        storage.delete_study(lease_id)
    try:
        return storage.create_new_study([optuna.study.StudyDirection.MINIMIZE], name)
    except optuna.exceptions.DuplicatedStudyError:
        return None


def _holder_is_alive(holder: dict[str, Any] | None) -> bool:
    """Return whether a lease is unexpired and, as far as can be told here, its process still exists."""
    if holder is None or holder["until"] < time.time():
        return False
    if os.name == "posix" and holder["machine"] == _machine_id():
        try:
            os.kill(holder["process"], 0)  # Signal 0 only asks whether it exists.
        except OSError as error:
            return isinstance(error, PermissionError)
    return True


def _machine_id() -> str:
    """Identify this machine and its PID namespace, since containers may share a host's name."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()
