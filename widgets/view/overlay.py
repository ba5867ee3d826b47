"""Orientation letters and a scale bar over the canvas."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from qtpy.QtCore import QPointF, QRect, Qt
from qtpy.QtGui import QImage, QPainter, QPaintEvent
from qtpy.QtWidgets import QWidget

from napari_maxtree.export.figure_marks import Marks, sprites

_TEXT_PIXELS = 14
_Image = tuple[QImage, bytes, tuple[int, int]]  # with the pixels that it borrows, and its corner


class Overlay(QWidget):
    """A transparent widget, drawn by Qt so that it stays sharp over a draft and flat in stereo."""

    def __init__(self, canvas: QWidget) -> None:
        super().__init__(canvas)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent")
        self.marks, self._halves, self._on_light = Marks(), 1, False
        self.lower()

    def display(self, marks: Marks, halves: int, on_light: bool) -> None:
        self.setGeometry(self.parentWidget().rect())
        self.setVisible(marks != Marks(unit=marks.unit))
        if (marks, halves, on_light) != (self.marks, self._halves, self._on_light):
            self.marks, self._halves, self._on_light = marks, halves, on_light
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            paint_marks(painter, self, self.marks, self._halves, self._on_light)


def paint_pixels(painter: QPainter, frame: QRect, pixels: np.ndarray) -> None:
    """Draw an array of RGB bytes."""
    data, (height, width, _) = pixels.tobytes(), pixels.shape  # which must outlive the image
    painter.drawImage(frame, QImage(data, width, height, 3 * width, QImage.Format.Format_RGB888))


def paint_marks(painter: QPainter, widget: QWidget, marks: Marks, halves: int, on_light: bool) -> None:
    ratio, width = widget.devicePixelRatioF(), widget.width() / halves
    marks = replace(marks, pixel=marks.pixel and marks.pixel / ratio)
    size = max(1, round(ratio * width)), round(ratio * widget.height())
    for image, _, (x, y) in _images(marks, size, ratio, on_light):
        for half in range(halves):
            painter.drawImage(QPointF(half * width + round(x / ratio), round(y / ratio)), image)


@lru_cache(maxsize=8)
def _images(marks: Marks, size: tuple[int, int], ratio: float, on_light: bool) -> list[_Image]:
    """Kept, since setting the letters would take a tenth of a quick frame."""
    images = []
    for sprite, corner in sprites(marks, size, round(ratio * _TEXT_PIXELS), on_light):
        pixels = sprite.tobytes()
        image = QImage(pixels, *sprite.size, 4 * sprite.width, QImage.Format.Format_RGBA8888)
        image.setDevicePixelRatio(ratio)
        images.append((image, pixels, corner))
    return images
