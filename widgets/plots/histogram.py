"""Histograms of grey values, with the limits of a window or the level of a mask to drag."""

from typing import Any

from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QPainter, QPaintEvent, QPolygonF

from napari_maxtree.session.histogram import GreyHistogram
from napari_maxtree.widgets.controls.basic import HALF_HANDLE
from napari_maxtree.widgets.plots.base import KEPT, TICK, Plot, log_heights

_TOOLTIP = (
    "How many voxels have each grey value, on a logarithmic scale.\n"
    "Drag the markers to clip darker and brighter voxels. At either end a marker is off."
)
_GRIP, _LABELS = 6, 15


class Histogram(Plot):
    dragged = Signal(str, object)  # "floor" or "ceiling", and its level or None

    def __init__(self, tooltip: str = _TOOLTIP) -> None:
        super().__init__(tooltip, None)
        self.setMinimumHeight(80)
        self.setCursor(Qt.CursorShape.SizeHorCursor)
        self.histogram: GreyHistogram | None = None
        self._window: tuple[float | None, float | None] = None, None
        self._holds_ceiling = False

    def set_histogram(self, histogram: GreyHistogram | None) -> None:
        self.histogram = histogram
        self.update()

    def set_window(self, floor: float | None, ceiling: float | None) -> None:
        self._window = floor, ceiling
        self.update()

    def frame(self) -> QRectF:
        return QRectF(self.rect()).adjusted(HALF_HANDLE, 0, -HALF_HANDLE, -_LABELS)

    def x_of(self, level: float) -> float:
        assert self.histogram
        return self.frame().left() + self.histogram.position(level) * self.frame().width()

    def mousePressEvent(self, event: Any) -> None:
        if self.histogram is not None:
            self._holds_ceiling = event.pos().x() > sum(self._markers()) / 2
            self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        if self.histogram is None or not event.buttons() & Qt.MouseButton.LeftButton:
            return
        position = (event.pos().x() - self.frame().left()) / self.frame().width()
        (floor, ceiling), level = self._window, self.histogram.level(position)
        if self._holds_ceiling and (floor is None or level > floor):
            self.dragged.emit("ceiling", None if position >= 1 else level)
        elif not self._holds_ceiling and (ceiling is None or level < ceiling):
            self.dragged.emit("floor", None if position <= 0 else level)

    def paintEvent(self, event: QPaintEvent) -> None:
        frame = self.frame()
        with self.start_painting(frame) as painter:
            if self.histogram is None:
                return
            self._draw_ticks(painter, self.histogram)
            low, high = self._markers()
            heights = log_heights(self.histogram.counts, self.histogram.counts) * (frame.height() - _GRIP)
            width = frame.width() / len(heights)
            for index, height in enumerate(heights.tolist()):
                left = frame.left() + index * width
                colour = KEPT if low <= left + width / 2 <= high else self.ink(0.25)
                painter.fillRect(QRectF(left, frame.bottom() - height, width, height), colour)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(self.ink())
            for x in self._handles():
                painter.drawRect(QRectF(x - 0.75, 0, 1.5, frame.bottom()))
                painter.drawPolygon(QPolygonF([QPointF(x - _GRIP, 0), QPointF(x + _GRIP, 0), QPointF(x, 8)]))

    def _markers(self) -> tuple[float, float]:
        floor, ceiling = self._window
        low = self.frame().left() if floor is None else self.x_of(floor)
        return low, self.frame().right() if ceiling is None else self.x_of(ceiling)

    def _handles(self) -> tuple[float, ...]:
        return self._markers()

    def _draw_ticks(self, painter: QPainter, histogram: GreyHistogram) -> None:
        bottom, metrics = self.frame().bottom(), painter.fontMetrics()
        for level in histogram.ticks():
            x, label = self.x_of(level), f"{level:g}"
            painter.drawLine(QPointF(x, bottom), QPointF(x, bottom + TICK))
            width = metrics.horizontalAdvance(label)
            left = min(max(x - width / 2, 0), self.width() - width)
            painter.drawText(QPointF(left, bottom + TICK + metrics.ascent()), label)


class LevelHistogram(Histogram):
    """A histogram with one marker: the window's lower limit for a bright mask, else its upper."""

    def __init__(self) -> None:
        super().__init__("The filtered result's grey values, on a logarithmic scale. Blue is in the mask.")

    def mouseMoveEvent(self, event: Any) -> None:
        if self.histogram is not None and event.buttons() & Qt.MouseButton.LeftButton:
            position = (event.pos().x() - self.frame().left()) / self.frame().width()
            self.dragged.emit("level", self.histogram.level(position))

    def _handles(self) -> tuple[float, ...]:
        return tuple(self.x_of(level) for level in self._window if level is not None)
