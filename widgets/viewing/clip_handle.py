"""The outline of the clipping plane on the canvas, with a handle by which it is dragged."""

from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_maxtree.widgets.base.napari_private import canvas_widget
from napari_maxtree.widgets.base.viewer_parts import main_window, viewer_singleton
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.view.screen import Screen

_COLOUR = QColor(255, 214, 90)
_SIDE = 20
_SHORTEST_TRAVEL = 150  # pixels: a plane that nearly faces the eye is dragged up and down instead
_UPWARDS = np.array([0, -400.0])


class ClipHandle(QWidget):
    def __init__(self, context: Context) -> None:
        canvas = canvas_widget(context.viewer) or main_window(context.viewer)
        super().__init__(canvas)
        self._context, self._screen = context, viewer_singleton(context.viewer, Screen)
        self._outline, self._travel, self._held = _Outline(canvas), _UPWARDS, (np.zeros(2), 0.5)
        self.setStyleSheet("background: transparent")
        self.setFixedSize(_SIDE, _SIDE)
        self.setCursor(Qt.CursorShape.OpenHandCursor)
        self.hide()
        self._screen.drawn.connect(self._place)
        context.destroyed.connect(self.deleteLater)
        context.destroyed.connect(self._outline.deleteLater)

    def _place(self) -> None:
        context, pixels = self._context, None
        clip, source, scan = context.session.appearance.clip, context.source, context.builder.scan
        if clip and source and scan and len(shape := scan.image.shape) == 3:
            corners = clip.outline(shape)
            middle, travel = corners.mean(axis=0), clip.travel(shape, scan.spacing)
            voxels = np.array([*corners, middle, middle + travel / 100])
            origin = source.position_of((0, 0, 0), context.viewer)
            pixels = self._screen.pixels_of(origin + voxels @ source.steps_in(context.viewer).T)
        for each in self, self._outline:
            each.setVisible(pixels is not None)
        if pixels is None:
            return
        corners, travel = pixels[:-2], 100 * (pixels[-1] - pixels[-2])
        self._travel = travel if np.linalg.norm(travel) > _SHORTEST_TRAVEL else _UPWARDS
        self._outline.display(corners)
        top = (corners + np.roll(corners, 1, axis=0))[
            np.argmin(corners[:, 1] + np.roll(corners[:, 1], 1))
        ] / 2
        room = self._outline.width() - _SIDE, self._outline.height() - _SIDE
        self.move(*np.clip(top - _SIDE / 2, 0, room).round().astype(int).tolist())

    def mousePressEvent(self, event: Any) -> None:
        if clip := self._context.session.appearance.clip:
            self._held = _on_screen(event), clip.position
            self._context.session.set_dragging(True)

    def mouseMoveEvent(self, event: Any) -> None:
        if clip := self._context.session.appearance.clip:
            start, position = self._held
            position += (_on_screen(event) - start) @ self._travel / (self._travel @ self._travel)
            self._context.edit_appearance(clip=replace(clip, position=float(min(max(position, 0), 1))))

    def mouseReleaseEvent(self, event: Any) -> None:
        self._context.session.set_dragging(False)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setBrush(_COLOUR)
            painter.drawEllipse(QRectF(self.rect()).adjusted(2, 2, -2, -2))


class _Outline(QWidget):
    def __init__(self, canvas: QWidget) -> None:
        super().__init__(canvas)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent")
        self._corners = np.zeros((0, 2))
        self.lower()
        self.hide()

    def display(self, corners: np.ndarray) -> None:
        self.setGeometry(self.parentWidget().rect())
        if not np.array_equal(corners, self._corners):
            self._corners = corners
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setOpacity(0.45)
            painter.setPen(QPen(_COLOUR, 1))
            painter.drawPolygon(QPolygonF([QPointF(*each) for each in self._corners.tolist()]))


def _on_screen(event: Any) -> np.ndarray:
    place = event.globalPos()
    return np.array([place.x(), place.y()])
