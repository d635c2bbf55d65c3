"""Memory checks, which refuse a computation that would not fit before anything is allocated."""

import contextlib
import ctypes
import math
import os
import sys
from pathlib import Path

from vbport.errors import OptionError

_UNCHECKED_BYTES = 2**25  # A request this small always fits.
_ASSUMED_BYTES = 16 * 2**30  # where the system does not report its memory
_DENSE_FRACTION = 0.8  # of the memory, that dense matrices may take
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_PROCESS_CGROUPS = Path("/proc/self/cgroup")
_PROCESS_STATUS = Path("/proc/self/status")


def check_fits(name: str, count: int, numbers_each: int, remedy: str = "") -> None:
    """Raise `OptionError` if `count` × `numbers_each` floats would take more than half of the memory.

    `name` says what `count` is, and is often an option. `remedy` ends the message's advice.
    """
    needed = 8 * count * numbers_each
    if needed <= _UNCHECKED_BYTES:
        return
    allowed = total_memory() // 2
    if needed > allowed:
        max_count = allowed // (8 * numbers_each)
        what = f"`{name}`" if name.isidentifier() else name
        advice = f"Use at most {max_count:,}{remedy}." if max_count else "Use fewer assets."
        raise OptionError(
            f"{what} is {count:,}, which needs {needed / 1e9:,.1f} GB: more than half of the "
            f"{2 * allowed / 1e9:,.1f} GB of memory here. {advice}"
        )


def check_dense(what: str, size: int, matrices: float, unit: str = "assets", remedy: str = "") -> None:
    """Raise `OptionError` if this many `size` × `size` matrices would not fit, naming a size that would."""
    needed = 8 * matrices * size**2
    if needed <= _UNCHECKED_BYTES:
        return
    allowed = _DENSE_FRACTION * total_memory()
    if needed > allowed:
        # With a margin, as what is left under `ulimit` differs from one try to the next.
        max_size = int(0.97 * math.sqrt(allowed / (8 * matrices)))
        raise OptionError(
            f"{what} needs about {needed / 1e9:,.2f} GB for {size:,} {unit}, and {allowed / 1e9:,.2f} GB "
            f"can be spared here. Use at most {max_size:,} {unit}{remedy}."
        )


def total_memory() -> int:
    """Return the usable bytes: the lowest of physical memory, a container's limit and `ulimit`'s."""
    return min([_physical_memory() or _ASSUMED_BYTES, *_container_limits(), *_left_by_ulimit()])


class _WindowsMemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("other_sizes", ctypes.c_uint64 * 6),
    )


def _physical_memory() -> int:
    """Return the machine's memory in bytes, or 0 if the system does not report it."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        if sys.platform == "win32":
            status = _WindowsMemoryStatus(length=ctypes.sizeof(_WindowsMemoryStatus))
            ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status))
            return int(status.total_physical)
        if sys.platform == "darwin":
            return _read_sysctl(b"hw.memsize")
        return os.sysconf("SC_PAGE_SIZE") * max(os.sysconf("SC_PHYS_PAGES"), 0)
    return 0


def _read_sysctl(name: bytes) -> int:
    """Return a 64-bit setting of the macOS kernel, or 0 if there is none of that name."""
    value = ctypes.c_uint64(0)
    size = ctypes.c_size_t(ctypes.sizeof(value))
    ctypes.CDLL(None).sysctlbyname(name, ctypes.byref(value), ctypes.byref(size), None, ctypes.c_size_t(0))
    return value.value


def _container_limits() -> list[int]:
    """Return the memory limits of the process's control group and its ancestors, in cgroup v1 and v2."""
    groups = {Path()}
    with contextlib.suppress(OSError):
        for line in _PROCESS_CGROUPS.read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {group, *group.parents}
    limits = []
    for group in groups:
        version_2 = _CGROUP_ROOT / group / "memory.max"
        version_1 = _CGROUP_ROOT / "memory" / group / "memory.limit_in_bytes"
        for file in (version_2, version_1):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(file.read_text()))
    return limits


def _left_by_ulimit() -> list[int]:
    """Return the bytes left under each `ulimit` cap, which also counts what is mapped already."""
    try:
        import resource
    except ImportError:
        return []
    left = []
    for kind, field in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        cap = resource.getrlimit(kind)[0]
        if cap != resource.RLIM_INFINITY:
            with contextlib.suppress(OSError, IndexError, ValueError):
                cap -= 1024 * int(_PROCESS_STATUS.read_text().split(field)[1].split()[0])
            left.append(max(cap, 0))
    return left
