"""Labelling, distances and watersheds on any layer. Each press of Run makes a layer."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_maxtree.base.contrast import finite_range
from napari_maxtree.widgets.base import geometry
from napari_maxtree.widgets.base.background import single_shot_timer
from napari_maxtree.widgets.controls.basic import button, row, without_margins
from napari_maxtree.widgets.measure.operations import OPERATIONS
from napari_maxtree.widgets.measure.tools_form import OperationForm
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.derived_layer import DerivedLayer
from napari_maxtree.widgets.scan.live_image import LiveImage
from napari_maxtree.widgets.scan.scan_layer import LayerPart


class ToolsPage(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, viewer = context, context.viewer
        self.worker, self.form = context.worker(self), OperationForm(viewer)
        self.output = DerivedLayer(context, follows=False)
        self.run = button(
            "Run", "Work on the time point and channel now shown, in the background.", self._start
        )
        self.measure = button(
            "Measure these labels",
            "Go on to the Objects page with the labels that were made.",
            lambda: context.measuring_asked.emit(self.output.layer),
        )
        layout = without_margins(QVBoxLayout(self))
        layout.addWidget(row(self.run, self.measure))
        layout.addWidget(self.form.widget)
        layout.addStretch(1)

        events, self._settling = viewer.layers.events, single_shot_timer(self, self._enable)
        for emitter in events.inserted, events.removed, events.renamed:
            context.subscriptions.listen(emitter, self._on_layers)
        context.subscriptions.listen(viewer.layers.selection.events.active, self._on_selected)
        for signal in self.output.edited, self.output.taken, self.output.deleted, context.sources.switched:
            signal.connect(self._enable)
        self._enable()

    def _on_layers(self, event: Any) -> None:
        self.form.renew(event.value if event.type == "inserted" else None)
        self._settling.start(0)
        self._enable()

    def _on_selected(self, event: Any) -> None:
        """Take labels that the user selects. napari selects too, whenever a layer comes or goes."""
        is_users = (
            self.isVisible() and not self._settling.isActive() and event.value in self.form.image.choices
        )
        if is_users and isinstance(event.value, Labels):
            self.form.image.value = event.value

    def _enable(self) -> None:
        self.run.setEnabled(self.form.image.value is not None)
        self.measure.setEnabled(isinstance(self.output.layer, Labels))

    def _start(self) -> None:
        operation = OPERATIONS[self.form.operation.value]
        layers, options = self.form.layers(), self.form.options()
        source, readers = layers["image"], {name: self._reader(layer) for name, layer in layers.items()}
        spacing, placement = geometry.layer_spacing(source), geometry.result_geometry(source)
        frame = geometry.shown_index(source, self._context.viewer.dims.point)
        purpose = f"{operation.purpose} {list(frame)}" if frame else operation.purpose

        def work(_: object, cancel: threading.Event) -> tuple[np.ndarray, dict[str, Any]]:
            arrays = {name: read() for name, read in readers.items()}
            data = operation.compute(arrays.pop("image"), spacing, cancel, **arrays, **options)
            if operation.gives_labels:
                return data, {}
            return data, {"contrast_limits": finite_range(data), "rgb": False}

        def show(data: np.ndarray, style: dict[str, Any]) -> None:
            if source in self._context.viewer.layers:
                kind = Labels if operation.gives_labels else Image
                self.output.put(
                    kind, data, source, purpose, placement, layers.values(), **style
                ).visible = True
                self._enable()

        self._context.session.say("")
        self.worker.submit(work, lambda result: show(*result), f"{operation.title}…")

    def _reader(self, layer: Layer) -> Callable[[], np.ndarray]:
        if isinstance(layer, LiveImage) and not layer.rgb:  # the panel reuses this array, so copy it
            return partial(np.asarray, np.array(layer.data))
        return LayerPart(layer, geometry.shown_index(layer, self._context.viewer.dims.point), None).read
