"""All that a page is handed."""

from dataclasses import dataclass, replace

import numpy as np
from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QWidget

from napari_maxtree.base.arrays import Cancel, Progress
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.session.state import Session
from napari_maxtree.widgets.base.background import Worker
from napari_maxtree.widgets.base.geometry import layer_order
from napari_maxtree.widgets.base.subscriptions import Subscriptions
from napari_maxtree.widgets.opening.drops import LastDrop
from napari_maxtree.widgets.opening.layers import layer_origin
from napari_maxtree.widgets.opening.opener import Opener
from napari_maxtree.widgets.scan.builder import Builder
from napari_maxtree.widgets.scan.outputs import Outputs
from napari_maxtree.widgets.scan.scan_layer import Scan, ScanLayer

_NO_FILTER = FilterSettings(criteria=(Criterion("area", 1),), rule="direct")


@dataclass(frozen=True)
class Snapshot:
    """One frame and its recipe at one moment, which a worker may read while the user moves on.

    Arrays are in the layer's axis order. ``scan.pipeline()`` has the other steps.
    """

    scan: Scan
    whole: Recipe  # with the pins and marks of every frame

    @property
    def layer(self) -> Image:
        return self.scan.image.layer

    @property
    def frame(self) -> tuple[int, ...]:
        """Its time point and channel; ``()`` if the layer has only space."""
        return self.scan.image.index

    @property
    def recipe(self) -> Recipe:
        return self.whole.for_frame(self.frame)

    def stored_recipe(self) -> Recipe:
        """For a file or a command line: every frame's, in the axis order of the layer's file."""
        return self.whole.transposed(np.argsort(layer_order(self.layer)).tolist())

    def at(self, frame: tuple[int, ...]) -> "Snapshot":
        return replace(self, scan=self.scan.at(frame))

    def inputs_of(self, step: str) -> tuple[object, ...]:
        return self.scan, self.recipe.inputs_of(step)

    def inside(self, cancel: Cancel = None) -> np.ndarray | None:
        """The region, or None if it is the whole image. For a worker."""
        return self.scan.pipeline().inside(self.recipe, cancel=cancel)

    def result(self, progress: Progress = None, cancel: Cancel = None) -> np.ndarray:
        """A new array of what the result layer shows. For a worker."""
        return self.scan.pipeline().result(self.recipe, progress, cancel)


class Context(QObject):
    """It lives as long as the workbench and its pages do: until the window goes, not only the dock."""

    changed = Signal()  # `snapshot` would be another
    shown = Signal(bool)  # a panel is open again, or the last one has been closed
    page_asked = Signal(str)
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
        self.builder.rescanned.connect(self.changed)
        self.session.events.recipe.connect(self._announce)
        self.session.events.pending.connect(self._announce)

    @property
    def source(self) -> ScanLayer | None:
        return self.sources.current

    def snapshot(self) -> Snapshot | None:
        """None while there is no scan, or the data have still to decide its recipe."""
        scan, session = self.builder.scan, self.session
        if scan is None or session.pending:
            return None
        return Snapshot(
            scan, replace(session.recipe, settings=_NO_FILTER) if self.builder.resting else session.recipe
        )

    def is_stale(self, snapshot: Snapshot, step: str = "result") -> bool:
        """Whether a step of `steps.STEPS` would now give something else than it gave then."""
        now = self.snapshot()
        return now is None or now.inputs_of(step) != snapshot.inputs_of(step)

    def worker(self, owner: QObject) -> Worker:
        """A new worker. The panel shows its errors, and its progress for each request that has a label."""
        return self.adopt(Worker(owner))

    def adopt(self, worker: Worker) -> Worker:
        """As `worker`, for one that exists. Call either while the page is being made."""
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
