"""Work that runs off the GUI thread and reports back on it."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, TypeVar

from qtpy.QtCore import QCoreApplication, QObject, Qt, QTimer, Signal

from napari_maxtree import Cancelled
from napari_maxtree.base.errors import USER_ERRORS

Result = TypeVar("Result")
Progress = Callable[[float], object]


@dataclass
class _Request:
    work: Callable[[Progress, threading.Event], Any]
    done: Callable[[Any], object]
    label: str
    cancel: threading.Event = field(default_factory=threading.Event)
    ended: threading.Event = field(default_factory=threading.Event)
    fraction: float | None = None
    outcome: Callable[[], object] | None = None  # the callback that is still to be made


class Worker(QObject):
    """Runs one request at a time on a thread. Of those submitted, only the latest waits its turn.

    Once the worker is cancelled or its parent destroyed, nothing more is called back.
    """

    changed = Signal()  # `busy` or `label`
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._requests: list[_Request] = []  # the one that runs, then those that wait
        # Never a partial or a lambda: the garbage collector may empty one before Qt calls it, which crashes.
        self.destroyed.connect(_relay().abandon_orphans)
        _relay().quitting.connect(self.cancel)

    @property
    def busy(self) -> bool:
        """Whether a result is still to come."""
        return bool(self._requests) and not self._requests[-1].cancel.is_set()

    @property
    def label(self) -> str:
        """What the next request to be delivered does."""
        return next((each.label for each in self._requests if not each.cancel.is_set()), "")

    @property
    def fraction(self) -> float | None:
        """How far that request has come, if it has said."""
        return next((each.fraction for each in self._requests if not each.cancel.is_set()), None)

    def submit(
        self,
        work: Callable[[Progress, threading.Event], Result],
        done: Callable[[Result], object],
        label: str = "",
        *,
        interrupt: bool = True,
    ) -> None:
        """Run ``work(progress, cancel)`` on a thread, then ``done(result)`` on the GUI thread.

        A request that is running is cancelled, or with ``interrupt=False`` finished and delivered first.
        """
        if interrupt and self._requests:
            self._requests[0].cancel.set()
        del self._requests[1:]
        self.enqueue(work, done, label)

    def enqueue(
        self,
        work: Callable[[Progress, threading.Event], Result],
        done: Callable[[Result], object],
        label: str = "",
    ) -> None:
        """As `submit`, but after all earlier requests: for opening and saving, where none may be skipped."""
        self._requests.append(_Request(work, done, label))
        if len(self._requests) == 1:
            self._start()
        self.changed.emit()

    def cancel(self) -> None:
        """Ask the running request to stop, and drop its result and the requests that wait."""
        _abandon(self._requests)
        self.changed.emit()

    def expect_within(self, seconds: float) -> None:
        """If the latest request has started, let it finish before the next repaint, should it be that quick.

        PyQt holds the interpreter lock for the whole of a repaint, which would make the thread wait.
        """
        if len(self._requests) == 1:
            _relay().posted.emit(partial(self._finish, self._requests[0], seconds))

    def _start(self) -> None:
        _relay().running.add(self)
        # Not a daemon: a file that is being written when the window closes is finished or cleared away.
        threading.Thread(target=self._run, args=(self._requests[0],), name="napari-maxtree worker").start()

    def _run(self, request: _Request) -> None:
        try:
            result = request.work(partial(setattr, request, "fraction"), request.cancel)
            request.outcome = partial(request.done, result)
        except (Cancelled, *USER_ERRORS) as error:
            request.outcome = partial(self._fail, str(error) or type(error).__name__)
        except Exception as error:  # a fault of ours, which keeps its traceback
            request.outcome = partial(_raise, error)
        request.ended.set()
        _relay().posted.emit(partial(self._finish, request))

    def _fail(self, message: str) -> None:
        self.failed.emit(message)

    def _finish(self, request: _Request, patience: float = 0) -> None:
        if not request.ended.wait(patience) or request.outcome is None:
            return
        outcome, request.outcome = request.outcome, None
        try:
            if not request.cancel.is_set() and is_alive(self):
                outcome()
        finally:
            del self._requests[0]  # only now, so that the next request cannot run beside this one's `done`
            if self._requests:
                self._start()
            else:
                _relay().running.discard(self)
            if is_alive(self):
                self.changed.emit()


def single_shot_timer(parent: QObject, action: Callable[[], object]) -> QTimer:
    """A timer that calls ``action`` once after each ``start``."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer


def is_alive(thing: QObject) -> bool:
    """Whether Qt has not yet destroyed the object."""
    try:
        thing.objectName()
    except RuntimeError:
        return False
    return True


def _abandon(requests: list[_Request]) -> None:
    del requests[1:]
    for request in requests:
        request.cancel.set()


def _raise(error: Exception) -> None:
    raise error


class _Relay(QObject):
    """Carries calls to the GUI thread. It outlives the workers, so a thread never signals a dead object."""

    posted = Signal(object)
    quitting = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.running: set[Worker] = set()
        self.posted.connect(self._call, Qt.ConnectionType.QueuedConnection)
        QCoreApplication.instance().aboutToQuit.connect(self.quitting)

    def abandon_orphans(self) -> None:
        for worker in list(self.running):
            if not is_alive(worker):
                _abandon(worker._requests)

    def _call(self, function: Callable[[], object]) -> None:
        function()


_relay = cache(_Relay)
