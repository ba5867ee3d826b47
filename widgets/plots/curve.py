"""A curve of opacity and colour, whose points are dragged on the result's histogram."""

import math
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QColorDialog

from napari_maxtree.scene.appearance import LEAST_GAP
from napari_maxtree.scene.looks import MOST_POINTS, CurvePoint, Look
from napari_maxtree.widgets.plots.base import Plot, log_heights

_TOOLTIP = (
    "Opacity against the result's grey value, over its histogram. Drag the points.\n"
    "Double-click a point for its colour, or elsewhere for a new one. Right-click one to remove it."
)
_RADIUS, _REACH, _LABELS = 5, 12, 15


class CurveEditor(Plot):
    edited = Signal(object)  # the points

    def __init__(self, look: Look) -> None:
        super().__init__(_TOOLTIP, None)
        self.setMinimumHeight(100)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self._look, self._held = look, -1
        self.counts, self._limits = np.zeros(1), (0.0, 1.0)

    def set_look(self, look: Look) -> None:
        self._look = look
        self.update()

    def set_histogram(self, counts: np.ndarray, limits: tuple[float, float]) -> None:
        """``limits`` are the grey values at the left and the right."""
        self.counts, self._limits = counts, limits
        self.update()

    def frame(self) -> QRectF:
        return QRectF(self.rect()).adjusted(_RADIUS + 1, _RADIUS + 1, -_RADIUS - 1, -_LABELS - _RADIUS)

    def place_of(self, point: CurvePoint) -> QPointF:
        frame = self.frame()
        return QPointF(
            frame.left() + point.shade * frame.width(), frame.bottom() - point.opacity * frame.height()
        )

    def mousePressEvent(self, event: Any) -> None:
        self._held, curve = self._point_at(event), list(self._look.curve)
        if event.button() == Qt.MouseButton.RightButton and self._held >= 0 and len(curve) > 2:
            del curve[self._held]
            self._held = -1
            self.edited.emit(tuple(curve))

    def mouseMoveEvent(self, event: Any) -> None:
        curve, held = list(self._look.curve), self._held
        if 0 <= held < len(curve) and event.buttons() & Qt.MouseButton.LeftButton:
            shade, opacity = self._values_at(event)
            bounds = [-LEAST_GAP, *(each.shade for each in curve), 1 + LEAST_GAP]
            shade = min(max(shade, bounds[held] + LEAST_GAP, 0), bounds[held + 2] - LEAST_GAP, 1)
            curve[held] = curve[held]._replace(shade=shade, opacity=opacity)
            self.edited.emit(tuple(curve))

    def mouseReleaseEvent(self, event: Any) -> None:
        self._held = -1

    def mouseDoubleClickEvent(self, event: Any) -> None:
        curve, (shade, opacity) = list(self._look.curve), self._values_at(event)
        if (index := self._point_at(event)) >= 0:
            colour = QColorDialog.getColor(QColor.fromRgbF(*curve[index].colour), self)
            if colour.isValid():
                curve[index] = curve[index]._replace(colour=(colour.redF(), colour.greenF(), colour.blueF()))
        elif len(curve) < MOST_POINTS and all(abs(each.shade - shade) >= LEAST_GAP for each in curve):
            curve.append(CurvePoint(shade, opacity, tuple(self._look.colours(np.array(shade)).tolist())))
        self.edited.emit(tuple(sorted(curve)))

    def paintEvent(self, event: QPaintEvent) -> None:
        frame, curve = self.frame(), self._look.curve
        with self.start_painting(frame) as painter:
            digits = 2 - math.floor(math.log10(abs(self._limits[1] - self._limits[0])))
            labels = QRectF(frame.left(), self.height() - _LABELS, frame.width(), _LABELS)
            for side, value in zip(
                (Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight), self._limits, strict=True
            ):
                painter.drawText(labels, side, f"{round(value, digits) + 0.0:g}")
            width = frame.width() / len(self.counts)
            for index, height in enumerate((log_heights(self.counts, self.counts) * frame.height()).tolist()):
                painter.fillRect(
                    QRectF(frame.left() + index * width, frame.bottom() - height, width, height),
                    self.ink(0.2),
                )
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            gradient = QLinearGradient(frame.topLeft(), frame.topRight())
            for point in curve:
                gradient.setColorAt(point.shade, QColor.fromRgbF(*point.colour, 0.6))
            ends = curve[-1]._replace(shade=1), curve[-1]._replace(shade=1, opacity=0)
            corners = [self.place_of(each) for each in (curve[0]._replace(opacity=0), *curve, *ends)]
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(gradient)
            painter.drawPolygon(QPolygonF(corners))
            painter.setPen(QPen(self.ink(), 1.5))
            painter.drawPolyline(QPolygonF(corners[:-1]))
            for point in curve:
                painter.setBrush(QColor.fromRgbF(*point.colour))
                painter.drawEllipse(self.place_of(point), _RADIUS, _RADIUS)

    def _point_at(self, event: Any) -> int:
        distances = [
            (self.place_of(each) - QPointF(event.pos())).manhattanLength() for each in self._look.curve
        ]
        return int(np.argmin(distances)) if min(distances) <= _REACH else -1

    def _values_at(self, event: Any) -> list[float]:
        frame, place = self.frame(), event.pos()
        shares = (place.x() - frame.left()) / frame.width(), (frame.bottom() - place.y()) / frame.height()
        return [min(max(each, 0.0), 1.0) for each in shares]
