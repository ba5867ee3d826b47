"""The two dock widgets. Both display the viewer's one workbench."""

from typing import ClassVar, cast

from napari import Viewer
from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from napari_maxtree.widgets.base.napari_private import unproxied
from napari_maxtree.widgets.filter.tree_page import TreePage
from napari_maxtree.widgets.workbench.workbench import Workbench

_WIDTH, _WIDTH_IN_LINES = 376, 23  # the second is for large fonts


class FilterPanel(QWidget):
    """Builds the chosen image's tree once, and filters it live into the layer ``<name> filtered``.

    ``image``, ``attribute``, ``rule``, ``connectivity`` and ``threshold`` are magicgui controls whose
    ``value`` is what `MaxTree` takes. Every other attribute is internal.
    """

    first_page: ClassVar[str | None] = None

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        QVBoxLayout(self).setContentsMargins(0, 0, 0, 0)
        self.setMinimumWidth(_WIDTH)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.workbench = Workbench.of(unproxied(napari_viewer))
        header = self.workbench.header
        self.image, self.threshold = self.workbench.context.sources.image, header.control.box
        self.attribute, self.rule = header.attribute, header.rule
        self.connectivity = cast(TreePage, self.workbench.pages.widgets["Connect"]).connectivity
        self.workbench.hosts.enter(self)

    def sizeHint(self) -> QSize:
        """Wide enough for every page, so that turning to one changes nothing else."""
        return QSize(max(_WIDTH, _WIDTH_IN_LINES * self.fontMetrics().height()), super().sizeHint().height())

    def event(self, event: QEvent) -> bool:
        if workbench := getattr(self, "workbench", None):  # Qt sends events while the panel is being made
            kind = event.type()
            # napari closes a panel by taking it out of its dock, and leaves it to the garbage collector.
            if kind == QEvent.Type.DeferredDelete or (kind == QEvent.Type.ParentChange and not self.parent()):
                workbench.hosts.leave(self)
            elif kind == QEvent.Type.Show and not event.spontaneous():
                workbench.hosts.enter(self)
        return super().event(event)


class MeasurePanel(FilterPanel):
    """The same workbench, opened at its Measure step."""

    first_page = "Objects"
