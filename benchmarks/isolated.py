"""Runs in a process of their own, so that each one's peak memory can be read."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

_STATUS = Path("/proc/self/status")


def in_new_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def with_peak_memory(function: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the most resident bytes that the call added. Those are NaN except on Linux."""
    if not _STATUS.exists():
        return function(), float("nan")
    Path("/proc/self/clear_refs").write_text("5")  # resets this process's own high-water mark
    before = _high_water()
    result = function()
    return result, _high_water() - before


def _high_water() -> int:
    return 1024 * int(
        next(line for line in _STATUS.read_text().splitlines() if line.startswith("VmHWM")).split()[1]
    )
