"""The histogram of diameters, and the diameter along a path."""

import math

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF

from napari_maxtree.network.routes import Route, lesions_of
from napari_maxtree.widgets.controls.basic import tip
from napari_maxtree.widgets.plots.base import KEPT, TICK, Plot

# Of the rings in the view, and of the same places in the plot.
START, END, LESION, CURSOR = "#ffd23c", "#28d2e6", "#ff3c28", "#ff40ff"
MARGINS = (38, 14, 8, 27)  # left, top, right, bottom
_MOST_POINTS = 2000
_GRIP = 10  # pixels


class _LinearPlot(Plot):
    """A plot whose two linear axes start at 0."""

    def __init__(self, tooltip: str) -> None:
        super().__init__(tip(tooltip), None)
        self.spans, self.titles = (1.0, 1.0), ("", "")

    @property
    def frame(self) -> QRectF:
        left, top, right, bottom = MARGINS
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


class DiameterHistogram(_LinearPlot):
    def __init__(self) -> None:
        super().__init__("How much of the centrelines' length has each diameter, within the region.")
        self.lengths, self.edges = np.zeros(0), np.zeros(1)

    def display(self, lengths: np.ndarray, edges: np.ndarray, unit: str) -> None:
        self.lengths, self.edges = lengths, edges
        self.spans = float(edges[-1]) or 1.0, 1.05 * float(lengths.max()) or 1.0
        self.titles = f"Diameter ({unit})", f"Length ({unit})"
        self.update()

    def draw(self, painter: QPainter) -> None:
        for length, low, high in zip(self.lengths, self.edges, self.edges[1:], strict=False):
            if length > 0:
                bar = QRectF(self.pixel(low, length), self.pixel(high, 0)).adjusted(0, -0.5, -1, 0)
                painter.fillRect(bar, KEPT)


class DiameterPlot(_LinearPlot):
    pointed = Signal(int)  # at a point of the route
    references_moved = Signal(object)  # two distances, or None to have them chosen

    def __init__(self) -> None:
        super().__init__(
            "The diameter from the yellow ring to the blue one, in a band from the least to the greatest "
            "width. It is dotted where it could not be measured.\n\nThe red ring is the worst narrowing or "
            "bulge, against the two squares. Drag those, or double-click to have them chosen."
        )
        self.route: Route | None = None
        self.cursor_at: int | None = None
        self.lesion_at: int | None = None
        self.references: list[int] = []
        self._held: int | None = None

    def display(self, route: Route, unit: str, references: tuple[float, float] | None) -> None:
        if self.route is None or len(self.route.flags) != len(route.flags):
            self.cursor_at = None
        self.route, lesion = route, next(iter(lesions_of(route).values()), None)
        self.lesion_at = lesion and lesion.at
        if lesion is not None:
            self.references = [lesion.before, lesion.after]
        else:
            self.references = [
                self._place(each) for each in references or (0.05 * route.length, 0.95 * route.length)
            ]
        widest = float(np.fmax(route.diameters, route.max_diameters).max())
        self.spans = route.length or 1.0, 1.1 * widest or 1.0
        self.titles = f"Along the path ({unit})", f"Diameter ({unit})"
        self.update()

    def point_at(self, place: int) -> None:
        self.cursor_at = place
        self.update()

    def pixel_at(self, place: int) -> QPointF:
        assert self.route
        return self.pixel(self.route.distances[place], self.route.diameters[place])

    def mousePressEvent(self, event: QMouseEvent) -> None:
        gaps = [(self.pixel_at(each) - QPointF(event.pos())).manhattanLength() for each in self.references]
        self._held = int(np.argmin(gaps)) if gaps and min(gaps) <= _GRIP else None
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.route is not None:
            place = self._place((event.pos().x() - self.frame.left()) / self.frame.width() * self.spans[0])
            if self._held is not None:
                self.references[self._held] = place
            self.pointed.emit(place)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        held, self._held = self._held, None
        if held is not None and self.route is not None:
            self.references_moved.emit(
                tuple(float(f"{each:.5g}") for each in self.route.distances[sorted(self.references)])
            )

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.references_moved.emit(None)

    def draw(self, painter: QPainter) -> None:
        if (route := self.route) is None:
            return
        last = len(route.distances) - 1
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QPen(self.ink(0.5), 1, Qt.PenStyle.DotLine))
        painter.drawPolyline(self._polygon(np.arange(last + 1), route.diameters))
        measured = np.flatnonzero(route.flags == "")
        for run in np.split(measured, np.flatnonzero(np.diff(measured) > 1) + 1):
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(KEPT.red(), KEPT.green(), KEPT.blue(), 70))
            painter.drawPolygon(
                self._polygon(run, route.min_diameters) + self._polygon(run[::-1], route.max_diameters)
            )
            painter.setPen(QPen(KEPT, 2))
            painter.drawPolyline(self._polygon(run, route.diameters))
        for reference in self.references:
            painter.fillRect(QRectF(-3.5, -3.5, 7, 7).translated(self.pixel_at(reference)), self.ink())
        painter.setBrush(Qt.BrushStyle.NoBrush)
        for place, colour in (0, START), (last, END), (self.lesion_at, LESION), (self.cursor_at, CURSOR):
            if place is not None:
                painter.setPen(QPen(QColor(colour), 2))
                painter.drawEllipse(self.pixel_at(place), 4, 4)

    def _place(self, distance: float) -> int:
        assert self.route
        return int(np.abs(self.route.distances - distance).argmin())

    def _polygon(self, places: np.ndarray, values: np.ndarray) -> QPolygonF:
        assert self.route
        shown = places[:: len(self.route.flags) // _MOST_POINTS + 1]
        return QPolygonF([self.pixel(self.route.distances[place], values[place]) for place in shown])


def _ticks(span: float, most: float) -> np.ndarray:
    """Ticks from 0, in steps of 1, 2 or 5 times a power of ten."""
    least = span / max(most, 2)
    power = 10.0 ** math.floor(math.log10(least))
    step = next(digit * power for digit in (1, 2, 5, 10) if digit * power >= least)
    return step * np.arange(int(span / step) + 1)
