"""Keeps the centrelines in step with the result, its level and the pruning length."""

import math
import threading
from functools import partial

from qtpy.QtCore import QObject, Signal

from napari_maxtree import Cancelled
from napari_maxtree.widgets.base.background import Progress
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.vessels.masks import Masking
from napari_maxtree.widgets.vessels.work import PRUNED, Found, Search

_MOST_FOLLOWED = 1 << 25  # voxels: thinning more takes so long that it waits for Update
_PAUSE_SECONDS = 0.3  # for the picture to come first, and the next key press


class Finder(QObject):
    arrived = Signal(bool)  # another `found`, and whether it was asked for by hand
    judged = Signal()  # `stale` or `misplaced` may be others

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._session = context, context.session
        self.found: Found | None = None
        self.stale = ""
        self.misplaced = False  # the lines would lie over other voxels than they came from
        self._asked: Search | None = None  # what is under way, was cancelled or has failed
        self._awaited = False  # the button was pressed while a task was still choosing
        self._waits_for_drag = False
        self.worker = context.worker(self)
        self.worker.changed.connect(self._on_worker)
        context.changed.connect(self._follow)
        context.sources.moved.connect(self._follow)
        self._session.events.dragging.connect(self._follow)

    def find(self) -> None:
        self._session.say("")
        now = Masking.now(self._context)
        self._awaited = now is None and self._context.source is not None
        if now is not None:
            self._start(now, by_hand=True)

    def forget(self) -> None:
        self.found, self.stale, self.misplaced = None, "", False
        self._stop()

    def _follow(self, *_: object) -> None:
        is_idle = self.found is None and self._asked is None and not self._awaited
        if is_idle or (self._waits_for_drag and self._session.dragging):
            return  # each tick of λ comes by here
        now, asked = Masking.now(self._context), self._asked
        if self._awaited and now is not None:
            return self.find()
        wanted = asked if self.worker.busy else self.found and self.found.search
        if asked is not None and asked.masking.why_stale(now):
            self._stop()
        if now is not None and wanted is not None and now.snapshot.layer is wanted.masking.snapshot.layer:
            self._catch_up(now)
        self._judge(now)

    def _catch_up(self, now: Masking) -> None:
        if self._asked is not None and not self._asked.why_stale(now):
            return
        if self.found is None:
            return self._start(now, by_hand=True)
        why = self.found.search.why_stale(now)
        is_slow = math.prod(now.snapshot.scan.image.shape) > _MOST_FOLLOWED
        if not why or (why != PRUNED and (is_slow or self._session.dragging)):
            self._stop()
        else:
            self._start(now, by_hand=False)

    def _judge(self, now: Masking | None) -> None:
        why = self.found.search.why_stale(now) if self.found else ""
        self.misplaced = why not in ("", PRUNED) and self._context.sources.active
        self._waits_for_drag = self.misplaced and self._session.dragging
        # A banner for each tick of the pruning slider would hide the totals that it is moved for.
        self.stale = "" if why == PRUNED and self.worker.busy else why
        self.judged.emit()

    def _on_worker(self) -> None:
        if self.found is not None and not self.worker.busy:  # perhaps it was cancelled
            self._judge(Masking.now(self._context))

    def _stop(self) -> None:
        asked, self._asked = self._asked, None
        if asked is not None:
            self.worker.cancel()

    def _start(self, now: Masking, by_hand: bool) -> None:
        search = self._asked = Search(now)
        found = self.found
        thinned = found.tracing if found and not found.search.masking.why_stale(now) else None

        def work(progress: Progress, cancel: threading.Event) -> Found:
            if thinned is not None:
                return search.found(search.prune_again(thinned, cancel))
            if cancel.wait(0 if by_hand else _PAUSE_SECONDS):
                raise Cancelled("cancelled")
            return search.found(search.trace(now.snapshot, progress, cancel))

        label = "Finding centrelines…" if thinned is None else "Pruning…"
        # A drag of the pruning length shows results on its way.
        self.worker.submit(work, partial(self._finish, by_hand), label, interrupt=not self._session.dragging)

    def _finish(self, by_hand: bool, found: Found) -> None:
        self.found, self.stale, self.misplaced = found, "", False
        self.arrived.emit(by_hand)
        self._follow()
