"""What every page of the panel is given: the viewer, the session and the current scan."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from napari import Viewer
from napari.layers import Image, Layer
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QWidget

from napari_maxtree.filter.settings import NO_FILTER
from napari_maxtree.pipeline.steps import what_changed
from napari_maxtree.session.state import Session
from napari_maxtree.widgets.base.background import Worker
from napari_maxtree.widgets.base.subscriptions import Subscriptions
from napari_maxtree.widgets.base.viewer_parts import world_per_unit
from napari_maxtree.widgets.opening.drops import LastDrop
from napari_maxtree.widgets.opening.layers import layer_origin
from napari_maxtree.widgets.opening.opener import Opener
from napari_maxtree.widgets.scan.builder import Builder
from napari_maxtree.widgets.scan.outputs import RESULT, Outputs
from napari_maxtree.widgets.scan.scan_layer import ScanLayer
from napari_maxtree.widgets.scan.snapshot import Snapshot


class Context(QObject):
    """Shared by all pages. It lives as long as the window, even while the dock is closed."""

    changed = Signal()  # `snapshot` would return something new
    shown = Signal(bool)  # a panel is open again, or the last one has been closed
    page_asked = Signal(str)
    measuring_asked = Signal(object)  # a Labels layer whose objects should be measured
    region_asked = Signal(object)  # a layer that should become the region

    def __init__(self, body: QWidget, viewer: Viewer) -> None:
        super().__init__(body)
        self.viewer, self.session, self.subscriptions = viewer, Session(), Subscriptions()
        self.builder = Builder(self, viewer, self.session, self.subscriptions)
        self.sources = self.builder.sources
        self.outputs = Outputs(self.builder, viewer, self.session, self.subscriptions)
        self.opener = Opener(viewer, body)
        self.workers: dict[QObject, Worker] = {}  # those whose progress is shown, by owner
        for each in self.opener, self.builder, self.outputs:
            self.adopt(each.worker)
        self._is_opening, self._last_drop = False, LastDrop(body)
        self.sources.is_opened_by_hand = self._is_opened_by_hand
        self.opener.opening.connect(lambda: setattr(self, "_is_opening", True))
        self.opener.opened.connect(lambda: setattr(self, "_is_opening", False))
        self.opener.failed.connect(self.session.say)
        self.builder.scan_changed.connect(self.changed)
        self.sources.moved.connect(self.changed)
        self.session.events.recipe.connect(self._announce)
        self.session.events.pending.connect(self._announce)

    @property
    def source(self) -> ScanLayer | None:
        return self.sources.current

    @property
    def is_lit(self) -> bool:
        """Whether the canvas shows the current scan in the lit view."""
        dims, scan = self.viewer.dims, self.builder.scan
        shows_space = sorted(dims.displayed) == list(range(dims.ndim - 3, dims.ndim))
        return self.session.appearance.lit and shows_space and scan is not None and len(scan.image.shape) == 3

    def lit_layer(self) -> Image | None:
        """The grey layer that the lit view draws: the result, or with no filter the scan."""
        layer, source = self.outputs.layers().get(RESULT), self.source
        if layer is None and source and self.builder.is_idle and not source.region:
            layer = source.layer
        is_grey = isinstance(layer, Image) and not (layer.rgb or layer.multiscale)
        return layer if self.is_lit and layer is not None and is_grey and layer.visible else None

    def edit_appearance(self, **fields: Any) -> None:
        self.session.appearance = replace(self.session.appearance, **fields)

    def edit_look(self, **fields: Any) -> None:
        self.edit_appearance(look=replace(self.session.appearance.look, **fields))

    def focus_on(self, layer: Layer, voxel: Sequence[float], slices_too: bool = False) -> None:
        """Take the crosshair to a voxel of any layer, and perhaps napari's sliders."""
        dims, world = self.viewer.dims, layer.data_to_world(voxel) * world_per_unit(self.viewer, layer)
        if slices_too:
            dims.set_point(range(dims.ndim - len(world), dims.ndim), world.tolist())
        if source := self.source:
            self.session.focus = tuple(source.voxel_at(world.tolist(), self.viewer).tolist())

    def snapshot(self) -> Snapshot | None:
        """The current scan and recipe. None if there is no scan, or a suggestion is pending."""
        scan, source, recipe = self.builder.scan, self.source, self.session.recipe
        if scan is None or source is None or self.session.pending:
            return None
        return Snapshot(
            scan, replace(recipe, settings=NO_FILTER) if self.builder.is_idle else recipe, source.placement()
        )

    def why_stale(self, then: Snapshot, step: str) -> str:
        """Say what has changed since a snapshot that affects this pipeline step; "" if nothing has."""
        scan, now = self.builder.scan, self.snapshot()
        if scan is None or scan.image.layer is not then.layer:
            return f"this was made from {then.layer.name}"
        if scan.image.index != then.frame:
            return "another time point or channel is shown"
        if scan != then.scan:
            return "the image or its spacing has changed"
        if now is None:
            return "" if step == "scan" else "a task is choosing the filter"
        if now.placement != then.placement:
            return "the scan has been moved"
        return what_changed(then.recipe, now.recipe, step)

    def worker(self, owner: QObject) -> Worker:
        """A new worker. The panel shows its errors, and its progress for each request that has a label."""
        return self.adopt(Worker(owner))

    def adopt(self, worker: Worker) -> Worker:
        """Register an existing worker, as `worker` does. Call either while the page is being created."""
        owner = worker.parent()
        self.workers[worker if owner in self.workers else owner] = worker
        worker.failed.connect(self.session.say)
        return worker

    def show_page(self, title: str) -> None:
        self.page_asked.emit(title)

    def _is_opened_by_hand(self, layer: Image) -> bool:
        origin = layer_origin(layer)
        return self._is_opening or (origin is not None and self._last_drop.brought(origin.paths))

    def _announce(self) -> None:
        self.changed.emit()
