"""Marks the crosshair's place in the 3-D view."""

from collections.abc import Sequence

from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QPainter, QPaintEvent, QPen
from qtpy.QtWidgets import QWidget

from napari_maxtree.widgets.base.napari_private import canvas_widget
from napari_maxtree.widgets.base.viewer_parts import main_window, viewer_singleton
from napari_maxtree.widgets.planes.plane_view import CROSSHAIR
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.view.screen import Screen

_SIDE = 18


class FocusRing(QWidget):
    """A widget of its own, so that moving it draws no volume again."""

    def __init__(self, context: Context) -> None:
        super().__init__(canvas_widget(context.viewer) or main_window(context.viewer))
        self._context, self._screen = context, viewer_singleton(context.viewer, Screen)
        self._voxel: Sequence[float] | None = None
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent")
        self.setFixedSize(_SIDE, _SIDE)
        self.hide()
        self._screen.drawn.connect(self._place)
        context.destroyed.connect(self.deleteLater)

    def show_at(self, voxel: Sequence[float] | None) -> None:
        self._voxel = voxel
        self._place()

    def _place(self) -> None:
        source, pixels = self._context.source, None
        if self._voxel is not None and source and len(source.shape) == 3:
            pixels = self._screen.pixels_of([source.position_of(self._voxel, self._context.viewer)])
        self.setVisible(pixels is not None)
        if pixels is not None:
            self.move(*(round(each - _SIDE / 2) for each in pixels[0]))

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(CROSSHAIR, 2))
            painter.drawEllipse(QRectF(self.rect()).adjusted(2, 2, -2, -2))
