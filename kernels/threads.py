"""Runs work on several threads, with progress and cancelling."""

import operator
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count, pairwise
from typing import Any, TypeVar

from napari_maxtree.kernels.limits import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_default: ContextVar[int | None] = ContextVar("threads", default=None)


class Cancelled(Exception):
    """The work stopped because its ``cancel`` event was set."""


@contextmanager
def threads_by_default(threads: int | None) -> Iterator[None]:
    """Set the default thread count, so that ``--threads`` also reaches code like a compressor."""
    token = _default.set(threads)
    try:
        yield
    finally:
        _default.reset(token)


def thread_count(threads: int | None) -> int:
    """Check a thread count. ``None`` is every core that this process may use."""
    threads = _default.get() if threads is None else threads
    if threads is None:
        return usable_cores()
    if not hasattr(threads, "__index__") or threads < 1:
        raise ValueError(f"threads must be a whole number from 1 up, or None for all cores, not {threads!r}")
    return operator.index(threads)


def split(start: int, stop: int, parts: int) -> list[tuple[int, int]]:
    """Cut ``range(start, stop)`` into at most ``parts`` nearly equal ranges, none of them empty."""
    parts = max(1, min(parts, stop - start))
    cuts = [start + (stop - start) * part // parts for part in range(parts + 1)]
    return [(low, high) for low, high in pairwise(cuts) if low < high]


def parallel_map(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    threads: int,
    *,
    progress: Callable[[float], object] | None = None,
    cancel: threading.Event | None = None,
) -> list[Result]:
    """``[work(item) for item in items]``, handed out in order to whichever thread is free.

    The caller is one of the threads. After a failure or a cancel no new item starts, and the first
    error is raised once all threads have ended. ``progress`` gets the finished fraction, from any of the
    threads but one call at a time.
    """
    results: list[Any] = [None] * len(items)
    errors: list[BaseException] = []
    tickets, finished, reporting = count(), count(1), threading.Lock()

    def run() -> None:
        try:
            while not errors and (index := next(tickets)) < len(items):
                if cancel is not None and cancel.is_set():
                    raise Cancelled("cancelled")
                results[index] = work(items[index])
                if progress is not None:
                    with reporting:
                        progress(next(finished) / len(items))
        except BaseException as error:
            errors.append(error)

    helpers = []
    for _ in range(min(threads, len(items)) - 1):
        helper = threading.Thread(target=run, name="napari-maxtree", daemon=True)
        try:
            helper.start()
        except RuntimeError:  # the system has no more threads: those that run share the work
            break
        helpers.append(helper)
    run()
    for helper in helpers:
        helper.join()
    if errors:
        del errors[1:]
        raise errors.pop()  # popped, so that its traceback holds no cycle that keeps big arrays alive
    return results
