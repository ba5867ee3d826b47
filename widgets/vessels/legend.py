"""The key to the centrelines' colours, on the canvas as it is in a figure."""

from qtpy.QtCore import QObject

from napari_maxtree.export.figure_marks import Marks
from napari_maxtree.widgets.base.napari_private import canvas_widget
from napari_maxtree.widgets.base.viewer_parts import viewer_singleton
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.line_layer import LineLayer
from napari_maxtree.widgets.view.overlay import Overlay
from napari_maxtree.widgets.view.screen import Screen


class CanvasLegend(QObject):
    """The colour key, visible whenever the centrelines' layer is."""

    def __init__(self, context: Context, lines: LineLayer) -> None:
        super().__init__(context)
        self._lines, self._screen = lines, viewer_singleton(context.viewer, Screen)
        if self._screen.available:
            self.overlay = Overlay(canvas_widget(context.viewer))
            self.overlay.hide()
            self._screen.drawn.connect(self._follow)
            self.destroyed.connect(self.overlay.deleteLater)

    def _follow(self) -> None:
        layer, drawing, stereo = self._lines.layer, self._lines.drawing, self._screen.shown_stereo
        key = drawing.key if drawing and layer is not None and layer.visible else None
        self.overlay.display(Marks(key=key), 2 if stereo and stereo.is_pair else 1, self._screen.on_light)
