"""Highlights the inspected structure, or everything that one mark owns."""

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_maxtree.session.built import Voxel
from napari_maxtree.session.marking import Entry
from napari_maxtree.session.picking import Pick
from napari_maxtree.session.pictures import Picture
from napari_maxtree.widgets.marks.marker import Marker
from napari_maxtree.widgets.marks.pointer import Gesture
from napari_maxtree.widgets.scan.context import Context


class Highlight(QObject):
    highlighted = Signal(object)  # the picked structure's measures, or None
    selected = Signal()  # `entry` has changed

    def __init__(self, context: Context, marker: Marker) -> None:
        super().__init__(context)
        self._context, self._session, self._marker = context, context.session, marker
        self.entry: Entry | None = None
        self._said = ""
        self._asked_about: Voxel | None = None  # while the marks' outcome is still to come
        self._aiming, self._painting = context.worker(self), context.worker(self)
        self._session.events.pick.connect(self._on_pick)
        self._session.events.built.connect(self._highlight)
        marker.changed.connect(self._on_marks)

    def inspect(self, gesture: Gesture) -> None:
        built, settings, pins = gesture.built, self._session.settings, self._session.pins

        def find(*_: object) -> Pick | None:
            voxels, kept, rule = gesture.voxels(), None, settings.rule
            if voxels and gesture.picker.shown is not None and not settings.residue:
                selection, rule = built.select(settings, pins)
                kept = built.tree.kept(selection, rule=rule)
            return Pick.at(built, voxels[0], kept, rule) if voxels else None

        self._aiming.submit(find, self._take_pick)

    def ask(self, gesture: Gesture) -> None:
        if self._marker.entries:
            self._aiming.submit(
                lambda *_: gesture.voxels(),
                lambda voxels: self.show_owner(voxels[0]) if voxels else self.deselect(),
            )

    def show_owner(self, voxel: Voxel) -> None:
        def show(answer: tuple[Entry | None, str]) -> None:
            if effects is self._marker.effects:
                self.select(answer[0])
                self._said = answer[1]
                self._session.say(self._said)
                self._context.show_page("Marks")

        effects = self._marker.effects
        self._asked_about = None if effects else voxel
        if effects:
            self._aiming.submit(lambda *_: (effects.owner_at(voxel), effects.describe_owner(voxel)), show)

    def select(self, entry: Entry | None) -> None:
        if self._session.message == self._said:
            self._session.say("")
        if entry != self.entry:
            self.entry = entry
            if entry:
                self._session.pick = None
            self._highlight()
            self.selected.emit()

    def deselect(self) -> None:
        self._session.pick = None
        self.select(None)

    def extract(self) -> None:
        """Add the picked structure as a Labels layer."""
        if pick := self._session.pick:
            self._marker.add_labels("structure", lambda _: pick.mask())
            self._session.pick = None

    def _take_pick(self, pick: Pick | None) -> None:
        self.select(None)
        self._session.pick = pick if pick and pick.built is self._session.built else None

    def _on_pick(self) -> None:
        if self._session.pick:
            self.select(None)
        self._highlight()

    def _on_marks(self) -> None:
        voxel, self._asked_about = self._asked_about, None
        if voxel and self._marker.effects:
            self.show_owner(voxel)
        if self.entry and self.entry not in self._marker.entries:
            self.select(None)
        elif self.entry and (self._marker.effects or not self._session.built):
            self._highlight()

    def _highlight(self) -> None:
        pick, entry, effects = self._session.pick, self.entry, self._marker.effects

        def examine(*_: object) -> tuple[np.ndarray | None, dict[str, float] | None]:
            if pick:
                return pick.mask(), pick.measures()
            return effects.territory(entry) if effects and entry else None, None

        # Through the worker even for nothing: a layer must not go while napari is removing others.
        self._painting.submit(examine, lambda result: self._show(*result))

    def _show(self, mask: np.ndarray | None, measures: dict[str, float] | None) -> None:
        self._context.outputs.show("picked", None if mask is None else Picture(mask, (0, 1)))
        self.highlighted.emit(measures)
