"""The size-shape map, on which a dragged rectangle sets a window on two attributes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from qtpy.QtCore import QPoint, QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QImage, QPainter, QPaintEvent, QRegion
from qtpy.QtWidgets import QApplication, QWidget

from napari_maxtree.filter.settings import Criterion
from napari_maxtree.filter.spectra import LogAxis, SizeShapeMap
from napari_maxtree.tree.catalog import ATTRIBUTES
from napari_maxtree.widgets.plots.base import KEPT, Plot, log_heights

_TOOLTIP = (
    "Where the image's structures lie by size and by shape: the stronger the colour, the more of them.\n"
    "Drag a rectangle around those to keep. Drag past the top or right edge for no upper limit."
)
_TITLE_HEIGHT = 13
_LEAST_HEIGHT = 225
_FAINTEST = 0.15


class SizeShapePlot(Plot):
    """Size runs to the right and shape upwards. A drag emits the shape's criterion and the size's."""

    criteria_dragged = Signal(object)

    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(_TOOLTIP, parent)
        self.setMinimumHeight(_LEAST_HEIGHT)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self._map: SizeShapeMap | None = None
        self._size_unit = ""
        self._criteria: tuple[Criterion, ...] = ()
        self._anchor: QPoint | None = None
        self._first_corner = 0.0, 0.0  # on the axes, since the plot may be resized during a drag

    def set_map(self, sizes: SizeShapeMap | None, size_unit: str = "") -> None:
        self._map, self._size_unit = sizes, size_unit
        self.update()

    def set_criteria(self, criteria: Iterable[Criterion]) -> None:
        """Outline what these keep, without a signal. The map knows what meets those on other attributes."""
        self._criteria = tuple(criteria)
        self.update()

    def frame(self) -> QRectF:
        """The area that the axes span."""
        return QRectF(self.rect()).adjusted(_TITLE_HEIGHT + 29, 5, -8, -_TITLE_HEIGHT - 15)

    def mousePressEvent(self, event: Any) -> None:
        self._anchor = event.pos() if event.button() == Qt.MouseButton.LeftButton else None
        self._first_corner = self._on_axes(event.pos())

    def mouseMoveEvent(self, event: Any) -> None:
        if self._map is None or self._anchor is None:
            return
        # A click with a trembling hand must not shrink both windows to nothing.
        if (event.pos() - self._anchor).manhattanLength() < QApplication.startDragDistance():
            return
        across, up = zip(self._first_corner, self._on_axes(event.pos()), strict=True)
        self.set_criteria(
            [
                _criterion(self._map.shape, self._map.shape_axis, up),
                _criterion(self._map.size, self._map.size_axis, across),
            ]
        )
        self.criteria_dragged.emit(self._criteria)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        frame = self.frame()
        with self.start_painting(frame) as painter:
            if self._map is None:
                self.draw_absence(painter, frame)
                return
            self.draw_x_ticks(painter, frame, self._map.size_axis)
            self.draw_y_ticks(painter, frame, self._map.shape_axis)
            self._draw_titles(painter, self._map)
            mass = self._map.mass
            eligible = mass if self._map.eligible is None else self._map.eligible
            window = self._window(self._map)
            inside = QRegion(window.toRect())
            for region, part, colour in (
                (QRegion(self.rect()) - inside, mass, self.ink(0.6)),
                (inside, np.where(eligible > 0, 0, mass), self.ink(0.6)),
                (inside, eligible, KEPT),
            ):
                painter.setClipRegion(region)
                painter.drawImage(frame, _tinted(log_heights(part, mass).T[::-1], colour))
            if window.isValid():
                painter.setClipping(False)
                painter.setPen(self.ink())
                painter.drawRect(window)

    def _on_axes(self, point: QPoint) -> tuple[float, float]:
        frame = self.frame()
        return (point.x() - frame.left()) / frame.width(), (frame.bottom() - point.y()) / frame.height()

    def _window(self, sizes: SizeShapeMap) -> QRectF:
        frame = self.frame()
        left, right = self._span(sizes.size, sizes.size_axis)
        bottom, top = self._span(sizes.shape, sizes.shape_axis)
        return QRectF(
            QPointF(frame.left() + left * frame.width(), frame.bottom() - top * frame.height()),
            QPointF(frame.left() + right * frame.width(), frame.bottom() - bottom * frame.height()),
        )

    def _span(self, attribute: str, axis: LogAxis) -> tuple[float, float]:
        """The positions between which every criterion on this attribute holds."""
        criteria = [each for each in self._criteria if each.attribute == attribute]
        low = max((each.threshold for each in criteria), default=axis.low)
        high = min((each.upper for each in criteria if each.upper is not None), default=axis.high)
        return axis.position(low), axis.position(high)

    def _draw_titles(self, painter: QPainter, sizes: SizeShapeMap) -> None:
        frame, centred = self.frame(), Qt.AlignmentFlag.AlignCenter
        size = ATTRIBUTES[sizes.size].label + (f" ({self._size_unit})" if self._size_unit else "")
        below = QRectF(frame.left(), self.height() - _TITLE_HEIGHT, frame.width(), _TITLE_HEIGHT)
        painter.drawText(below, centred, size)
        painter.rotate(-90)
        beside = QRectF(-frame.bottom(), 0, frame.height(), _TITLE_HEIGHT)
        painter.drawText(beside, centred, ATTRIBUTES[sizes.shape].label)
        painter.rotate(90)


def _criterion(attribute: str, axis: LogAxis, positions: Iterable[float]) -> Criterion:
    low, high = sorted(positions)
    return Criterion(attribute, axis.rounded(low), axis.rounded(high) if high < 1 else None)


def _tinted(heights: np.ndarray, colour: QColor) -> QImage:
    """An image in one colour, in which even the least mass shows."""
    opacity = np.where(heights > 0, _FAINTEST + (1 - _FAINTEST) * np.sqrt(heights), 0)
    pixels = np.empty((*opacity.shape, 4), np.uint8)
    pixels[..., :3] = colour.red(), colour.green(), colour.blue()
    pixels[..., 3] = opacity * colour.alpha()
    height, width = opacity.shape
    buffer = pixels.tobytes()  # must outlive the copy
    return QImage(buffer, width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()
