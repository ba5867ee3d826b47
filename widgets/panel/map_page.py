"""The page with the size-shape map."""

from qtpy.QtGui import QShowEvent

from napari_maxtree.filter.spectra import SizeShapeMap
from napari_maxtree.job.state import Job
from napari_maxtree.widgets.background import Worker
from napari_maxtree.widgets.panel.controls import Form, attribute_choices, explained_menu
from napari_maxtree.widgets.plots import SizeShapePlot
from napari_maxtree.widgets.progress import plain_label


class MapPage(Form):
    """The map is measured only while it can be seen."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        self._job = job
        self.worker = Worker(self)
        self.plot = SizeShapePlot()
        self.shape_by = explained_menu(attribute_choices(increasing=False), "The map's measure of shape.")
        self.size_by = explained_menu(attribute_choices(increasing=True), "The map's measure of size.")
        self.shape_by.value, self.size_by.value = "non_compactness", "volume"
        self.add(plain_label("Drag a rectangle round what to keep."))
        self.add(self.plot)
        self.add(self.shape_by, "Shape")
        self.add(self.size_by, "Size")
        for signal in job.events.built, self.shape_by.changed, self.size_by.changed:
            signal.connect(self._measure)
        job.events.settings.connect(lambda: self.plot.set_criteria(job.settings.criteria))
        self.plot.set_criteria(job.settings.criteria)
        self.plot.criteria_dragged.connect(lambda criteria: job.edit(criteria=criteria))

    def showEvent(self, event: QShowEvent) -> None:
        self._measure()

    def _measure(self) -> None:
        built, size, shape = self._job.built, self.size_by.value, self.shape_by.value
        self.worker.cancel()
        self.plot.set_map(None)
        if built and self.isVisible():
            self.worker.submit(
                lambda *_: SizeShapeMap.of(built.tree, size, shape),
                lambda found: self.plot.set_map(found, size_unit=built.unit(size)),
            )
