"""Labelling, distances and watersheds on any layer, each at a press of Run."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels, Layer
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_maxtree.base.series import FrameIndex
from napari_maxtree.objects.totals import describe_totals, total_rows
from napari_maxtree.widgets.base import geometry
from napari_maxtree.widgets.base.subscriptions import Subscriptions
from napari_maxtree.widgets.controls.basic import button, row
from napari_maxtree.widgets.controls.progress import plain_label
from napari_maxtree.widgets.measure.labelled import LabelledTable
from napari_maxtree.widgets.measure.operations import OPERATIONS, Operation, Outcome, Request
from napari_maxtree.widgets.measure.readings import Readings
from napari_maxtree.widgets.measure.tools_form import OperationForm
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.tables.tab import OtherFrames, Report


@dataclass
class _Run:
    """One press of Run. The splitting controls repeat it with other values."""

    operation: Operation
    readings: Readings
    request: Request
    placing: dict[str, Any]

    def report(self, outcome: Outcome, frame: FrameIndex) -> Report:
        assert outcome.objects is not None
        objects, flags = outcome.objects, outcome.flags | self.readings.files
        origin = self.readings.origins.of(frame, self.operation.command, flags)
        return Report(
            objects.table, objects.table.rows(origin), describe_totals(objects), total_rows(objects, origin)
        )

    def report_at(self, options: dict[str, Any], frame: FrameIndex, cancel: Any) -> Report:
        request = Request(self.request.spacing, self.request.unit, options, self.readings.readers(frame))
        return self.report(self.operation.compute(request, cancel), frame)


class ToolsPage(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, viewer = context, context.viewer
        self._latest: _Run | None = None
        self._measured: _Run | None = None
        self.worker = context.worker(self)
        self.form, self.output = OperationForm(viewer), LabelledTable(self, context, "Labels")
        self.tab, self.status = self.output.tab, plain_label()
        self.run = button(
            "Run", "Work on the time point and channel now shown, in the background.", self._start
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget in row(self.run, self.output.alone, stretch=0), self.form.widget, self.status:
            layout.addWidget(widget)
        layout.addStretch(1)

        self.form.split.changed.connect(self._split_again)
        self.form.depth.changed.connect(self._split_again)
        self.tab.update_asked.connect(self._repeat)
        self.tab.cleared.connect(self._forget)
        context.changed.connect(self._judge)
        subscriptions = context.subscriptions
        self._ties = subscriptions.enter_context(Subscriptions())  # to the layers that were read
        subscriptions.listen(viewer.layers.events.inserted, self._added)
        subscriptions.listen(viewer.layers.events.removed, self._removed)
        subscriptions.listen(viewer.layers.events.renamed, self._refresh)
        subscriptions.listen(viewer.dims.events.point, self._judge)
        self._refresh()

    def _refresh(self, *_: object) -> None:
        self.form.renew()
        self.run.setEnabled(self.form.image.value is not None)

    def _added(self, event: Any) -> None:
        self.form.renew(event.value)
        self._refresh()

    def _removed(self, event: Any) -> None:
        if self._latest is not None and event.value in self._latest.readings.layers.values():
            self.worker.cancel()
            self._latest = None
        self._judge()
        self._refresh()

    def _forget(self) -> None:
        if self._latest is self._measured:
            self.worker.cancel()
            self._latest = None
            self.status.clear()
        self._measured = None

    def _start(self) -> None:
        self._begin(OPERATIONS[self.form.operation.value], self.form.layers(), self.form.options())

    def _repeat(self) -> None:
        """The same operation on its layers as they are now."""
        if run := self._measured:
            if all(each in self._context.viewer.layers for each in run.readings.layers.values()):
                self._begin(run.operation, run.readings.layers, dict(run.request.options))
            else:
                self._context.session.say("A layer that these numbers came from has been closed.")

    def _begin(self, operation: Operation, layers: dict[str, Layer], options: dict[str, Any]) -> None:
        source = layers["image"]
        readings = Readings(
            self._context, layers, limited="limited" in operation.controls and options["limited"]
        )
        spacing, unit = geometry.layer_spacing(source), geometry.layer_units(source)
        request = Request(
            spacing, unit, options | {"limits": readings.limits}, readings.readers(readings.frame)
        )
        self._latest = _Run(operation, readings, request, geometry.result_geometry(source))
        self._ties.close()
        for layer in {*readings.watched(), *(self._measured.readings.watched() if self._measured else ())}:
            for name in "data", "scale", "affine", "units", *["paint"] * isinstance(layer, Labels):
                self._ties.listen(getattr(layer.events, name), self._on_input)
        self.status.clear()
        self._context.session.say("")
        self._submit(self._latest, {}, interrupt=True)

    def _split_again(self) -> None:
        if self._latest is not None and "split" in self._latest.operation.controls:
            splitting = {"split": self.form.split.value, "depth": self.form.depth.value}
            self._submit(self._latest, splitting, interrupt=False)  # so that a drag shows results on its way

    def _submit(self, run: _Run, changes: dict[str, Any], interrupt: bool) -> None:
        def work(_: object, cancel: Any) -> tuple[Outcome, dict[str, Any]]:
            run.request.options |= changes
            return run.operation.compute(run.request, cancel), dict(run.request.options)

        self.worker.submit(work, partial(self._finish, run), f"{run.operation.title}…", interrupt=interrupt)

    def _finish(self, run: _Run, result: tuple[Outcome, dict[str, Any]]) -> None:
        (outcome, options), readings = result, run.readings
        layer, frame, leading = readings.layers["image"], readings.frame, readings.index
        if run.operation.result is not None:
            purpose, inputs = (
                run.operation.result + (f" {list(frame)}" if frame else ""),
                readings.layers.values(),
            )
            layer = self.output.made.put(
                layer, purpose, outcome.data, run.placing, outcome.limits, tuple(inputs)
            )
            leading = ()
        if outcome.objects is not None:
            self._measured = run
            others = OtherFrames(readings.origins.series, frame, partial(run.report_at, options))
            self.output.present(layer, outcome.data, run.report(outcome, frame), others, leading)
            self.output.tables.raise_tab(self.tab)
            self._judge()
        if (splitter := run.request.splitter) is not None:
            self.form.depth.max = max(
                np.ceil(splitter.deepest / min(run.request.spacing)), self.form.depth.value, 2
            )
        self.status.setText(_describe(run.request, outcome))

    def _on_input(self, event: Any) -> None:
        for run in self._latest, self._measured:
            if run is not None:
                run.readings.note_change(event.source)
        self._judge()

    def _judge(self, *_: object) -> None:
        if self._measured is not None:
            readings = self._measured.readings
            self.output.set_stale(readings.why_stale(), misplaced=readings.shows_other_voxels())


def _describe(request: Request, outcome: Outcome) -> str:
    count, flags = None if outcome.objects is None else len(outcome.objects.table), outcome.flags
    text = "Made the image" if count is None else f"{count:,} object{'s' * (count != 1)}"
    if flags.get("threshold") is not None:
        text += f", from {'voxels' if len(request.spacing) == 3 else 'pixels'} above {flags['threshold']:.6g}"
    if flags.get("split") is not None:
        text += f", cut at necks at least {flags['split']:.3g} {request.unit or 'px'} deep"
    return text + "."
