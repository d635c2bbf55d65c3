"""The disk cache of compiled kernels: Numba's own, but with no fault of the disk ever stopping a run."""

import contextlib
import functools
import pickle
import sys
import zlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps


@functools.cache
def print_notice(text: str) -> None:
    """Print `text` on standard error, once in a process. That stream may be on the full disk too."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(f"vbport: {text}", file=sys.stderr)


class KernelCache(FunctionCache):
    """One kernel's cache. An entry that cannot be read is absent, and one that cannot be written is skipped.

    `has_failed` says whether a write was skipped.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source_stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedCacheFile(self.cache_path, self._impl.filename_base, source_stamp)
        self.has_failed = False

    @functools.cached_property
    def _keys(self) -> set[Any]:
        """The keys of the entries on disk, when they were first asked for."""
        return set(self._cache_file._load_index())

    def has_entry(self, arguments: tuple[Any, ...], target_context: Any) -> bool:
        """Return whether there is compiled code for these arguments' types, without loading it."""
        if not self._keys:
            return False
        signature = tuple(numba.typeof(argument) for argument in arguments)
        return self._index_key(signature, target_context.codegen()) in self._keys

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store compiled code, or say why that failed: the disk may be full, or the path too long."""
        try:
            super().save_overload(sig, data)
        except OSError as error:
            self.has_failed = True
            print_notice(
                f"could not save its compiled kernels ({error.strerror}), so later runs may compile again. "
                "Set NUMBA_CACHE_DIR to a folder with a short path and free space."
            )


class _CheckedCacheFile(IndexDataCacheFile):
    """A kernel's index and data files, with each entry checked before use: damaged machine code would crash.

    An entry holds its own key too. The index is written first, so after a failed write, or two at once, it
    can point to a file that holds other code.
    """

    def save(self, key: Any, data: Any) -> None:
        """Store `data` under `key`."""
        content = dumps((key, data))
        super().save(key, (_checksum(content), content))

    def load(self, key: Any) -> Any:
        """Return the data under `key`, or None if it is absent or damaged."""
        with contextlib.suppress(Exception):  # A damaged pickle can raise any error.
            checksum, content = super().load(key)
            if checksum == _checksum(content):
                stored_key, data = pickle.loads(content)
                return data if stored_key == key else None
        return None

    def _load_index(self) -> dict[Any, str]:
        """Return each key's file name. An index that cannot be read is empty, and so is written anew."""
        try:
            return dict(super()._load_index())
        except Exception:
            return {}


def _checksum(content: bytes) -> tuple[str, int]:
    return numba.__version__, zlib.crc32(content)
