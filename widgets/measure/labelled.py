"""A table of objects, tied to the layer of their labels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Labels, Layer
from qtpy.QtCore import QObject

from napari_maxtree.base.series import FrameIndex
from napari_maxtree.files.tables import Table
from napari_maxtree.recipe.reports import Report
from napari_maxtree.widgets.base.subscriptions import Subscriptions
from napari_maxtree.widgets.base.viewer_parts import camera, world_per_unit
from napari_maxtree.widgets.controls.basic import tip
from napari_maxtree.widgets.scan.clicks import ends_as_click
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.features import features_of
from napari_maxtree.widgets.tables.dock import Tables
from napari_maxtree.widgets.tables.tab import OtherFrames


class LabelledTable(QObject):
    """Links a table's rows to a Labels layer's objects, both ways. It closes with its layer."""

    def __init__(self, page: QObject, context: Context, title: str) -> None:
        super().__init__(page)
        self._context, self._viewer, self.tables = context, context.viewer, Tables.of(context)
        self.tab = self.tables.add(title)
        self.layer: Layer | None = None
        self._labels: np.ndarray | None = None
        self._leading: FrameIndex = ()
        self.alone = CheckBox(
            text="Show only selected", tooltip=tip("Hide all objects but the selected row's.")
        )
        self._ties = context.subscriptions.enter_context(Subscriptions())  # to the layer
        self.alone.changed.connect(self._isolate)
        self.tab.chosen.connect(self._go_to)
        self.tab.cleared.connect(self._release)
        context.subscriptions.listen(context.viewer.layers.events.removed, self._on_removed)
        context.subscriptions.on_press(context.viewer, self._on_press)

    def present(
        self, layer: Labels, labels: np.ndarray, report: Report, others: OtherFrames, leading: FrameIndex
    ) -> None:
        """Show a report. ``labels`` are what the layer holds at the index ``leading``."""
        if layer is not self.layer:
            self._ties.close()
            self._ties.listen(layer.events.selected_label, self._mark)
        self.layer, self._labels, self._leading = layer, labels, leading
        self.tab.present(report, layer.name, others)
        _share_table(layer, report.table)
        self._isolate()

    def _release(self) -> None:
        self._ties.close()
        self.layer, self._labels = None, None

    def _on_removed(self, event: Any) -> None:
        if event.value is self.layer:
            self.tab.clear()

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
            value = layer.get_value(
                position, view_direction=event.view_direction, dims_displayed=event.dims_displayed, world=True
            )
            if label := value[1] if isinstance(value, tuple) else value:  # a pyramid names its level first
                layer.selected_label = int(label)
                self._mark()
                if viewer.dims.ndisplay == 3:
                    self._focus_on(self.tab.view.selected(), slices_too=False)

    def _go_to(self, index: int) -> None:
        """Select an object in its layer, and bring the slice and the camera to it."""
        if isinstance(self.layer, Labels) and self.tab.report is not None:
            self.layer.selected_label = int(self.tab.report.table["label"][index])
        self._focus_on(index, slices_too=True)
        dims = self._viewer.dims
        camera(self._viewer).center = tuple(dims.point[axis] for axis in dims.displayed)

    def _focus_on(self, index: int | None, slices_too: bool) -> None:
        layer, labels, report = self.layer, self._labels, self.tab.report
        if layer is None or labels is None or report is None or index is None:
            return
        label, box = int(report.table["label"][index]), report.table.box(index)
        voxel = [side.start + at for side, at in zip(box, _central_voxel(labels[box] == label), strict=True)]
        self._context.focus_on(layer, [*self._leading, *voxel], slices_too)


def _share_table(layer: Labels, table: Table) -> None:
    """Features that someone else gave a layer stay as they are."""
    if set(layer.features.columns) <= {*table, "index", "segment"}:
        layer.features = features_of(table)


def _central_voxel(inside: np.ndarray) -> list[int]:
    """A voxel of the object, which its centroid may not be: the median along each axis in turn."""
    voxel = []
    while inside.ndim:
        counts = inside.reshape(len(inside), -1).sum(axis=1).cumsum()
        voxel.append(int(np.searchsorted(counts, counts[-1] / 2)))
        inside = inside[voxel[-1]]
    return voxel
