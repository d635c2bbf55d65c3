"""A file lock between processes and threads, which is released even if its holder is killed."""

import hashlib
import os
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path


@contextmanager
def file_lock(beside: Path, purpose: str, seconds: float) -> Iterator[bool]:
    """Try for `seconds` to lock the file `beside` for a named `purpose`, and yield whether that succeeded.

    It is SQLite's own lock on an empty hidden file, so it works wherever a store does. The file itself
    means nothing: one that a killed process left behind is used and removed by the next.
    """
    digest = hashlib.sha256(ascii((beside.name, purpose)).encode()).hexdigest()[:12]
    path = beside.with_name(f".vbport-{digest}.lock")
    if not os.access(path.parent, os.W_OK):  # Then this user cannot write to the storage either.
        yield True
        return
    while True:
        before = _file_identity(path)
        with closing(sqlite3.connect(path, timeout=seconds, isolation_level=None)) as connection:
            if before is None or _file_identity(path) != before:  # It is not certain which file was opened.
                continue
            try:
                connection.executescript("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                    break
                if _file_identity(path) == before:
                    raise
            if _file_identity(path) != before:  # Its last holder has removed this file.
                continue
            try:
                yield True
            finally:
                if sys.platform == "win32":
                    # Windows deletes no open file: not ours, nor one that the next holder has opened.
                    connection.close()
                with suppress(OSError):
                    path.unlink()
            return
    yield False


def _file_identity(path: Path) -> tuple[int, int] | None:
    """Return the file's inode and modification time, or None if it does not exist."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_mtime_ns  # A new file often reuses a deleted one's inode.
