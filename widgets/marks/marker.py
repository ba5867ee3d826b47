"""Turns gestures into marks, and follows what the marks do."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_maxtree.prepare.region import Region
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.separation.marks import Mark
from napari_maxtree.session.built import Pin
from napari_maxtree.session.marking import (
    Entry,
    MarkEffects,
    entries_of,
    mark_at,
    territory_of,
    with_mark,
    without,
)
from napari_maxtree.widgets.marks.pointer import Gesture
from napari_maxtree.widgets.scan.context import Context

_SURVEYING = "Finding where structures touch…"


class Marker(QObject):
    changed = Signal()  # `entries` or `effects`

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._session = context, context.session
        self.entries: list[Entry] = []  # of the frame on show
        self.effects: MarkEffects | None = None  # None until it is known for these entries
        self._asked: tuple[object, ...] = ()
        self._gestures: deque[Gesture] = deque()  # a worker keeps only the latest, and no click may be lost
        self._just_marked = self._shows_removed = False
        self._aiming, self._parting, self._making, self._extracting = (context.worker(self) for _ in range(4))
        self._aiming.changed.connect(self._aim)
        context.changed.connect(self._follow)
        self._session.events.built.connect(self._follow)

    def mark(self, gesture: Gesture) -> None:
        self._gestures.append(gesture)
        self._aim()

    def delete(self, *entries: Entry) -> None:
        self._take(without(self._session.recipe, *(entry.mark for entry in entries)))

    def edit(self, **changes: Any) -> None:
        self._session.change(separation=replace(self._session.recipe.separation, strict=False, **changes))

    def precompute(self) -> None:
        """Precompute the separation while the user looks for a place to click."""
        scan, built = self._context.builder.scan, self._session.built
        if (
            scan
            and built
            and not self._making.busy
            and not scan.pipeline().has("parting", self._session.recipe)
        ):
            self._making.submit(
                partial(scan.pipeline().parting, self._session.recipe), lambda _: None, _SURVEYING
            )

    def use_as_region(self) -> None:
        if effects := self.effects:
            self._extracting.enqueue(lambda *_: effects.region(), partial(self._take_region, effects))

    def extract(self, entry: Entry | None) -> None:
        """Add a Labels layer of what one mark owns, or of all that the marks keep."""
        if now := self._context.snapshot():
            self.add_labels(
                entry.name if entry else "kept",
                lambda it: territory_of(now.pipeline(), now.recipe, entry, it),
            )
        else:
            self._session.say("The filter is still being chosen. Try again in a moment.")

    def add_labels(self, name: str, make: Callable[[threading.Event], np.ndarray]) -> None:
        """Add a layer as of now, whatever changes meanwhile. It is not selected, so clicks go on working."""
        if (source := self._context.source) is None:
            return
        viewer, options = self._context.viewer, source.geometry()
        options["metadata"] |= {"derived_from": source.layer.name}

        def add(mask: np.ndarray) -> None:
            selected = viewer.layers.selection.active
            viewer.add_labels(mask, name=f"{source.layer.name} {name}", **options)
            viewer.layers.selection.active = selected

        self._extracting.enqueue(lambda _, cancel: make(cancel), add, "Extracting…")

    def _aim(self) -> None:
        if self._gestures and not self._aiming.busy:
            gesture = self._gestures.popleft()
            recipe = self._session.recipe.for_frame(gesture.built.frame)
            self._aiming.submit(
                lambda *_: mark_at(gesture.built, recipe, gesture.voxels(), bool(gesture.keep)),
                partial(self._place, gesture),
            )

    def _place(self, gesture: Gesture, mark: Mark | Pin | None) -> None:
        session = self._session
        if gesture.scan is not self._context.builder.scan:
            return
        if mark is None:
            hint = ' To bring something back, tick "Show what is gone".'
            needs_hint = gesture.keep and not session.show_removed
            return session.say("There is nothing to mark there." + (hint if needs_hint else ""))
        self._just_marked = True
        self._take(with_mark(session.recipe, mark))
        if isinstance(mark, Pin):
            session.say("The filter rejects this structure. It now stays, whatever λ is.")

    def _take(self, recipe: Recipe) -> None:
        self._session.change(pins=recipe.pins, separation=recipe.separation)

    def _follow(self) -> None:
        scan, built = self._context.builder.scan, self._session.built
        recipe = self._session.recipe.for_frame(scan.image.index) if scan else Recipe()
        asked = scan, built, recipe.pins, recipe.separation
        if asked == self._asked:
            return
        if asked[:2] != self._asked[:2]:
            self._making.cancel()
        self._asked, self.entries, self.effects = asked, entries_of(recipe), None
        self._parting.cancel()
        if scan and built and self.entries:
            pipeline = scan.pipeline()
            is_slow = (
                recipe.separation.marks and not pipeline.has("parting", recipe) and not self._making.busy
            )
            work = partial(MarkEffects.of, pipeline, built, recipe)
            self._parting.submit(work, self._on_effects, _SURVEYING if is_slow else "")
        else:
            self._auto_show_removed(False)
        self.changed.emit()

    def _on_effects(self, effects: MarkEffects) -> None:
        self.effects = effects
        if self._just_marked or not effects.is_surprising:
            self._auto_show_removed(effects.is_surprising)
        self._just_marked = False
        self.changed.emit()

    def _auto_show_removed(self, needed: bool) -> None:
        """Show the removed part for now, if a click has left nothing to put the next mark on."""
        session = self._session
        if needed and not session.show_removed:
            self._shows_removed = session.show_removed = True
            session.say(
                "That took nearly everything, so what is gone is shown in magenta. Click on, or undo."
            )
        elif self._shows_removed and not needed:
            self._shows_removed = session.show_removed = False

    def _take_region(self, effects: MarkEffects, region: Region) -> None:
        """Set the region and delete the marks, since the Remove marks would lie outside it."""
        if effects is self.effects:
            rest = without(self._session.recipe, *effects.recipe.separation.marks)
            self._session.change(region=region, separation=rest.separation)
            self._session.say("What the marks left is now the region. Undo brings the marks back.")
        else:
            self._session.say("The region was not made: the marks or the tree have changed. Ask again.")
