"""The tissue's distance to the mask's vessels, as a layer and a histogram."""

import threading

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject, Qt

from napari_maxtree.base.contrast import finite_range
from napari_maxtree.recipe.reports import Report
from napari_maxtree.widgets.base.background import Progress
from napari_maxtree.widgets.controls.basic import button
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.derived_layer import DerivedLayer
from napari_maxtree.widgets.scan.follower import MOST_THINNED, Computation, Follower
from napari_maxtree.widgets.scan.origins import file_name, record_of
from napari_maxtree.widgets.scan.snapshot import Snapshot
from napari_maxtree.widgets.tables.dock import Tables


class TissueDistances(QObject):
    def __init__(self, page: QObject, context: Context) -> None:
        super().__init__(page)
        self._tables, self.map = Tables.of(context), DerivedLayer(context)
        self.tab = self._tables.add("Tissue")
        self.tab.view.horizontalHeader().setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        self.follower = Follower(
            self,
            context,
            "distances",
            _work,
            "Measuring distances…",
            upstream="mask",
            most_voxels=MOST_THINNED,
        )
        self.find = button("Tissue distance", "Map how far each voxel is from a vessel.", self.follower.start)
        self.follower.arrived.connect(self._present)
        self.follower.status_changed.connect(self._update_status)
        self.tab.update_asked.connect(self.follower.start)
        self.tab.cleared.connect(self.follower.forget)
        self.map.deleted.connect(self.tab.clear)

    def _present(self, was_started: bool) -> None:
        (distances, report), on = self.follower.result, self.follower.snapshot
        style = {"colormap": "viridis", "contrast_limits": finite_range(distances), "rgb": False}
        self.map.put(Image, distances, on.layer, "tissue distance", on.placement.options, (), **style)
        self.tab.present(report, file_name(on, "distances"))
        if was_started:
            self._tables.raise_tab(self.tab)

    def _update_status(self) -> None:
        self.tab.set_stale(self.follower.stale)
        self.map.hide(self.follower.misplaced)


def _work(now: Snapshot) -> Computation:
    record = record_of(now)

    def work(progress: Progress, cancel: threading.Event) -> tuple[np.ndarray, Report]:
        report = now.run(record).tissue_report(None, progress, cancel)
        return now.pipeline().distances(now.recipe, cancel=cancel).copy(), report

    return work
