"""The cores and the memory that this process may use: the machine's, or less where a container sets a limit.

Linux keeps such limits in control groups (cgroups), of version 1 or 2. A limit holds for every group below its own.
"""

import ctypes
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_MOUNT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


@cache
def usable_cores() -> int:
    """Return the number of cores that this process may run on, or its CPU quota, rounded up, if that is lower."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu"):
        version_2 = _numbers(group / "cpu.max")
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        if len(times := version_2 or version_1) == 2:
            quota, period = times
            limits.append(math.ceil(quota / period))
    return min(limits)


def usable_memory() -> int | None:
    """Return the bytes of memory that the machine or the container has, or None if neither tells."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for group in _groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limits, default=None)


def release_freed_memory() -> None:
    """Have glibc give freed memory back to the system. Each thread has a heap of its own, and those add up."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


def _groups(controller: str) -> Iterator[Path]:
    """Give the folder of this process's group, and of each group above it. Within a container only the top exists."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # version 2 names no controller
            top = _MOUNT / controller if controllers else _MOUNT
            parts = Path(path).parts[1:]
            yield from (top.joinpath(*parts[:depth]) for depth in range(len(parts) + 1))


def _numbers(file: Path) -> list[int]:
    """Return the positive numbers in a file. The words for no limit, `max` and -1, are left out."""
    return [int(word) for word in _text(file).split() if word.isdigit() and int(word) > 0]


def _text(file: Path) -> str:
    try:
        return file.read_text("ascii", errors="replace")
    except OSError:
        return ""
