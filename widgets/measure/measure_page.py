"""Runs an operation, puts its result on its source, and ties the table to the labels."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image, Labels, Layer
from qtpy.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from napari_maxtree.measure.table import Table
from napari_maxtree.widgets import geometry
from napari_maxtree.widgets.background import Worker
from napari_maxtree.widgets.measure.form import OperationForm
from napari_maxtree.widgets.measure.operations import OPERATIONS, Operation, Outcome, Request
from napari_maxtree.widgets.measure.table_view import ObjectTable
from napari_maxtree.widgets.panel.context import Context
from napari_maxtree.widgets.panel.controls import button, row, tip
from napari_maxtree.widgets.panel.dialogs import ask_new_file
from napari_maxtree.widgets.panel.subscriptions import Subscriptions
from napari_maxtree.widgets.progress import ProgressRow, plain_label

_MADE = "napari_maxtree.made"  # in the metadata of a result that the next one of its name may replace


@dataclass
class _Run:
    """One press of Run. The splitting controls repeat it with other values."""

    operation: Operation
    request: Request
    inputs: list[Layer]
    index: tuple[int, ...]
    placing: dict[str, Any]
    layer: Layer | None = None  # that shows the outcome
    labels: np.ndarray | None = None


class MeasurePage(QWidget):
    """Components, distances, watersheds and a table of objects."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._viewer = viewer = context.viewer
        self._latest: _Run | None = None
        self._measured: _Run | None = None
        self.worker, self.saver = Worker(self), Worker(self)
        self.form = OperationForm(viewer)
        self.run = button("Run", "Work on the volume now shown, in the background.", self._start)
        self.progress, self.status = ProgressRow(self.worker), plain_label()
        self.table = ObjectTable()
        self.alone = CheckBox(
            text="Show only selected", tooltip=tip("Hide all objects but the selected row's.")
        )
        self.save = button("Save CSV…", "Save the table in its present order, with every digit.", self._save)

        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget in (self.form.widget, self.run, self.progress, self.status):
            layout.addWidget(widget)
        layout.addWidget(self.table, 1)
        layout.addWidget(row(self.alone, self.save, stretch=0))
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

        for worker in (self.worker, self.saver):
            worker.failed.connect(self.status.setText)
        self.form.split.changed.connect(self._split_again)
        self.form.depth.changed.connect(self._split_again)
        self.table.chosen.connect(self._select)
        self.alone.changed.connect(self._isolate)
        subscriptions = context.subscriptions
        self._ties = subscriptions.enter_context(Subscriptions())  # to the measured layer
        subscriptions.listen(viewer.layers.events.inserted, self._added)
        subscriptions.listen(viewer.layers.events.removed, self._removed)
        subscriptions.listen(viewer.layers.events.renamed, self._refresh)
        self._refresh()

    def _refresh(self, *_: object) -> None:
        self.form.renew()
        self.run.setEnabled(self.form.image.value is not None)
        self.save.setEnabled(self.table.table is not None)

    def _added(self, event: Any) -> None:
        self.form.renew(event.value)
        self._refresh()

    def _removed(self, event: Any) -> None:
        if self._latest is not None and event.value in (self._latest.layer, *self._latest.inputs):
            self.worker.cancel()
            self._latest = None
        if self._measured is not None and event.value is self._measured.layer:
            self._show_table(None, None)
            self.status.clear()
        self._refresh()

    def _start(self) -> None:
        source, operation = self.form.image.value, OPERATIONS[self.form.operation.value]
        index = geometry.shown_index(source, self._viewer.dims.point)
        placing = geometry.result_geometry(source)
        placing["name"] = f"{source.name} {operation.result}" + (f" {list(index)}" if index else "")
        placing["metadata"] |= {"derived_from": source.name, _MADE: True}
        self._latest = _Run(operation, self.form.request(), self.form.inputs(), index, placing)
        self.status.clear()
        self._submit(self._latest, interrupt=True)

    def _split_again(self) -> None:
        if self._latest is not None and "split" in self._latest.operation.controls:
            self._submit(self._latest, interrupt=False)  # so that a drag shows results on its way

    def _submit(self, run: _Run, interrupt: bool) -> None:
        splitting = {"split": self.form.split.value, "depth": self.form.depth.value}

        def work(_: object, cancel: Any) -> Outcome:
            run.request.options |= splitting
            return run.operation.compute(run.request, cancel)

        self.worker.submit(work, partial(self._finish, run), f"{run.operation.title}…", interrupt=interrupt)

    def _finish(self, run: _Run, outcome: Outcome) -> None:
        if run.operation.result is None:
            run.layer = run.inputs[0]
        elif run.layer is not None and _MADE in run.layer.metadata:
            run.layer.data = outcome.data
        else:
            run.layer = self._add_layer(run, outcome)
        if outcome.table is not None:
            run.labels = outcome.data
            self._show_table(run, outcome.table)
        if run.request.splitter is not None:
            deepest = np.ceil(run.request.splitter.deepest / min(run.request.spacing))
            self.form.depth.max = max(deepest, self.form.depth.value, 2)
        self.status.setText(_describe(run, outcome))
        self._refresh()

    def _add_layer(self, run: _Run, outcome: Outcome) -> Layer:
        layers, name = self._viewer.layers, run.placing["name"]
        if name in layers and _MADE in layers[name].metadata and layers[name] not in run.inputs:
            layers.remove(name)
        placing = run.placing | {"metadata": dict(run.placing["metadata"])}
        if outcome.table is None:
            return self._viewer.add_layer(
                Image(outcome.data, rgb=False, contrast_limits=outcome.limits, **placing)
            )
        layer = Labels(outcome.data, **placing)
        layer.events.paint.connect(_keep_edits)
        return self._viewer.add_layer(layer)

    def _show_table(self, run: _Run | None, table: Table | None) -> None:
        self._ties.close()
        self._measured = run
        self.table.show_table(table)
        if run is not None and isinstance(run.layer, Labels):
            self._ties.listen(run.layer.events.selected_label, self._mark)
            self._ties.listen(run.layer.events.paint, self._warn_of_edit)
            self._isolate()

    def _mark(self, event: Any) -> None:
        self.table.mark(event.source.selected_label)

    def _warn_of_edit(self, _: object) -> None:
        self.status.setText("The labels have been edited. Run “Measure labels” on them for a new table.")

    def _isolate(self) -> None:
        if self._measured is not None and isinstance(self._measured.layer, Labels):
            self._measured.layer.show_selected_label = self.alone.value

    def _select(self, index: int) -> None:
        """Select an object in its layer, and bring the slice and the camera to it."""
        run, table = self._measured, self.table.table
        assert run is not None and run.layer is not None and run.labels is not None and table is not None
        label, box = int(table["label"][index]), table.box(index)
        if isinstance(run.layer, Labels):
            run.layer.selected_label = label
        voxel = [
            side.start + at for side, at in zip(box, _central_voxel(run.labels[box] == label), strict=True)
        ]
        leading = run.index if run.layer is run.inputs[0] else ()
        world, dims = run.layer.data_to_world([*leading, *voxel]), self._viewer.dims
        dims.set_point(range(dims.ndim - len(world), dims.ndim), world)
        self._viewer.scene.camera.center = tuple(dims.point[axis] for axis in dims.displayed)

    def _save(self) -> None:
        assert self._measured is not None and self._measured.layer is not None
        table, order = self.table.table, self.table.order
        path = ask_new_file(self, "Save the table", self._measured.layer.name, ".csv")
        if path is not None and table is not None:
            self.saver.submit(
                lambda *_: table.save(path, order),
                lambda _: self.status.setText(f"Saved {path}"),
                interrupt=False,
            )


def _keep_edits(event: Any) -> None:
    event.source.metadata.pop(_MADE, None)


def _central_voxel(inside: np.ndarray) -> list[int]:
    """A voxel of the object, which its centroid may not be: the median along each axis in turn."""
    voxel = []
    while inside.ndim:
        counts = inside.reshape(len(inside), -1).sum(axis=1).cumsum()
        voxel.append(int(np.searchsorted(counts, counts[-1] / 2)))
        inside = inside[voxel[-1]]
    return voxel


def _describe(run: _Run, outcome: Outcome) -> str:
    options, controls = run.request.options, run.operation.controls
    count = None if outcome.table is None else len(outcome.table)
    text = "Made the image" if count is None else f"{count:,} object{'' if count == 1 else 's'}"
    if "threshold" in controls:
        text += f", from voxels above {options['threshold']:.6g}"
    if "split" in controls and options["split"]:
        depth = options["depth"] * min(run.request.spacing)
        text += f", cut at necks at least {depth:.3g} {run.request.unit or 'px'} deep"
    return text + "."
