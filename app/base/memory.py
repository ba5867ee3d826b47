"""Finds how much memory is free, and refuses work that would not fit."""

from collections.abc import Iterator
from contextlib import suppress

import psutil

from napari_maxtree.kernels.limits import cgroups

# For cgroup v2 and v1: the file of the limit, and the figures of memory.stat that cannot be reclaimed.
_ACCOUNTS = {"memory.max": ("anon", "shmem"), "memory.limit_in_bytes": ("total_rss", "total_shmem")}


def available_memory() -> int:
    """Bytes that this process can still take, within the limits of its container, job or service."""
    return max(
        0, min([int(psutil.virtual_memory().available), *_room_in_cgroups(), *_room_in_address_space()])
    )


def _room_in_cgroups() -> Iterator[int]:
    for folder in cgroups("memory"):
        for name, held in _ACCOUNTS.items():
            with suppress(OSError, ValueError):  # no such file, or a limit of "max"
                limit = int((folder / name).read_text())
                usage = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                yield limit - sum(int(usage.get(each, 0)) for each in held)


def _room_in_address_space() -> Iterator[int]:
    """What ``ulimit -v`` leaves."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms


def format_bytes(size: float) -> str:
    """Format a size, such as ``"1.5 GiB"``."""
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:,.1f} TiB"


def require_memory(needed: int, what: str, advice: str = "") -> None:
    """Raise MemoryError, with the figures, unless ``needed`` bytes are free."""
    free = available_memory()
    if needed > free:
        message = f"{what} needs about {format_bytes(needed)} of memory, and {format_bytes(free)} is free"
        raise MemoryError(f"{message}; {advice}" if advice else message)
