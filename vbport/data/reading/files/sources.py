"""Opening paths, folders and archives as bytes, within the size limits."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps
from pathlib import Path, PurePath
from typing import Any, ParamSpec, TypeVar

from vbport.errors import DataError, OptionError
from vbport.numerics.memory import total_memory
from vbport.support.options import suggest

Source = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")
MAX_BYTES = 2**30
MAX_ROWS = 20_000_000
MAX_CELLS = 200_000_000
# The least memory that a cell takes on its way to a return: as a float in several arrays, or as an object.
BYTES_PER_NUMBER = 24
BYTES_PER_OBJECT = 64
_MAX_NESTING = 3
_ALWAYS_FITS = 2**25
_CHUNK = 2**20

_SUFFIXES = re.compile(r"(\.(csv|tsv|tab|txt|dat|xls[xmb]?|ods|parquet|pq|zip|gz|bz2|xz))+$", re.IGNORECASE)
_NOT_DATA = re.compile(r"\.|~\$|__MACOSX|(readme|licen[cs]e)\b", re.IGNORECASE)
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
ARCHIVE_ERRORS = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    OverflowError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


@dataclass
class File:
    """One unpacked file. `stem` names its asset where the table does not."""

    name: str
    stem: str
    data: bytes


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows or cells."""
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise DataError(
            f"{name}: a table of {rows:,} rows by {columns:,} columns is over the limit of {MAX_ROWS:,} rows "
            f"and {MAX_CELLS:,} cells. Keep only the dates and assets that you need."
        )


def check_size(name: str, size: int) -> None:
    """Refuse data that is over the size limit when unpacked."""
    if size > MAX_BYTES:
        raise DataError(
            f"{name}: the data is over the size limit of {MAX_BYTES / 2**20:,.0f} MiB, unpacked and for all "
            "files together. Keep only the dates and assets that you need."
        )


def check_memory(name: str, needed: int) -> None:
    """Refuse a step of reading that needs more bytes of memory than this process can have."""
    if needed <= _ALWAYS_FITS:
        return
    available = total_memory()
    if needed > available:
        raise DataError(
            f"{name}: reading it needs at least {needed / 1e9:,.2f} GB of memory, and there is "
            f"{available / 1e9:,.2f} GB here. Keep only the dates and assets that you need."
        )


def refuse_on_memory_error(read: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Decorate a reader to raise a DataError for a MemoryError, since `check_memory` has only estimates."""

    @wraps(read)
    def guarded(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        # The error is dropped before the next is raised, which frees what its frames hold.
        with suppress(MemoryError):
            return read(*args, **kwargs)
        raise DataError(
            "the data does not fit in the memory that is free here. Keep only the dates and assets that you "
            "need."
        )

    return guarded


def open_files(source: Source) -> Iterator[File]:
    """Yield every file that `source` names or holds, unpacked, one at a time."""
    opener = _Unpacker()
    for path in _list_paths(source):
        yield from opener.open(path)


def _list_paths(source: Source) -> list[Path]:
    """Return the local paths that `source` names, with each folder replaced by its data files."""
    given = list(source) if isinstance(source, Iterable) and not isinstance(source, str) else [source]
    if hasattr(source, "columns") or hasattr(source, "read"):
        given = []
    if not given or not all(isinstance(item, str | os.PathLike) and str(item) for item in given):
        raise OptionError(f"`source` is {type(source).__name__!r}. Give a path, a list of paths or a folder.")
    paths = []
    for item in given:
        if "://" in str(item):
            raise DataError(f"{item}: vbport reads local files only. Download it first.")
        path = Path(os.path.expanduser(item))
        paths += _list_folder(path) if os.path.isdir(path) else [path]
    return paths


def _list_folder(folder: Path) -> list[Path]:
    """Return a folder's data files, sorted."""
    try:
        paths = sorted(path for path in folder.iterdir() if _is_data_file(path.name) and not path.is_dir())
    except OSError as error:
        raise DataError(f"{folder}: cannot be read ({error.strerror}).") from error
    if not paths:
        raise DataError(
            f"{folder}: the folder has no CSV, Excel or Parquet file. Subfolders are not searched."
        )
    return paths


def _is_data_file(name: str) -> bool:
    """Return whether a name has a data suffix, and is no hidden file, README or licence."""
    return bool(_SUFFIXES.search(name)) and not any(map(_NOT_DATA.match, PurePath(name).parts))


class _Unpacker:
    """An opener that recognises archives by content, not by suffix, and counts the unpacked bytes."""

    def __init__(self) -> None:
        self.total_bytes = 0

    def open(self, path: Path) -> Iterator[File]:
        return self._unpack(File(str(path), _SUFFIXES.sub("", path.name), self._read(path)), 0)

    def _read(self, path: Path) -> bytes:
        """Return a file's bytes, if they are within the limits."""
        try:
            size = path.stat().st_size
            check_size(str(path), self.total_bytes + size)
            check_memory(str(path), size)
            with path.open("rb") as stream:
                # A pipe has no size to check beforehand.
                return stream.read(size or MAX_BYTES + 1)
        except FileNotFoundError:
            nearby = os.listdir(path.parent) if os.access(path.parent, os.R_OK) else []
            raise DataError(f"{path}: there is no such file.{suggest(path.name, nearby)}") from None
        except OSError as error:
            raise DataError(f"{path}: cannot be read ({error.strerror}).") from error

    def _unpack(self, file: File, depth: int) -> Iterator[File]:
        """Yield the file itself, or else the files inside it."""
        if depth > _MAX_NESTING:
            raise DataError(f"{file.name}: archives are nested too deeply. Unpack it first.")
        try:
            for magic, decompress in _COMPRESSIONS.items():
                if file.data.startswith(magic):
                    file.data = self._decompress(file, decompress)
                    yield from self._unpack(file, depth + 1)
                    return
            if file.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                yield from self._unzip(file, depth)
                return
        except DataError:
            raise
        except ARCHIVE_ERRORS as error:
            raise DataError(
                f"{file.name}: the archive cannot be unpacked ({error}). Get it again."
            ) from error
        self._count_bytes(file.name, len(file.data))
        yield file

    def _count_bytes(self, name: str, size: int) -> None:
        self.total_bytes += size
        check_size(name, self.total_bytes)

    def _decompress(self, file: File, decompress: Callable[..., Any]) -> bytes:
        """Decompress a stream. It states no size that can be trusted, so a first pass measures it."""
        size = 0
        with decompress(io.BytesIO(file.data)) as stream:
            while chunk := stream.read(_CHUNK):
                size += len(chunk)
                check_size(file.name, self.total_bytes + size)
            check_memory(file.name, size)
            stream.seek(0)
            return bytes(stream.read(size))

    def _unzip(self, file: File, depth: int) -> Iterator[File]:
        """Yield the data files of a zip archive, or the archive itself if it is a workbook."""
        with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
            members = sorted((m for m in archive.infolist() if not m.is_dir()), key=lambda m: m.filename)
            if _WORKBOOK_PARTS.intersection(archive.namelist()):
                self._count_bytes(file.name, sum(member.file_size for member in members))
                yield file
                return
            if len(members) != 1:
                members = [member for member in members if _is_data_file(member.filename)]
            if not members:
                raise DataError(f"{file.name}: the archive has no CSV, Excel or Parquet file.")
            check_size(file.name, self.total_bytes + sum(member.file_size for member in members))
            for member in members:
                check_memory(file.name, member.file_size)
                stem = _SUFFIXES.sub("", PurePath(member.filename).name)
                with archive.open(member) as stream:
                    inner = File(f"{file.name}/{member.filename}", stem, stream.read(member.file_size))
                yield from self._unpack(inner, depth + 1)
