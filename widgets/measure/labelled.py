"""A table of objects, tied to the layer of their labels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Labels, Layer
from qtpy.QtCore import QObject, Signal

from napari_maxtree.base.series import FrameIndex
from napari_maxtree.widgets.base.subscriptions import Subscriptions
from napari_maxtree.widgets.base.viewer_parts import camera, world_per_unit
from napari_maxtree.widgets.controls.basic import tip
from napari_maxtree.widgets.scan.clicks import ends_as_click
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.derived_layer import MadeLayers
from napari_maxtree.widgets.tables.dock import Tables
from napari_maxtree.widgets.tables.tab import OtherFrames, Report

EDITED = "the labels have been edited (Tools > Measure labels measures them as they are)"


class LabelledTable(QObject):
    """A row leads to its object, and a click on an object to its row. The table goes with its layer."""

    edited = Signal()  # the labels, by the user

    def __init__(self, page: QObject, context: Context, title: str) -> None:
        super().__init__(page)
        self._viewer, self.tables = context.viewer, Tables.of(context)
        self.tab, self.made = self.tables.add(title), MadeLayers(context.viewer)
        self.layer: Layer | None = None
        self.is_edited = False
        self._labels: np.ndarray | None = None
        self._leading: FrameIndex = ()
        self._hidden = False
        self.alone = CheckBox(
            text="Show only selected", tooltip=tip("Hide all objects but the selected row's.")
        )
        self._ties = context.subscriptions.enter_context(Subscriptions())  # to the layer
        self.alone.changed.connect(self._isolate)
        self.tab.chosen.connect(self._go_to)
        self.tab.cleared.connect(self._let_go)
        context.subscriptions.listen(context.viewer.layers.events.removed, self._on_removed)
        context.subscriptions.on_press(context.viewer, self._on_press)

    def present(
        self,
        layer: Layer,
        labels: np.ndarray,
        report: Report,
        others: OtherFrames | None = None,
        leading: FrameIndex = (),
    ) -> None:
        """``labels`` are what the layer holds at the index ``leading``."""
        if layer is not self.layer:
            self._hidden = False
            self._ties.close()
            if isinstance(layer, Labels):
                self._ties.listen(layer.events.selected_label, self._mark)
                self._ties.listen(layer.events.paint, self._on_edit)
            self._ties.listen(layer.events.data, self._on_edit)
        self.layer, self._labels, self._leading, self.is_edited = layer, labels, leading, False
        self.tab.present(report, layer.name, others)
        self.set_stale("")
        self._isolate()

    def set_stale(self, why: str, misplaced: bool = False) -> None:
        """Labels of ours are hidden while they are ``misplaced``: over other voxels than they came from."""
        self.tab.set_stale(why or EDITED * self.is_edited)
        layer = self.layer
        if layer is not None and misplaced and self.made.owns(layer) and layer.visible:
            self._hidden, layer.visible = True, False
        elif layer is not None and not misplaced and self._hidden:
            self._hidden, layer.visible = False, True

    def _let_go(self) -> None:
        self._ties.close()
        self.layer, self._labels, self._hidden, self.is_edited = None, None, False, False

    def _on_removed(self, event: Any) -> None:
        if event.value is self.layer and not self.made.is_writing:
            self.tab.clear()

    def _on_edit(self, _: object) -> None:
        if not self.made.is_writing:
            self.is_edited = True
            self.tab.set_stale(self.tab.stale or EDITED)
            self.edited.emit()

    def _isolate(self) -> None:
        if isinstance(self.layer, Labels):
            self.layer.show_selected_label = self.alone.value

    def _mark(self, *_: object) -> None:
        if self.tab.report is not None and isinstance(self.layer, Labels):
            rows = np.flatnonzero(self.tab.report.table["label"] == self.layer.selected_label)
            self.tab.mark(int(rows[0]) if len(rows) else None)

    def _on_press(self, viewer: Viewer, event: Any) -> Iterator[None]:
        if not (yield from ends_as_click(event)):
            return
        layer, active = self.layer, viewer.layers.selection.active
        is_looking = active is None or active.mode == "pan_zoom"
        if isinstance(layer, Labels) and layer.visible and is_looking and not self.tab.stale:
            position = np.array(event.position)
            position[-layer.ndim :] /= world_per_unit(viewer, layer)
            found = layer.get_value(
                position, view_direction=event.view_direction, dims_displayed=event.dims_displayed, world=True
            )
            if label := found[1] if isinstance(found, tuple) else found:  # a pyramid names its level first
                layer.selected_label = int(label)
                self._mark()

    def _go_to(self, index: int) -> None:
        """Select an object in its layer, and bring the slice and the camera to it."""
        layer, labels, report, dims = self.layer, self._labels, self.tab.report, self._viewer.dims
        if layer is None or labels is None or report is None:
            return
        label, box = int(report.table["label"][index]), report.table.box(index)
        if isinstance(layer, Labels):
            layer.selected_label = label
        voxel = [side.start + at for side, at in zip(box, _central_voxel(labels[box] == label), strict=True)]
        world = layer.data_to_world([*self._leading, *voxel]) * world_per_unit(self._viewer, layer)
        dims.set_point(range(dims.ndim - len(world), dims.ndim), world.tolist())
        camera(self._viewer).center = tuple(dims.point[axis] for axis in dims.displayed)


def _central_voxel(inside: np.ndarray) -> list[int]:
    """A voxel of the object, which its centroid may not be: the median along each axis in turn."""
    voxel = []
    while inside.ndim:
        counts = inside.reshape(len(inside), -1).sum(axis=1).cumsum()
        voxel.append(int(np.searchsorted(counts, counts[-1] / 2)))
        inside = inside[voxel[-1]]
    return voxel
