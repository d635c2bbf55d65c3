"""Just-in-time compilation with Numba: the `kernel` decorator, and the names of its cache files."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher

from vbport.numerics import uncompiled
from vbport.numerics.kernel_cache import KernelCache, print_notice

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record", bound=tuple[Any, ...])

# Sums may be reordered, so that loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp"}
# No kernel is passed as a C function, and leaving out that wrapper saves a tenth of the time to compile.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
    "no_cfunc_wrapper": True,
}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *(?:from|import) (vbport[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)


class Kernel(CPUDispatcher):
    """A Numba function that runs as plain Python until compiling it pays.

    It runs uncompiled only if it has no compiled code for the arguments' types, in memory or on disk, and
    `uncompiled.may_run` allows it.
    """

    def __init__(self, py_func: Callable[..., Any], *options: Any, **named_options: Any) -> None:
        super().__init__(py_func, *options, **named_options)
        self._disk_cache: KernelCache | None = None

    def enable_caching(self) -> None:
        """Keep the compiled code on disk. Raises RuntimeError if no folder can be written."""
        self._disk_cache = KernelCache(self.py_func)
        self._cache = self._disk_cache

    @property
    def is_saved(self) -> bool:
        """Whether all that this process compiled of the kernel is on disk."""
        return self._disk_cache is not None and not self._disk_cache.has_failed

    def _compile_for_args(self, *arguments: Any) -> Any:
        """Return the function to call. Numba asks only if it has no code in memory, so that path is free."""
        if not uncompiled.may_run(arguments) or self._is_on_disk(arguments):
            return self._compile(arguments)
        if uncompiled.is_running():
            return self.py_func
        return functools.partial(uncompiled.run, self.py_func, lambda: self._compile(arguments))

    def _compile(self, arguments: tuple[Any, ...]) -> Any:
        """Return the compiled function for these arguments' types, from the cache if it is there."""
        return super()._compile_for_args(*arguments)  # type: ignore[misc]

    def _is_on_disk(self, arguments: tuple[Any, ...]) -> bool:
        return self._disk_cache is not None and self._disk_cache.has_entry(arguments, self.targetctx)


def kernel(function: Function) -> Function:
    """Decorate `function` as a `Kernel`: compiled once that pays, cached on disk, and run without the GIL.

    Its body must mean the same in Python and in Numba. Without its source, or a writeable folder, it is not
    cached.

    Numba watches only a kernel's own file, yet inlines the kernels, constants and records of others. It
    names the cache's files after the function, so a digest of all those sources is added to the name. A
    stale cache file is then never opened, which matters too: it may pickle classes that no longer exist.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    has_source = False
    with contextlib.suppress(OSError):
        function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename))
        has_source = True
    dispatcher = Kernel(function, targetoptions=dict(_OPTIONS))
    if has_source:
        with contextlib.suppress(OSError, RuntimeError):
            dispatcher.enable_caching()
    return cast(Function, dispatcher)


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

    def on_start(self, started: event.Event) -> None:
        if not str(started.data["dispatcher"].py_func.__module__).startswith("vbport."):
            return
        _remove_outdated(started.data["dispatcher"])
        print_notice("compiling its kernels; later runs load them from a cache.")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileListener())
