"""Turns what napari's tools paint on the mask's layer into corrections of the recipe."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_maxtree.mask.corrections import Correction
from napari_maxtree.repair.margins import margin_steps, with_margin
from napari_maxtree.repair.vessels import Box
from napari_maxtree.session.correcting import with_corrections
from napari_maxtree.widgets.base.napari_private import WatchedLabels
from napari_maxtree.widgets.mask.overlay import MaskOverlay
from napari_maxtree.widgets.scan.context import Context

TOO_LARGE = "A mask cannot be corrected on a layer that is loaded only in part."


class Brush(QObject):
    """A stroke keeps all that it covered, not only what changed, so that it holds at any other level."""

    changed = Signal()  # the layer, its mode or its selected label

    @classmethod
    def of(cls, context: Context) -> "Brush":
        return context.findChild(cls) or cls(context)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._session, self._overlay = context, context.session, MaskOverlay.of(context)
        self.layer: WatchedLabels | None = None
        self.limit: float | None = None  # the grey level that paint must pass
        self.only_names = False  # it adds nothing to the mask
        self._dabs: list[tuple[Box, np.ndarray, int]] = []
        output = self._overlay.output
        for signal in (
            self._overlay.shown,
            self._overlay.switched,
            output.taken,
            output.edited,
            output.deleted,
        ):
            signal.connect(self._follow)
        context.sources.switched.connect(self._on_switched)

    def take_up(self, mode: str) -> None:
        """Select the mask's layer, with one of napari's modes."""
        if self.layer is None:
            self._overlay.restore()
        if self.layer is not None and (mode == "pan_zoom" or self.layer.editable):
            if mode != "pan_zoom":
                self._context.viewer.layers.selection.active, self.layer.visible = self.layer, True
            self.layer.mode = mode

    def _on_switched(self) -> None:
        self.limit = None
        self._follow()

    def _follow(self, *_: object) -> None:
        before, layer, source = self.layer, self._overlay.layer, self._context.source
        if layer is not None and layer.editable != (is_whole := source is not None and source.region is None):
            layer.editable = is_whole
        if layer is before:
            return
        self.layer, self._dabs = layer, []
        if before is not None:
            before.on_dab = before.on_history = None
            before.editable = True
            before.mouse_drag_callbacks.remove(self._on_press)
            before.events.disconnect(self)
        if layer is not None:
            layer.on_dab, layer.on_history = self._dab, self._step_history
            layer.mouse_drag_callbacks.insert(0, self._on_press)
            layer.events.paint.connect(self._commit)
            layer.events.mode.connect(self._announce)
            layer.events.selected_label.connect(self._announce)
        self.changed.emit()

    def _announce(self, _: object) -> None:
        self.changed.emit()

    def _step_history(self, is_back: bool) -> None:
        self._session.undo() if is_back else self._session.redo()

    def _on_press(self, layer: WatchedLabels, event: Any) -> Iterator[None]:
        self._dabs = []  # of a stroke that changed nothing, or was given up
        yield

    def _dab(self, box: Box, where: np.ndarray, label: int) -> np.ndarray:
        view, layer = self._overlay.view, self.layer
        if view is None or layer is None or not layer.editable:
            return np.zeros_like(where)
        if label and view.inside is not None:
            where = where & view.inside[box]
        if label and self.limit is not None and not self.only_names:
            is_dark = self._session.recipe.mask_is_dark
            where = where & (view.image[box] < self.limit if is_dark else view.image[box] > self.limit)
        if not label and layer.mode == "fill":
            self._dabs.append((*self._with_margin(box, where, layer.data), label))
        elif where.any():
            self._dabs.append((box, where.copy(), label))
        return where & (layer.data[box] != 0) if label and self.only_names else where

    def _with_margin(self, box: Box, where: np.ndarray, labels: np.ndarray) -> tuple[Box, np.ndarray]:
        """A bucket takes just the mask's voxels, which would come back as a shell at a lower level."""
        spacing = self._overlay.follower.snapshot.scan.spacing
        margins = [
            0 if size == 1 else steps for size, steps in zip(where.shape, margin_steps(spacing), strict=True)
        ]
        wider = tuple(
            slice(max(side.start - by, 0), min(side.stop + by, size))
            for side, by, size in zip(box, margins, labels.shape, strict=True)
        )
        return wider, with_margin(_gathered([(box, where)], wider), labels[wider] != 0, spacing)

    def _commit(self, _: object) -> None:
        dabs, self._dabs, corrections = self._dabs, [], []
        if self._overlay.view is None:
            return
        for label, group in groupby(dabs, key=lambda dab: dab[2]):
            parts = [(box, where) for box, where, _ in group]
            sides = zip(*(box for box, _ in parts), strict=True)
            whole = tuple(slice(min(it.start for it in axis), max(it.stop for it in axis)) for axis in sides)
            kind = "erase" if not label else "name" if self.only_names else "paint"
            corrections.append(Correction.of(kind, label, _gathered(parts, whole), whole))
        recipe = with_corrections(self._session.recipe, corrections, self._overlay.follower.snapshot.frame)
        self._session.change(corrections=recipe.corrections)


def _gathered(parts: list[tuple[Box, np.ndarray]], whole: Box) -> np.ndarray:
    voxels = np.zeros([side.stop - side.start for side in whole], bool)
    for box, where in parts:
        sides = zip(box, whole, strict=True)
        voxels[tuple(slice(side.start - outer.start, side.stop - outer.start) for side, outer in sides)] |= (
            where
        )
    return voxels
