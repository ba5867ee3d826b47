"""Keeps one result of the pipeline in step with the scan and its recipe, in the background."""

import math
import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, Signal
from qtpy.QtWidgets import QWidget

from napari_maxtree import Cancelled
from napari_maxtree.widgets.base.background import Progress, Worker
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.snapshot import Snapshot

Computation = Callable[[Progress, threading.Event], Any]

MOST_THINNED = 1 << 25  # voxels: thinning more takes so long that a new filter or level waits for Update

_PATIENCE_SECONDS = 0.05  # for a quick result, which then shows in the same frame as its slider
_PAUSE_SECONDS = 0.2  # for the picture to come first, and the next key press


class _Inputs(NamedTuple):
    snapshot: Snapshot
    extras: Mapping[str, object]


class Follower(QObject):
    """Computes a ``step`` of the pipeline once `start` is called, and again whenever that is out of date.

    ``prepare`` runs on the GUI thread and returns the work for a worker, or None if there can be none now.
    ``extras`` gives what else the result depends on, each under the words that say it has changed.

    A change up to the step ``upstream`` puts the result over other voxels than it came from. Such a change
    is followed only once a drag has ended, and not at all in a scan of over ``most_voxels``. Later changes
    are followed live.
    """

    arrived = Signal(bool)  # a new `result`, and whether `start` asked for it
    status_changed = Signal()  # `stale` or `misplaced` may have changed

    def __init__(
        self,
        page: QObject,
        context: Context,
        step: str,
        prepare: Callable[[Snapshot], Computation | None],
        label: str = "",
        *,
        upstream: str = "scan",
        most_voxels: float = math.inf,
        extras: Callable[[], Mapping[str, object]] = dict,
    ) -> None:
        """With no ``label`` for the progress bar, a failure is kept quiet too."""
        super().__init__(page)
        self._context, self._session, self.step, self.upstream = context, context.session, step, upstream
        self._prepare, self._label, self._most_voxels, self._extras = prepare, label, most_voxels, extras
        self.result: Any = None
        self.stale, self.misplaced = "", False
        self._shown: _Inputs | None = None
        self._asked: _Inputs | None = None  # what is under way, was cancelled or has failed
        self._layer: Layer | None = None  # the one that `start` was called for
        self._is_started = self._follows_any_scan = self._waits_for_drag = False
        self.worker = context.worker(page) if label else Worker(page)
        self.worker.changed.connect(self._on_worker)
        context.changed.connect(self.follow)
        self._session.events.dragging.connect(self.follow)

    @property
    def snapshot(self) -> Snapshot:
        """What `result` was made from."""
        assert self._shown is not None
        return self._shown.snapshot

    def start(self) -> None:
        """For the current scan. While a task is still choosing its recipe, it waits for that."""
        if source := self._context.source:
            self._session.say("")
            self._stop()
            self._layer, self._is_started, self._waits_for_drag = source.layer, True, False
            self.follow()

    def follow_any_scan(self, wanted: bool) -> None:
        """Follow whichever scan is current, with no need of `start`; or else forget the result."""
        self._follows_any_scan = wanted
        self.follow() if wanted else self.forget()

    def forget(self) -> None:
        self.result, self._shown, self._layer, self._is_started = None, None, None, False
        self._stop()
        self._update_status()

    def follow(self, *_: object) -> None:
        """Recompute if out of date. Call this when one of the ``extras`` may have changed."""
        is_idle = self._layer is None and not self._follows_any_scan
        if is_idle or (self._waits_for_drag and self._session.dragging):
            return  # each tick of λ comes by here
        if self._asked is not None and self._has_moved(self._asked):
            self._stop()
        if (now := self._context.snapshot()) is not None:
            if self._follows_any_scan or now.layer is self._layer:
                self._catch_up(now)
            else:
                self._is_started = False
        self._update_status()

    def _catch_up(self, now: Snapshot) -> None:
        shown = self._shown
        if self._asked is not None and not self._why_stale(self._asked):
            return
        if self._is_started or (shown is None and self._follows_any_scan):
            return self._submit(now, pause=0)
        if shown is None or not self._why_stale(shown):
            return self._stop()
        if self._follows_any_scan or not self._has_moved(shown):
            return self._submit(now, pause=0)
        if self._session.dragging or math.prod(now.scan.image.shape) > self._most_voxels:
            return self._stop()
        self._submit(now, _PAUSE_SECONDS)

    def _submit(self, now: Snapshot, pause: float) -> None:
        if (work := self._prepare(now)) is None:
            return self._stop()

        def after_pause(progress: Progress, cancel: threading.Event) -> object:
            if cancel.wait(pause):
                raise Cancelled("cancelled")
            return work(progress, cancel)

        self._asked = inputs = _Inputs(now.detached(), self._extras())
        # A drag shows results on its way.
        self.worker.submit(
            after_pause, partial(self._finish, inputs), self._label, interrupt=not self._session.dragging
        )
        if self._label and self._follows_any_scan and self._shown and not self._has_moved(self._shown):
            self.worker.expect_within(_PATIENCE_SECONDS)

    def _finish(self, inputs: _Inputs, result: object) -> None:
        was_started, self._is_started = self._is_started, False
        self.result, self._shown, self.stale, self.misplaced = result, inputs, "", False
        self.arrived.emit(was_started)
        self._update_status()

    def _stop(self) -> None:
        asked, self._asked = self._asked, None
        if asked is not None:
            self.worker.cancel()

    def _on_worker(self) -> None:
        if self._asked is not None and not self.worker.busy:  # perhaps it has failed, or was cancelled
            self._is_started = False
            self._update_status()

    def _update_status(self) -> None:
        shown = self._shown
        self.misplaced = shown is not None and self._context.source is not None and self._has_moved(shown)
        self._waits_for_drag = self.misplaced and self._session.dragging and not self._follows_any_scan
        # A warning at each tick of a slider would hide the numbers that it is moved for.
        is_catching_up = self.worker.busy and not self.misplaced
        self.stale = "" if shown is None or is_catching_up else self._why_stale(shown)
        self.status_changed.emit()

    def _has_moved(self, inputs: _Inputs) -> bool:
        return bool(self._context.why_stale(inputs.snapshot, self.upstream))

    def _why_stale(self, inputs: _Inputs) -> str:
        changed = (words for words, value in self._extras().items() if value != inputs.extras.get(words))
        return self._context.why_stale(inputs.snapshot, self.step) or next(changed, "")


class PageFollower(Follower):
    """Follows any scan while its page can be seen, and calls ``show`` with each result, or with None."""

    def __init__(
        self,
        page: QWidget,
        context: Context,
        step: str,
        work: Callable[[Snapshot, threading.Event], Any],
        show: Callable[[Any], object],
    ) -> None:
        super().__init__(page, context, step, lambda now: lambda _, cancel: work(now, cancel))
        self._show, self._on_show = show, None
        self.status_changed.connect(self._present)
        page.installEventFilter(self)

    def eventFilter(self, target: QObject, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.Show, QEvent.Type.Hide):
            self._follows_any_scan = event.type() == QEvent.Type.Show
            self.follow()
        return False

    def _present(self) -> None:
        result = None if self.misplaced or self._context.source is None else self.result
        if result is not self._on_show:
            self._on_show = result
            self._show(result)
