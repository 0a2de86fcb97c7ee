"""Refusing input that would not fit in memory, before any of it is allocated."""

import contextlib
import math
import os
import re
from pathlib import Path
from typing import Any

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> float:
    """Free memory on Linux, installed memory on macOS, and no limit where neither is known."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError):
        free = re.findall(r"MemAvailable:\s*(\d+)", Path("/proc/meminfo").read_text())
        limits += [1024 * int(kilobytes) for kilobytes in free]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(size: float, task: str, remedy: str, device: Any = None) -> None:
    """Of the host, unless `device` is one of JAX's with a memory of its own."""
    if size <= 2**20:
        return
    stats = (device and device.memory_stats()) or {}
    has_own = "bytes_limit" in stats
    available = stats["bytes_limit"] - stats["bytes_in_use"] if has_own else available_bytes()
    if size > available:
        raise MemoryError(
            f"{task} takes about {_spelled(size)} of memory, and {_spelled(available)} is "
            f"available. {remedy}"
        )


def require_memory_to_read(size: float, what: str) -> None:
    require_memory(
        size,
        f"Reading {what}",
        "Export fewer runs or fields, or store the states as one HDF5 array of "
        "(run, time, channel), which stays on disk.",
    )


def _spelled(size: float) -> str:
    power = min(max(int(math.log10(size)) // 3, 2), 5)
    return f"{size / 1000**power:.3g} {'MGTP'[power - 2]}B"
