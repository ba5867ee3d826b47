"""Counts and measures the mask's objects, and keeps the numbers in step with it."""

import threading
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakSet

import numpy as np
from napari.layers import Image, Labels
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_maxtree.base.arrays import Cancel
from napari_maxtree.base.series import FrameIndex
from napari_maxtree.objects.counting import Counted
from napari_maxtree.recipe.nearby_vessels import vessel_distances
from napari_maxtree.recipe.reports import Report, Run
from napari_maxtree.session.work import ScanWork
from napari_maxtree.widgets.base.background import Progress
from napari_maxtree.widgets.base.geometry import layer_series, on_same_grid, shown_index
from napari_maxtree.widgets.controls.basic import button, row, without_margins
from napari_maxtree.widgets.measure.labelled import LabelledTable
from napari_maxtree.widgets.measure.objects_form import ObjectsForm
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.derived_layer import DerivedLayer
from napari_maxtree.widgets.scan.follower import Computation, Follower
from napari_maxtree.widgets.scan.origins import file_of, record_of
from napari_maxtree.widgets.scan.scan_layer import LayerPart
from napari_maxtree.widgets.scan.snapshot import Snapshot
from napari_maxtree.widgets.tables.ranges import Ranges
from napari_maxtree.widgets.tables.tab import OtherFrames

_MOST_FOLLOWED = 1 << 26  # voxels: a larger count takes so long that it waits for Update
_EDITED = "the labels have been edited (select their layer, and press Measure the selected labels)"


class _Count(NamedTuple):
    counted: Counted
    paintable: np.ndarray | None  # a copy of the labels for a new layer; None if the source holds just these
    report: Report
    others: OtherFrames
    deepest_neck: float | None


class ObjectsPage(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._is_edited = context, False
        self._given_grey: WeakSet[ScanWork] = WeakSet()
        self.form, self.output = ObjectsForm(context), LabelledTable(self, context, "Objects")
        self.tab, self.labels = self.output.tab, DerivedLayer(context)
        self.follower = Follower(
            self,
            context,
            "objects",
            self._prepare,
            "Finding objects…",
            upstream="uncorrected",
            most_voxels=_MOST_FOLLOWED,
            extras=self._other_images,
        )
        self.find = button(
            "Find objects",
            "Label, count and measure the mask's objects. The numbers then follow the settings.",
            self._find,
        )
        self.measure_selected = button(
            "Measure the selected labels",
            "Work on the Labels layer that is selected in the layer list, with this scan's intensities.",
            lambda: self._measure_labels(context.viewer.layers.selection.active),
        )
        layout = without_margins(QVBoxLayout(self))
        for widget in row(self.find, self.output.alone, stretch=0), self.measure_selected, self.form:
            layout.addWidget(widget)
        layout.addStretch(1)

        Ranges(context, self.follower, self.tab)
        self.follower.arrived.connect(self._present)
        self.follower.status_changed.connect(self._update_status)
        self.tab.update_asked.connect(self.follower.start)
        self.tab.cleared.connect(self.follower.forget)
        self.form.vessels.changed.connect(self._use_vessels)
        self.labels.edited.connect(self._on_edited)
        context.measuring_asked.connect(self._measure_labels)
        context.sources.listed.connect(self._on_layers)
        context.subscriptions.listen(context.viewer.layers.selection.events.active, self._on_layers)
        context.subscriptions.listen(context.viewer.dims.events.point, self.follower.follow)
        self._on_layers()

    def _on_layers(self, *_: object) -> None:
        source, selected = self._context.source, self._context.viewer.layers.selection.active
        self.find.setEnabled(source is not None)
        is_other = source is not None and selected not in (source.layer, self.labels.layer)
        self.measure_selected.setVisible(is_other and isinstance(selected, Labels))
        self.follower.follow()

    def _measure_labels(self, layer: Labels) -> None:
        context, before = self._context, self._context.source
        context.sources.choose(layer)
        layer.visible = True
        is_grey = before is not None and isinstance(before.layer, Image) and not before.layer.rgb
        if before and is_grey and before.layer in context.sources.fitting_layers():
            context.session.edit_measuring(intensity_layer=before.layer.name)
        context.show_page("Objects")
        self._find()

    def _find(self) -> None:
        """A mask's own values are no intensities: at first, take those of the scan that it lies on."""
        context, session, source = self._context, self._context.session, self._context.source
        if source and session.work.is_mask and session.work not in self._given_grey:
            self._given_grey.add(session.work)
            scans = [
                each
                for each in context.sources.fitting_layers()
                if isinstance(each, Image) and not each.rgb and "derived_from" not in each.metadata
            ]
            scans = [each for each in scans if on_same_grid(each, source.layer)]
            measuring = session.recipe.measuring
            if scans and measuring.intensity_layer is None and measuring.intensity_channel is None:
                session.edit_measuring(intensity_layer=scans[-1].name)
        self.follower.start()

    def _use_vessels(self, chosen: object) -> None:
        self._context.sources.used.emit(chosen)
        self.follower.follow()

    def _intensity_part(self) -> LayerPart | None:
        layer, source = self.form.intensity_layer(), self._context.source
        if layer is None or source is None:
            return None
        return source.part_of(layer, self._context.viewer)

    def _vessel_part(self) -> LayerPart | None:
        chosen, source, point = self.form.vessels.value, self._context.source, self._context.viewer.dims.point
        if chosen is None or source is None:
            return None
        if not isinstance(chosen, int):
            return source.part_of(chosen, self._context.viewer)
        frame = source.placement().series.in_channel(shown_index(source.layer, point), chosen)
        return LayerPart(source.layer, frame, source.region)

    def _other_images(self) -> dict[str, object]:
        parts = {"intensities": self._intensity_part(), "vessels": self._vessel_part()}
        edits = self._context.sources.edit_counts
        return {f"the {name} have changed": it and (it, edits.get(it.layer)) for name, it in parts.items()}

    def _prepare(self, now: Snapshot) -> Computation:
        part, vessels, kept, series = (
            self._intensity_part(),
            self._vessel_part(),
            now.detached(),
            now.placement.series,
        )
        channel = self.form.vessels.value if vessels and vessels.layer is now.layer else None
        named = str(channel) if channel is not None else file_of(vessels.layer) if vessels else None
        record = record_of(now, intensity=file_of(part.layer) if part else None, vessels=named)
        in_step = [
            each for each in (part, vessels) if each and layer_series(each.layer).sizes == series.sizes
        ]

        def read(image: LayerPart, frame: FrameIndex) -> np.ndarray:
            return (replace(image, index=frame) if image in in_step else image).read()

        def report_of(run: Run, cancel: Cancel, progress: Progress | None = None) -> Report:
            if vessels is not None:
                image = read(vessels, run.frame if channel is None else series.in_channel(run.frame, channel))
                run = run.with_beside(None, vessel_distances(run.pipeline, image, None, cancel))
            return run.object_report(read(part, run.frame) if part else None, progress, cancel)

        others = OtherFrames(
            record, "measure", now.frame, lambda frame: kept.at(frame).detached().run(record), report_of
        )

        def work(progress: Progress, cancel: threading.Event) -> _Count:
            report, pipeline, recipe = (
                report_of(now.run(record), cancel, progress),
                now.pipeline(),
                now.recipe,
            )
            counted = pipeline.counted(recipe, cancel=cancel)
            is_whole_labels = isinstance(now.layer, Labels) and now.scan.image.region is None
            is_source = is_whole_labels and np.array_equal(counted.labels, pipeline.image)
            labels = counted.labels
            paintable = (
                None if is_source else labels.astype(np.int64 if labels.dtype.kind == "f" else labels.dtype)
            )
            deepest = None if recipe.measuring.split is None else pipeline.necks(recipe, cancel).deepest
            return _Count(counted, paintable, report, others, deepest)

        return work

    def _present(self, was_started: bool) -> None:
        count, snapshot, self._is_edited = self.follower.result, self.follower.snapshot, False
        if count.paintable is None:
            layer, leading = snapshot.layer, snapshot.frame
        else:
            layer = self.labels.put(
                Labels, count.paintable, snapshot.layer, "objects", snapshot.placement.options
            )
            leading = ()
        self.output.present(layer, count.counted.labels, count.report, count.others, leading)
        if count.paintable is None and self.labels.lies_on(snapshot.layer, snapshot.placement.options):
            self.labels.remove()
        self.form.set_deepest_neck(count.deepest_neck)
        if was_started:
            layer.visible = True
            self.output.tables.raise_tab(self.tab)

    def _update_status(self) -> None:
        follower = self.follower
        self.tab.set_stale(_EDITED if self._is_edited else follower.stale)
        self.labels.hide(follower.misplaced)
        self.form.show_smallest(
            follower.result.counted.smallest if follower.result and not follower.stale else None
        )

    def _on_edited(self) -> None:
        self._is_edited = True
        self.follower.forget()
        self._on_layers()
