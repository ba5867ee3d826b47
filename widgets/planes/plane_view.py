"""One plane through the crosshair: the grey scan, the mask's outline and the orientation letters."""

from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QLineF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QWheelEvent
from qtpy.QtWidgets import QSizePolicy, QWidget

from napari_maxtree.export.figure_facing import planes
from napari_maxtree.export.figure_marks import Marks
from napari_maxtree.scene.slices import OUTLINE, Limits, PlaneLayout
from napari_maxtree.widgets.view.overlay import paint_marks, paint_pixels

CROSSHAIR = QColor(90, 200, 255)

_GAP = 9  # pixels around the focus that the crosshair leaves clear
_NOTCH = 120  # of a wheel
_ZOOM_A_NOTCH = 1.25
_TOOLTIP = "Click: move the crosshair. Wheel: next slice. Ctrl and wheel: zoom. Right drag: set the window."


class PlaneContent(NamedTuple):
    image: np.ndarray
    linear: np.ndarray  # the step in the world along each axis, as columns
    unit: str | None
    is_patient: bool
    window: Limits
    focus: tuple[int, ...]
    zoom: float
    anchor: tuple[int, ...]  # the voxel that zooming leaves in its place
    mask: np.ndarray | None
    is_stale: bool  # the mask


class PlaneView(QWidget):
    pointed = Signal(object)  # a voxel, which may lie outside the scan
    zoomed = Signal(float)  # by this factor
    windowed = Signal(float, float)  # by a drag of so many pixels to the right and down

    def __init__(self, number: int, parent: QWidget) -> None:
        super().__init__(parent)
        self._number, self._held, self._turned = number, np.zeros(2), 0
        self.content: PlaneContent | None = None
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self.setStatusTip(_TOOLTIP)
        self.hide()

    def display(self, content: PlaneContent | None) -> None:
        self.content = content
        self.update()

    def plane(self, ratio: float = 1.0) -> PlaneLayout:
        """The layout in the widget's pixels, or in ``ratio`` times as many."""
        content = self.content
        assert content
        facing = list(planes(content.is_patient).values())[self._number]
        size = max(round(ratio * self.width()), 1), max(round(ratio * self.height()), 1)
        return PlaneLayout.of(
            content.linear,
            content.image.shape,
            facing,
            content.is_patient,
            size,
            content.zoom,
            content.anchor,
        )

    def mousePressEvent(self, event: Any) -> None:
        self._held = np.array([event.pos().x(), event.pos().y()])
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        if self.content is None:
            return
        plane, pixel = self.plane(), np.array([event.pos().x(), event.pos().y()])
        if event.buttons() & Qt.MouseButton.LeftButton:
            self.pointed.emit(plane.voxel_at(pixel + 0.5, self.content.focus[plane.axis]))
        elif event.buttons() & Qt.MouseButton.RightButton and (pixel != self._held).any():
            self.windowed.emit(*map(float, pixel - self._held))
        self._held = pixel

    def wheelEvent(self, event: QWheelEvent) -> None:
        self._turned += event.angleDelta().y()  # a touchpad sends small parts of a notch
        notches = int(self._turned / _NOTCH)
        self._turned -= notches * _NOTCH
        if self.content is None or not notches:
            return
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self.zoomed.emit(_ZOOM_A_NOTCH**notches)
        else:
            self.pointed.emit(self.content.focus + notches * np.eye(3)[self.plane().axis])

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), Qt.GlobalColor.black)
            if (content := self.content) is None:
                return
            plane = self.plane()
            self._paint_slice(painter, content)
            (x, y), colour = plane.pixel_of(content.focus).tolist(), QColor(CROSSHAIR)
            colour.setAlpha(150)
            painter.setPen(colour)
            painter.drawLines([QLineF(0, y, x - _GAP, y), QLineF(x + _GAP, y, self.width(), y)])
            painter.drawLines([QLineF(x, 0, x, y - _GAP), QLineF(x, y + _GAP, x, self.height())])
            paint_marks(
                painter, self, Marks(plane.turn.letters, plane.pixel, content.unit), 1, on_light=False
            )
            self._paint_words(painter, content, plane.axis)

    def _paint_slice(self, painter: QPainter, content: PlaneContent) -> None:
        plane = self.plane(self.devicePixelRatioF())
        index = content.focus[plane.axis]
        pixels = np.repeat(plane.picture(content.image, index, content.window)[..., None], 3, axis=-1)
        if content.mask is not None:
            pixels[plane.outline(content.mask, index)] = np.array(OUTLINE) // (2 if content.is_stale else 1)
        paint_pixels(painter, self.rect(), pixels)

    def _paint_words(self, painter: QPainter, content: PlaneContent, axis: int) -> None:
        (low, high), align = content.window, Qt.AlignmentFlag
        name = list(planes(content.is_patient))[self._number]
        corners = {align.AlignTop: f"{name}  {content.focus[axis]}"}
        if self._number == 0:
            value = content.image[content.focus].item()
            corners[align.AlignBottom] = f"Value {value:.5g}\nWindow {low:.4g} to {high:.4g}"
        for shift, colour in (1, Qt.GlobalColor.black), (0, Qt.GlobalColor.white):
            painter.setPen(colour)
            for side, words in corners.items():
                painter.drawText(self.rect().adjusted(6, 4, -6, -4).translated(shift, shift), side, words)
