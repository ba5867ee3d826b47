"""Runs work on several threads, with progress and cancelling."""

import operator
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import count, pairwise
from queue import SimpleQueue
from typing import Any, TypeVar

from napari_maxtree.kernels.limits import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_default: ContextVar[int | None] = ContextVar("threads", default=None)

_Inbox = SimpleQueue[tuple[Callable[[], None], SimpleQueue[None]]]  # of jobs, each with where to say it ended
_MOST_IDLE = os.cpu_count() or 1
_idle: list[_Inbox] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # a child has none of these threads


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

    ended: SimpleQueue[None] = SimpleQueue()
    helpers = 0
    with suppress(RuntimeError):  # the system has no more threads: those that run share the work
        for _ in range(min(threads, len(items)) - 1):
            _idle_helper().put((run, ended))
            helpers += 1
    run()
    for _ in range(helpers):
        ended.get()
    if errors:
        del errors[1:]
        raise errors.pop()  # popped, so that its traceback holds no cycle that keeps big arrays alive
    return results


def _idle_helper() -> _Inbox:
    with suppress(IndexError):
        return _idle.pop()
    inbox: _Inbox = SimpleQueue()
    threading.Thread(target=_help, args=(inbox,), name="napari-maxtree", daemon=True).start()
    return inbox


def _help(inbox: _Inbox) -> None:
    """Run jobs, and wait for the next: to start a thread takes as long as a small job does."""
    stays = True
    while stays:
        run, ended = inbox.get()
        run()
        del run  # which holds the caller's arrays
        if stays := len(_idle) < _MOST_IDLE:
            _idle.append(inbox)
        ended.put(None)
