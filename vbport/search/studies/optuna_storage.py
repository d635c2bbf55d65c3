"""Opening an Optuna storage safely, and turning its errors into StorageError."""

import json
import os
import sqlite3
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from vbport.errors import OptionError, VbportError
from vbport.search.errors import StorageError
from vbport.search.studies.file_lock import file_lock
from vbport.support.extras import require
from vbport.support.files import check_writable

optuna = require("optuna", "search")

_LOCK_TIMEOUT_SECONDS = 60
_TRIAL_TABLES = {"trials", "trial_params", "trial_values", "trial_user_attributes", "study_user_attributes"}
_DAMAGE_REMEDY = "Restore it from a copy, or give another `storage` to start afresh."


class DamagedStorageError(Exception):
    """The contents of a storage are corrupt. The message says how."""


@contextmanager
def translate_errors(action: str, name: str) -> Iterator[None]:
    """Within the block, re-raise any database driver's error as StorageError, and mute Optuna's log."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(max(verbosity, optuna.logging.WARNING))
    try:
        yield
    except VbportError:
        raise
    except Exception as error:
        raise StorageError(
            f"could not {action} the study {name!r}: {_describe_storage_error(error)}"
        ) from error
    finally:
        optuna.logging.set_verbosity(verbosity)


def _describe_storage_error(error: BaseException) -> str:
    """Return the root cause of a storage's error, with a remedy."""
    while error.__cause__ is not None and not isinstance(error, DamagedStorageError):
        error = error.__cause__
    cause = str(error).partition("\n")[0].rstrip(".")
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_NOTADB:
        return f"the file is damaged, or is not a database. {_DAMAGE_REMEDY}"
    if code == sqlite3.SQLITE_CORRUPT or isinstance(
        error, DamagedStorageError | json.JSONDecodeError | UnicodeDecodeError
    ):
        return f"its store is damaged ({cause}). {_DAMAGE_REMEDY}"
    if code == sqlite3.SQLITE_FULL:
        return "the disk is full. Free some space, and run it again to resume."
    return (
        f"{cause}. Check that `storage` is an Optuna database that you may write to, or a new file, "
        "and that no other program is using it."
    )


def sqlite_path(storage: Any) -> Path | None:
    """Return the file of an SQLite storage, given as a path, a URL or an object. None for other storages."""
    if isinstance(storage, optuna.storages.RDBStorage):
        storage = storage.url
    elif isinstance(storage, optuna.storages.BaseStorage):
        return None
    if _is_url(storage):
        from sqlalchemy import make_url

        url = make_url(storage)
        is_file = url.get_backend_name() == "sqlite" and "uri" not in url.query and url.database != ":memory:"
        return Path(url.database).resolve() if is_file and url.database else None
    if not isinstance(storage, str | os.PathLike):
        raise OptionError(f"`storage` is {storage!r}. Give the path of a file, or an Optuna storage URL.")
    return check_writable(storage).resolve()


@contextmanager
def open_storage_exclusively(storage: Any) -> Iterator[Any]:
    """Yield the storage under a file lock, so that two processes do not create its tables at once."""
    path = sqlite_path(storage)
    with ExitStack() as stack:
        if path is not None:
            stack.enter_context(file_lock(path, "open", _LOCK_TIMEOUT_SECONDS))
            if path.exists():
                by_path = isinstance(storage, str | os.PathLike) and not _is_url(storage)
                _check_integrity(path, by_path=by_path)
        yield open_storage(storage)


def open_storage(storage: Any) -> Any:
    """Return the Optuna storage for a path, a URL or a storage object."""
    if isinstance(storage, optuna.storages.BaseStorage) or _is_url(storage):
        return optuna.storages.get_storage(storage)
    # The path stays out of the URL, where "?", "%" and braces would mean something else.
    connect = partial(
        sqlite3.connect, sqlite_path(storage) or "", timeout=_LOCK_TIMEOUT_SECONDS, check_same_thread=False
    )
    database = optuna.storages.RDBStorage("sqlite://", engine_kwargs={"creator": connect})
    weakref.finalize(database, database.engine.dispose)
    return optuna.storages.get_storage(database)


def _is_url(storage: Any) -> bool:
    return isinstance(storage, str) and "://" in storage


def _check_integrity(path: Path, *, by_path: bool) -> None:
    """Raise an error if the SQLite file is corrupt, or is another program's database.

    Optuna itself would add any tables that are missing, and read on past a corrupt page.
    """
    with closing(sqlite3.connect(path, timeout=_LOCK_TIMEOUT_SECONDS)) as connection:
        tables = {row[0] for row in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
        if by_path and tables and not tables & {"studies", "version_info"}:
            raise StorageError(f"{path} is a database of something else. Give another `storage`.")
        verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
        if verdict != "ok":
            raise DamagedStorageError(verdict.splitlines()[-1])
        in_use = "studies" in tables and connection.execute("SELECT 1 FROM studies").fetchone()
        missing = _TRIAL_TABLES - tables
        if in_use and missing:
            raise DamagedStorageError(f"the table {min(missing)!r} is missing")
