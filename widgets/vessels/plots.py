"""The histogram of radii, and the diameter along a path."""

import math
from typing import TYPE_CHECKING

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF

from napari_maxtree.widgets.controls.basic import tip
from napari_maxtree.widgets.plots.base import KEPT, TICK, Plot

if TYPE_CHECKING:
    from napari_maxtree.network.routes import Route

# Of the rings in the view, and of the same places in the plot.
START, END, NARROWEST, CURSOR = "#ffd23c", "#28d2e6", "#ff3c28", "#ff40ff"
_MARGINS = (38, 14, 8, 27)  # left, top, right, bottom
_MOST_POINTS = 2000


class _LinearPlot(Plot):
    """A plot whose two linear axes start at 0."""

    def __init__(self, tooltip: str) -> None:
        super().__init__(tip(tooltip), None)
        self.spans, self.titles = (1.0, 1.0), ("", "")

    @property
    def frame(self) -> QRectF:
        left, top, right, bottom = _MARGINS
        return QRectF(left, top, max(self.width() - left - right, 1), max(self.height() - top - bottom, 1))

    def pixel(self, x: float, y: float) -> QPointF:
        frame = self.frame
        return QPointF(
            frame.left() + x / self.spans[0] * frame.width(),
            frame.bottom() - y / self.spans[1] * frame.height(),
        )

    def paintEvent(self, event: QPaintEvent) -> None:
        frame = self.frame
        with self.start_painting(frame) as painter:
            painter.setOpacity(1 if self.isEnabled() else 0.35)
            metrics = painter.fontMetrics()
            for value in _ticks(self.spans[0], frame.width() / 45):
                at, label = self.pixel(value, 0), f"{value:g}"
                painter.drawLine(at, at + QPointF(0, TICK))
                shift = QPointF(-metrics.horizontalAdvance(label) / 2, TICK + metrics.ascent())
                painter.drawText(at + shift, label)
            for value in _ticks(self.spans[1], frame.height() / 18):
                at, label = self.pixel(0, value), f"{value:g}" if value < 1e4 else f"{value / 1e3:g}k"
                painter.drawLine(at, at - QPointF(TICK, 0))
                shift = QPointF(-TICK - 2 - metrics.horizontalAdvance(label), metrics.capHeight() / 2)
                painter.drawText(at + shift, label)
            whole, align = QRectF(frame.left(), 0, frame.width(), self.height()), Qt.AlignmentFlag
            painter.drawText(whole, align.AlignBottom | align.AlignHCenter, self.titles[0])
            painter.drawText(whole, align.AlignTop | align.AlignLeft, self.titles[1])
            self.draw(painter)

    def draw(self, painter: QPainter) -> None:
        raise NotImplementedError


class RadiusHistogram(_LinearPlot):
    def __init__(self) -> None:
        super().__init__("How much of the centrelines' length has each radius, within the region.")
        self.lengths, self.edges = np.zeros(0), np.zeros(1)

    def display(self, lengths: np.ndarray, edges: np.ndarray, unit: str) -> None:
        self.lengths, self.edges = lengths, edges
        self.spans = float(edges[-1]) or 1.0, 1.05 * float(lengths.max()) or 1.0
        self.titles = f"Radius ({unit})", f"Length ({unit})"
        self.update()

    def draw(self, painter: QPainter) -> None:
        for length, low, high in zip(self.lengths, self.edges, self.edges[1:], strict=False):
            if length > 0:
                bar = QRectF(self.pixel(low, length), self.pixel(high, 0)).adjusted(0, -0.5, -1, 0)
                painter.fillRect(bar, KEPT)


class DiameterPlot(_LinearPlot):
    pointed = Signal(int)  # at a point of the route

    def __init__(self) -> None:
        super().__init__(
            "The diameter from the yellow ring to the blue one. The red ring is where it is least, and the "
            "dashed line is the median. Click or drag to find a place in the view."
        )
        self.route: Route | None = None
        self.cursor_at: int | None = None

    def display(self, route: "Route", unit: str) -> None:
        self.route, self.cursor_at = route, None
        self.spans = route.length or 1.0, 1.1 * float(route.diameters.max()) or 1.0
        self.titles = f"Along the path ({unit})", f"Diameter ({unit})"
        self.update()

    def point_at(self, place: int) -> None:
        self.cursor_at = place
        self.update()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self.route is not None:
            along = (event.pos().x() - self.frame.left()) / self.frame.width() * self.spans[0]
            self.pointed.emit(int(np.abs(self.route.distances - along).argmin()))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.mousePressEvent(event)

    def draw(self, painter: QPainter) -> None:
        if (route := self.route) is None:
            return
        last, median = len(route.distances) - 1, float(np.median(route.diameters))
        places = np.union1d(np.arange(0, last, last // _MOST_POINTS + 1), [route.narrowest, last])
        curve = [self.pixel(route.distances[place], route.diameters[place]) for place in places]
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QPen(self.ink(0.5), 1, Qt.PenStyle.DashLine))
        painter.drawLine(self.pixel(0, median), self.pixel(route.length, median))
        painter.setPen(QPen(KEPT, 2))
        painter.drawPolyline(QPolygonF(curve))
        for place, colour in (0, START), (last, END), (route.narrowest, NARROWEST), (self.cursor_at, CURSOR):
            if place is not None:
                painter.setPen(QPen(QColor(colour), 2))
                painter.drawEllipse(self.pixel(route.distances[place], route.diameters[place]), 4, 4)


def _ticks(span: float, most: float) -> np.ndarray:
    """Ticks from 0, in steps of 1, 2 or 5 times a power of ten."""
    least = span / max(most, 2)
    power = 10.0 ** math.floor(math.log10(least))
    step = next(digit * power for digit in (1, 2, 5, 10) if digit * power >= least)
    return step * np.arange(int(span / step) + 1)
