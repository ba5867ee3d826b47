"""How much memory is free, and the refusal of work that would not fit."""

from pathlib import Path

import psutil

_CGROUP = Path("/sys/fs/cgroup")


def available_memory() -> int:
    """Bytes that this process can still take, within its container's limit if it has one."""
    free = int(psutil.virtual_memory().available)
    try:
        limit = int((_CGROUP / "memory.max").read_text())
        usage = dict(line.split() for line in (_CGROUP / "memory.stat").read_text().splitlines())
        return min(free, limit - int(usage["anon"]))
    except (OSError, ValueError, KeyError):  # no such file, or a limit of "max"
        return free


def format_bytes(size: float) -> str:
    """``"1.5 GiB"``."""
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
