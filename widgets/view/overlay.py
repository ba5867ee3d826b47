"""Orientation letters and a scale bar over the canvas."""

from dataclasses import replace

from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QImage, QPainter, QPaintEvent
from qtpy.QtWidgets import QWidget

from napari_maxtree.export.figure_marks import Marks, sprites

_TEXT_PIXELS = 14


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
        ratio, width = self.devicePixelRatioF(), self.width() / self._halves
        marks = replace(self.marks, pixel=self.marks.pixel and self.marks.pixel / ratio)
        size = max(1, round(ratio * width)), round(ratio * self.height())
        with QPainter(self) as painter:
            for sprite, (x, y) in sprites(marks, size, round(ratio * _TEXT_PIXELS), self._on_light):
                pixels = sprite.tobytes()  # must outlive the image
                image = QImage(pixels, *sprite.size, 4 * sprite.width, QImage.Format.Format_RGBA8888)
                image.setDevicePixelRatio(ratio)
                for half in range(self._halves):
                    painter.drawImage(QPointF(half * width + round(x / ratio), round(y / ratio)), image)
