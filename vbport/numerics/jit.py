"""Just-in-time compilation with Numba: the `kernel` decorator, its disk cache and its first-use notice."""

import contextlib
import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record", bound=tuple[Any, ...])

# Sums may be reordered, so that loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp"}
# No kernel is passed as a C function, and leaving out that wrapper saves a tenth of the time to compile.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
    "no_cfunc_wrapper": True,
}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *(?:from|import) (vbport[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Decorate `function` to be compiled on its first call, cached on disk, and run without the GIL.

    Without its source, or a writeable folder, it is compiled on each run.

    Numba watches only a kernel's own file, yet inlines the kernels, constants and records of others. It
    names the cache's files after the function, so a digest of all those sources is added to the name. A
    stale cache file is then never opened, which matters too: it may pickle classes that no longer exist.
    """
    try:
        function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename))
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except (OSError, RuntimeError):
        return cast(Function, numba.njit(cache=False, **_OPTIONS)(function))


def as_plain_tuple(record: Record) -> Record:
    """Return a NamedTuple as a plain tuple, for a kernel that unpacks it.

    Passing a NamedTuple from Python takes about three times as long, which adds up to 7% of a small fit.
    """
    return cast(Record, tuple(record))


def source_files(file: Path) -> list[Path]:
    """Return `file`, and every file of vbport that it imports, directly or not."""
    files = [file]
    for found in files:
        files += [imported for imported in _read(found)[1] if imported not in files]
    return files


@functools.cache
def _digest(file: Path) -> str:
    """Return a short hash of `file` and of every file of vbport that it imports."""
    return hashlib.sha256("".join(_read(found)[0] for found in source_files(file)).encode()).hexdigest()[:12]


@functools.cache
def _read(file: Path) -> tuple[str, list[Path]]:
    """Return a file's text and the files that it imports. Cached: a later edit is not the running code."""
    text = file.read_text("utf-8")
    paths = set()
    for module, names in _IMPORT.findall(text):
        location = _ROOT.joinpath(*module.split("."))
        candidates = [location]
        if location.is_dir():
            candidates += [location / name for name in re.findall(r"\w+", names)]
        for path in candidates:
            paths |= {path.with_suffix(".py"), path / "__init__.py"}
    return text, sorted(filter(Path.is_file, paths))


def _remove_outdated(compiled: Any) -> None:
    """Delete a kernel's cache files that have other digests, which nothing would overwrite."""
    function = compiled.py_func
    folder = compiled.stats.cache_path
    if not folder:
        return
    pattern = f"{Path(function.__code__.co_filename).stem}.{function.__name__}_{'[0-9a-f]' * 12}-*.nb[ic]"
    with contextlib.suppress(OSError):
        for file in Path(folder).glob(pattern):
            if function.__qualname__ not in file.name:
                file.unlink()


class _CompileListener(event.Listener):
    """A listener that announces the first compilation, and removes stale cache files.

    Numba sends no event when it loads from the cache.
    """

    announced = False

    def on_start(self, started: event.Event) -> None:
        if not str(started.data["dispatcher"].py_func.__module__).startswith("vbport."):
            return
        _remove_outdated(started.data["dispatcher"])
        if not self.announced:
            self.announced = True
            print("vbport: compiling its kernels; later runs load them from a cache.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileListener())
