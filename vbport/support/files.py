"""Atomic writing of output files: each is written whole or not at all."""

import errno
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from vbport.errors import OptionError
from vbport.support.termination import clean_up_on_termination


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Return `path` as a Path, or raise if it cannot be written. Call it before any long work."""
    target = Path(path).expanduser()
    try:
        if target.is_dir():
            raise OptionError(f"{target} is a folder. Give the name of a file.")
        if _is_stream(target):
            return target
        real = Path(os.path.realpath(target)) if target.is_symlink() else target
        if real.is_symlink():
            raise OptionError(f"{target} is a link that leads in a circle. Choose another path.")
        if not real.parent.is_dir():
            raise OptionError(f"the folder {real.parent} does not exist. Create it, or choose another path.")
    except OSError as error:
        raise OptionError(cannot_write(target, error)) from error
    if not os.access(real.parent, os.W_OK):
        raise OptionError(f"the folder {real.parent} is read-only. Choose another path.")
    return target


def cannot_write(target: object, error: OSError) -> str:
    """Return the message for a failed write, with its cause and a remedy."""
    remedy = "Choose another path."
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        remedy = "Free some space, or choose another path."
    elif sys.platform == "win32" and isinstance(error, PermissionError):
        remedy = "Close it if it is open in another program, such as Excel, or choose another path."
    return f"could not write {target}: {error.strerror or error}. {remedy}"


def is_closed_pipe(error: OSError) -> bool:
    """Return whether a write failed because the reader of a pipe has left. Windows reports that as EINVAL."""
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Write a file atomically: yield a temporary path, which replaces `path` only on success.

    The temporary path has the same suffix. A link stays a link, and an existing file keeps its mode and,
    where we may set them, its owner and group.
    """
    target = check_writable(path)
    writer = _copied_to_stream if _is_stream(target) else _moved_into_place
    try:
        with clean_up_on_termination(), writer(target) as scratch:
            yield scratch
    except OSError as error:
        raise OptionError(cannot_write(target, error)) from error


@contextmanager
def _moved_into_place(target: Path) -> Iterator[Path]:
    """Yield a temporary file beside the target, and on success rename it over the target."""
    real = target.resolve()
    scratch = real.with_name(f".vbport-{secrets.token_hex(6)}{target.suffix}")
    old = real.stat() if real.exists() else None
    try:
        # The old file may be private, so the new one is private until it gets the old one's mode.
        scratch.touch(0o666 if old is None else 0o600, exist_ok=False)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())  # Some disks only now say that they are full.
        if old is not None:
            _copy_permissions(scratch, old)
        os.replace(scratch, real)
    finally:
        with suppress(OSError):
            scratch.chmod(0o600)  # Windows deletes no read-only file.
        scratch.unlink(missing_ok=True)


def _copy_permissions(scratch: Path, old: os.stat_result) -> None:
    """Give the new file the old one's group, owner and mode, as far as the system allows."""
    if hasattr(os, "chown"):
        for owners in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(scratch, *owners)
    with suppress(OSError):  # Some disks have no modes.
        scratch.chmod(stat.S_IMODE(old.st_mode))


@contextmanager
def _copied_to_stream(target: Path) -> Iterator[Path]:
    """Yield a temporary file, and on success copy it to a target that is a pipe or a device."""
    with tempfile.TemporaryDirectory(prefix="vbport-") as folder:
        scratch = Path(folder, target.name)
        yield scratch
        descriptor = _standard_stream(target)
        try:
            with (
                scratch.open("rb") as written,
                open(descriptor or target, "wb", closefd=descriptor is None) as stream,
            ):
                shutil.copyfileobj(written, stream)
        except OSError as error:
            # A reader that has left, as `head` does, has had all that it wants.
            if not is_closed_pipe(error):
                raise


def _is_stream(target: Path) -> bool:
    """Return whether the target is a pipe, a device or our own output, which must not be replaced."""
    return target.exists() and (not target.is_file() or _standard_stream(target) is not None)


def _standard_stream(target: Path) -> int | None:
    """Return 1 or 2 if standard output or error goes to this very file, as it does to /dev/stdout."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(target.stat(), os.fstat(descriptor)):
                return descriptor
    return None
