"""The pattern spectrum that sits above the λ slider."""

from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QPainter, QPaintEvent, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_maxtree.filter.spectra import Spectrum
from napari_maxtree.widgets.plots.base import KEPT, Plot, log_heights

_TOOLTIP = (
    "How much of the image lies in structures of each size or shape, on a logarithmic scale.\n"
    "Blue meets every criterion and grey does not. Drag the marker to set λ."
)
_LABEL_HEIGHT = 15
_GRIP = 5


class SpectrumPlot(Plot):
    """Shows a spectrum with a marker at λ, and a second one if there is an upper limit."""

    threshold_dragged = Signal(float)
    upper_dragged = Signal(float)

    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(_TOOLTIP, parent)
        self.setFixedHeight(70)
        self.setCursor(Qt.CursorShape.SizeHorCursor)
        self._margins = (8, 8)
        self._spectrum: Spectrum | None = None
        self._outline = self._eligible = QPolygonF()
        self._threshold = 0.0
        self._upper: float | None = None
        self._dragging_upper = False

    def set_margins(self, left: int, right: int) -> None:
        """Inset the two ends of the axis, to line them up with a slider's."""
        self._margins = (left, right)
        self.update()

    def set_spectrum(self, spectrum: Spectrum | None) -> None:
        self._spectrum = spectrum
        if spectrum is not None:
            self._outline = self._eligible = _bars(log_heights(spectrum.mass, spectrum.mass))
            if spectrum.eligible is not None:
                self._eligible = _bars(log_heights(spectrum.eligible, spectrum.mass))
        self.update()

    def set_window(self, threshold: float, upper: float | None = None) -> None:
        """Move the markers, without a signal."""
        self._threshold, self._upper = threshold, upper
        self.update()

    def frame(self) -> QRectF:
        """The area that the axis spans."""
        left, right = self._margins
        return QRectF(self.rect()).adjusted(left, 0, -right, -_LABEL_HEIGHT)

    def mousePressEvent(self, event: Any) -> None:
        if self._spectrum is not None and event.button() == Qt.MouseButton.LeftButton:
            low, high = self._marker_xs(self._spectrum)
            self._dragging_upper = self._upper is not None and event.pos().x() > (low + high) / 2
            self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        if self._spectrum is None or not event.buttons() & Qt.MouseButton.LeftButton:
            return
        frame = self.frame()
        value = self._spectrum.axis.rounded((event.pos().x() - frame.left()) / frame.width())
        if self._dragging_upper:
            self.set_window(self._threshold, max(value, self._threshold))
            self.upper_dragged.emit(self._upper)
        else:
            self.set_window(value if self._upper is None else min(value, self._upper), self._upper)
            self.threshold_dragged.emit(self._threshold)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        frame = self.frame()
        with self.start_painting(frame) as painter:
            if self._spectrum is None:
                self.draw_absence(painter, frame)
                return
            self.draw_x_ticks(painter, frame, self._spectrum.axis)
            low, high = self._marker_xs(self._spectrum)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(self.ink(0.25))
            self._fill_bars(painter, self._outline, frame.left(), frame.right())
            painter.setBrush(KEPT)
            self._fill_bars(painter, self._eligible, low, high)
            for x in [low] if self._upper is None else [low, high]:
                self._draw_marker(painter, x)

    def _marker_xs(self, spectrum: Spectrum) -> tuple[float, float]:
        frame, axis = self.frame(), spectrum.axis
        high = 1.0 if self._upper is None else axis.position(self._upper)
        return frame.left() + axis.position(
            self._threshold
        ) * frame.width(), frame.left() + high * frame.width()

    def _fill_bars(self, painter: QPainter, bars: QPolygonF, start: float, stop: float) -> None:
        frame = self.frame()
        painter.save()
        painter.setClipRect(QRectF(start, 0, max(stop - start, 0), self.height()))
        painter.translate(frame.bottomLeft())
        painter.scale(frame.width(), _GRIP - frame.height())
        painter.drawPolygon(bars)
        painter.restore()

    def _draw_marker(self, painter: QPainter, x: float) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setBrush(self.ink())
        painter.drawRect(QRectF(x - 0.75, 0, 1.5, self.frame().bottom()))
        painter.drawPolygon(QPolygonF([QPointF(x - _GRIP, 0), QPointF(x + _GRIP, 0), QPointF(x, _GRIP + 2)]))


def _bars(heights: np.ndarray) -> QPolygonF:
    """The outline of a bar chart, in the unit square."""
    corners = [
        QPointF((index + side) / len(heights), height)
        for index, height in enumerate(heights.tolist())
        for side in (0, 1)
    ]
    return QPolygonF([QPointF(0, 0), *corners, QPointF(1, 0)])
