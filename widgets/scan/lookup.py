"""What a page shows about the scan, worked out only while the page can be seen."""

import threading
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QWidget

from napari_maxtree.widgets.base.background import Worker
from napari_maxtree.widgets.scan.context import Context, Snapshot


class Lookup(QObject):
    """Runs ``work`` on a worker whenever ``key`` changes, and then ``done``, which gets None for no scan.

    It keeps quiet about a failure, which the build reports.
    """

    def __init__(
        self,
        page: QWidget,
        context: Context,
        key: Callable[[Snapshot], object],
        work: Callable[[Snapshot, threading.Event], Any],
        done: Callable[[Any], object],
    ) -> None:
        super().__init__(page)
        self._page, self._context = page, context
        self._key, self._work, self._done = key, work, done
        self._known: object = None
        self._worker = Worker(self)
        self._worker.failed.connect(self._forget)
        page.installEventFilter(self)
        context.changed.connect(self._follow)

    def eventFilter(self, target: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Show:
            self._follow()
        return False

    def _follow(self) -> None:
        now = self._context.snapshot()
        if self._context.builder.scan is None:
            self._forget()
        elif now is not None and (key := self._key(now)) != self._known:
            if self._page.isVisible():
                self._known = key
                self._worker.submit(lambda _, cancel: self._work(now, cancel), self._done)
            else:
                self._forget()

    def _forget(self) -> None:
        if self._known is not None:
            self._known = None
            self._worker.cancel()
            self._done(None)
