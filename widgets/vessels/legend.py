"""The key to the centrelines' colours, on the canvas as it is in a figure."""

from qtpy.QtCore import QObject

from napari_maxtree.export.figure_marks import Marks
from napari_maxtree.widgets.base.napari_private import napari_canvas
from napari_maxtree.widgets.base.viewer_parts import kept_with
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.vessels.sketch import Sketch
from napari_maxtree.widgets.view.overlay import Overlay
from napari_maxtree.widgets.view.screen import Screen


class CanvasLegend(QObject):
    """It shows while the sketch's layer does."""

    def __init__(self, context: Context, sketch: Sketch) -> None:
        super().__init__(context)
        self._sketch, self._screen = sketch, kept_with(context.viewer, Screen)
        if self._screen.available:
            self.overlay = Overlay(napari_canvas(context.viewer).native)
            self.overlay.hide()
            self._screen.drawn.connect(self._follow)
            self.destroyed.connect(self.overlay.deleteLater)

    def _follow(self) -> None:
        layer, drawing, stereo = self._sketch.layer, self._sketch.drawing, self._screen.shown_stereo
        key = drawing.key if drawing and layer is not None and layer.visible else None
        self.overlay.display(Marks(key=key), 2 if stereo and stereo.is_pair else 1, self._screen.on_light)
