"""How much memory this process can still allocate."""

import ctypes
import math
import mmap
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from . import cgroups

if sys.platform != "win32":
    import resource

# A request this small is granted unseen: a process without it could do nothing.
SMALL_REQUEST = 64 << 20
# The columns of /proc/self/statm that count against RLIMIT_AS and RLIMIT_DATA.
MAPPED_COLUMN, DATA_COLUMN = 0, 5
# The entries of memory.stat that the kernel frees before it refuses or kills.
RECLAIMABLE_V1 = "total_active_file", "total_inactive_file"
RECLAIMABLE_V2 = "active_file", "inactive_file", "slab_reclaimable"


class WillNotFitError(MemoryError):
    """A refusal, before anything has been allocated."""


def available_memory() -> float:
    """Return the bytes that this process can still allocate; infinity if unknown.

    What is in use counts only against a limit. On a machine without one the answer
    is constant, so that seeded results repeat whatever else is running.
    """
    if sys.platform == "win32":
        return _windows_memory()
    else:
        in_groups = (limit - _group_use(group) for group, limit in _group_limits())
        return float(max(min([_physical_memory(), *in_groups, *_rlimit_room()]), 0))


def fits(needed: float) -> bool:
    return needed < SMALL_REQUEST or needed <= available_memory()


def require_memory(needed: float, what: str, way_out: str) -> None:
    """Refuse a request that cannot fit, before anything is allocated."""
    if not fits(needed):
        raise WillNotFitError(
            f"{what} would need {_size(needed)}, and this process can have "
            f"{_size(available_memory())}. {way_out}"
        )


def _size(count: float) -> str:
    return f"{count / 2**30:.1f} GiB" if count >= 2**30 else f"{count / 2**20:.0f} MiB"


@cache
def _physical_memory() -> float:
    try:
        pages = os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        pages = -1
    if pages > 0:
        return pages * mmap.PAGESIZE
    return _macos_memory() if sys.platform == "darwin" else math.inf


def _macos_memory() -> float:
    """Ask the kernel, for the builds of Python whose sysconf cannot."""
    total = ctypes.c_uint64()
    width = ctypes.c_size_t(ctypes.sizeof(total))
    failed = ctypes.CDLL(None).sysctlbyname(
        b"hw.memsize",
        ctypes.pointer(total),
        ctypes.pointer(width),
        None,
        ctypes.c_size_t(0),
    )
    return math.inf if failed else total.value


class _MemoryStatus(ctypes.Structure):
    """Windows's MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("free_physical", ctypes.c_uint64),
        ("commit_limit", ctypes.c_uint64),
        ("free_commit", ctypes.c_uint64),
        ("total_virtual", ctypes.c_uint64),
        ("free_virtual", ctypes.c_uint64),
        ("reserved", ctypes.c_uint64),
    )


def _windows_memory() -> float:
    status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
    kernel = vars(ctypes)["windll"].kernel32
    if not kernel.GlobalMemoryStatusEx(ctypes.pointer(status)):
        return math.inf
    # The commit limit is the process's own where that is below the system's.
    return float(min(status.total_physical, status.commit_limit, status.free_virtual))


def _rlimit_room() -> Iterator[int]:
    for kind, column in (
        (resource.RLIMIT_AS, MAPPED_COLUMN),
        (resource.RLIMIT_DATA, DATA_COLUMN),
    ):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            pages = cgroups.numbers(cgroups.PROCESS / "statm")
            yield limit - (pages[column] * mmap.PAGESIZE if pages else 0)


def _find_group_limits() -> list[tuple[Path, int]]:
    limited = []
    for group in cgroups.groups("memory"):
        # Above memory.high a process is not killed, but slowed almost to a halt.
        files = "memory.max", "memory.high", "memory.limit_in_bytes"
        limits = [limit for file in files for limit in cgroups.numbers(group / file)]
        # Version 1 also tells the limit of ancestors that a container cannot see.
        limits += _statistics(group, "hierarchical_memory_limit")
        # It has no word for "unlimited", only a huge number.
        if limits and min(limits) < _physical_memory():
            limited.append((group, min(limits)))
    return limited


_group_limits = cgroups.remembered(_find_group_limits)


def _group_use(group: Path) -> int:
    """Return the bytes that a group holds and the kernel cannot take back."""
    if used := cgroups.numbers(group / "memory.current"):
        reclaimable = _statistics(group, *RECLAIMABLE_V2)
    else:
        used = cgroups.numbers(group / "memory.usage_in_bytes")
        reclaimable = _statistics(group, *RECLAIMABLE_V1)
    return max(sum(used) - sum(reclaimable), 0)


def _statistics(group: Path, *names: str) -> list[int]:
    rows = map(str.split, cgroups.read(group / "memory.stat").splitlines())
    return [int(row[1]) for row in rows if row and row[0] in names]
