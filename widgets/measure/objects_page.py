"""Counts and measures the objects of the result, and keeps the numbers in step with it."""

import math
import threading
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Layer
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_maxtree import Cancelled
from napari_maxtree.objects.counting import Counter, Objects
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.widgets.base.geometry import shown_index
from napari_maxtree.widgets.controls.basic import button, row
from napari_maxtree.widgets.measure.counts import Counting, Inputs, Lit, counter_of
from napari_maxtree.widgets.measure.labelled import LabelledTable
from napari_maxtree.widgets.measure.objects_form import ObjectsForm
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.scan_layer import Part
from napari_maxtree.widgets.tables.tab import OtherFrames, Report

_MOST_FOLLOWED = 1 << 26  # voxels: a larger count takes so long that it waits for Update
_PAUSE_SECONDS = 0.15  # for the picture to come first, and the next key press


class ObjectsPage(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, session = context, context.session
        self._shown: Counting | None = None
        self._asked: Counting | None = None  # what is under way, was cancelled or has failed
        self._chosen: Measuring | None = None  # its values, where the data chose them
        self._awaited = False  # the button was pressed while a task was still choosing
        self._is_dragged_away = False  # the numbers are out of date until a drag ends
        self._counter: list[tuple[object, Counter]] = []  # the latest, with the inputs of its result
        self._editions: WeakKeyDictionary[Layer, int] = WeakKeyDictionary()
        self.worker = context.worker(self)
        self.form, self.output = ObjectsForm(context), LabelledTable(self, context, "Objects")
        self.tab = self.output.tab
        self.find = button(
            "Find objects",
            "Label, count and measure what the result shows. The numbers then follow the settings.",
            self._find,
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(row(self.find, self.output.alone, stretch=0))
        layout.addWidget(self.form)
        layout.addStretch(1)

        self.tab.update_asked.connect(self._find)
        self.tab.cleared.connect(self._forget)
        self.output.edited.connect(self._stop)
        context.changed.connect(self._follow)
        context.sources.listed.connect(self._follow)
        context.sources.edited.connect(self._on_edited)
        context.sources.moved.connect(self._place)
        session.events.dragging.connect(self._follow)
        context.subscriptions.listen(context.viewer.dims.events.point, self._follow)
        self._follow()

    def inputs(self) -> Inputs | None:
        """What a count would now depend on."""
        snapshot = self._context.snapshot()
        if snapshot is None:
            return None
        if (layer := self.form.intensity_layer()) is None:
            return Inputs(snapshot)
        part = Part(layer, shown_index(layer, self._context.viewer.dims.point), snapshot.scan.image.region)
        return Inputs(snapshot, Lit(part, self._editions.get(layer, 0)))

    def _on_edited(self, layer: Layer) -> None:
        self._editions[layer] = self._editions.get(layer, 0) + 1
        self._follow()

    def _find(self) -> None:
        self._context.session.say("")
        self._awaited = self.inputs() is None
        self._start(by_hand=True)

    def _follow(self, *_: object) -> None:
        if self._is_dragged_away and self._context.session.dragging:
            return  # each tick of λ comes by here
        self._is_dragged_away = False
        now, shown, asked = self.inputs(), self._shown, self._asked
        self.find.setEnabled(self._context.source is not None)
        if self._awaited and now is not None:
            return self._find()
        wanted = asked if self.worker.busy else None if self.output.is_edited else shown
        if asked is not None and asked.inputs.why_moved(now):
            self._stop()
            self._counter = []
        if shown is not None:
            moved = shown.inputs.why_moved(now)
            self.output.set_stale(shown.inputs.why_stale(now), misplaced=now is not None and bool(moved))
            self.form.show_chosen(None if self.tab.stale else self._chosen)
            self._is_dragged_away = bool(moved) and self._context.session.dragging
        if now is not None and wanted is not None and now.snapshot.layer is wanted.inputs.snapshot.layer:
            self._catch_up(now)

    def _catch_up(self, now: Inputs) -> None:
        if self._asked is not None and not self._asked.inputs.why_stale(now):
            return
        if self._shown is None:
            return self._start()
        shown = self._shown.inputs
        moved = bool(shown.why_moved(now))
        is_slow = math.prod(now.snapshot.scan.image.shape) > _MOST_FOLLOWED
        if not shown.why_stale(now) or is_slow or (moved and self._context.session.dragging):
            self._stop()
        else:
            self._start(pause=_PAUSE_SECONDS * moved)

    def _stop(self) -> None:
        self.worker.cancel()
        self._asked = None

    def _forget(self) -> None:
        self._stop()
        self._shown, self._counter = None, []
        self.form.show_chosen(None)

    def _start(self, by_hand: bool = False, pause: float = 0) -> None:
        if (inputs := self.inputs()) is None:
            return
        counting = self._asked = Counting(inputs)
        snapshot, kept, key = inputs.snapshot, self._counter, counting.inputs.snapshot.inputs_of("result")

        def work(_: object, cancel: threading.Event) -> tuple[Objects, Report, float | None]:
            if cancel.wait(pause):
                raise Cancelled("cancelled")
            if not kept or kept[0][0] != key:
                kept.clear()
                kept.append((key, counter_of(snapshot, None, cancel)))
            counter = kept[0][1]
            objects, report = counting.count(snapshot, counter, cancel)
            return objects, report, counter.splitter.deepest if counter.splitter else None

        # A drag of the neck's depth shows results on its way.
        interrupt = not self._context.session.dragging
        self.worker.submit(
            work, partial(self._finish, counting, by_hand), "Finding objects…", interrupt=interrupt
        )

    def _finish(self, counting: Counting, by_hand: bool, outcome: Any) -> None:
        objects, report, deepest = outcome
        source, snapshot = self._context.source, counting.inputs.snapshot
        if source is None or source.layer is not snapshot.layer:
            return
        self._shown, self._chosen = counting, objects.measuring
        layer = self.output.made.put(source.layer, "objects", objects.labels, source.geometry())
        others = OtherFrames(counting.origins.series, snapshot.frame, counting.report_at)
        self.output.present(layer, objects.labels, report, others)
        self.form.show_chosen(objects.measuring, deepest)
        if by_hand:
            layer.visible = True
            self.output.tables.raise_tab(self.tab)
        self._follow()

    def _place(self) -> None:
        """The scan has been moved, and its labels go with it."""
        source, layer, shown = self._context.source, self.output.layer, self._shown
        if source and shown and source.layer is shown.inputs.snapshot.layer and self.output.made.owns(layer):
            self.output.made.move(layer, source.geometry())
