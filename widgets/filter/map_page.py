"""The page with the size-shape map."""

from qtpy.QtCore import Qt
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QDialog, QVBoxLayout, QWidget

from napari_maxtree.filter.spectra import SizeShapeMap, further_criteria
from napari_maxtree.widgets.controls.basic import Form, attribute_choices, button, explained_menu, row
from napari_maxtree.widgets.plots import SizeShapePlot
from napari_maxtree.widgets.scan.context import Context

_WINDOW_SIZE = 560, 480


class MapPage(Form):
    """Shows the size-shape map, which is computed only while it is visible."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._session = session = context.session
        self.worker = context.worker(self)
        self.plot = SizeShapePlot()
        self.shape_by = explained_menu(attribute_choices(increasing=False), "The map's measure of shape.")
        self.size_by = explained_menu(attribute_choices(increasing=True), "The map's measure of size.")
        self.shape_by.value, self.size_by.value = "non_compactness", "volume"
        self.larger = button("Larger", "Show the map in a window of its own, at any size.", self._enlarge)
        self.large = _MapWindow(self)
        self._measured: tuple[object, ...] | None = None
        self.add(self.plot)
        self.add(row(self.shape_by, self.size_by, self.larger, stretch=0))
        for signal in session.events.built, self.shape_by.changed, self.size_by.changed:
            signal.connect(self._start_again)
        session.events.settings.connect(self._follow)
        for plot in self._plots():
            plot.criteria_dragged.connect(lambda criteria: session.edit(criteria=criteria))
        context.shown.connect(self.large.hide)

    def showEvent(self, event: QShowEvent) -> None:
        self._follow()

    def _plots(self) -> tuple[SizeShapePlot, ...]:
        return self.plot, self.large.plot

    def _enlarge(self) -> None:
        self.large.show()
        self.large.raise_()

    def _start_again(self) -> None:
        self.worker.cancel()
        self._measured = None
        self._show(None, "")
        self._follow()

    def _follow(self) -> None:
        built, settings = self._session.built, self._session.settings
        size, shape = self.size_by.value, self.shape_by.value
        for plot in self._plots():
            plot.set_criteria(settings.criteria)
        further = further_criteria(settings, (size, shape))
        if (
            built
            and (size, shape, further) != self._measured
            and (self.isVisible() or self.large.isVisible())
        ):
            self._measured = size, shape, further
            self.worker.submit(
                lambda *_: SizeShapeMap.of(built.tree, size, shape, further=further),
                lambda shape_map: self._show(shape_map, built.unit(size)),
            )

    def _show(self, shape_map: SizeShapeMap | None, size_unit: str) -> None:
        for plot in self._plots():
            plot.set_map(shape_map, size_unit)


class _MapWindow(QDialog):
    """A larger map in a non-modal window."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, Qt.WindowType.Tool)
        self.setWindowTitle("Drag a rectangle round what to keep")
        self.plot = SizeShapePlot()
        QVBoxLayout(self).addWidget(self.plot)
        self.resize(*_WINDOW_SIZE)
