"""What the plots share: the theme's colours, the scale for mass, and labelled axes."""

from functools import lru_cache

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QFont, QPainter, QPalette
from qtpy.QtWidgets import QSizePolicy, QWidget

from napari_maxtree.filter.spectra import LogAxis

# Stands out on both the dark and the light theme.
KEPT = QColor(74, 134, 240)
TICK = 3
_DECADES_SHOWN = 5

ticks_of = lru_cache(maxsize=16)(LogAxis.ticks)


def log_heights(mass: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Scale mass logarithmically from 0 to 1, relative to the maximum of ``whole``.

    The background outweighs fine structures by far, so a linear scale would hide them.
    """
    ratio = 10**_DECADES_SHOWN
    return np.log1p(ratio * mass / (whole.max() or 1)) / np.log1p(ratio)


class Plot(QWidget):
    """The base of all plots. napari's style sheet sets its palette, so it follows the theme."""

    def __init__(self, tooltip: str, parent: QWidget | None) -> None:
        super().__init__(parent)
        self.setMinimumWidth(120)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setToolTip(tooltip)

    def ink(self, opacity: float = 1.0) -> QColor:
        """The theme's text colour."""
        colour = QColor(self.palette().color(QPalette.ColorRole.WindowText))
        colour.setAlphaF(colour.alphaF() * opacity)
        return colour

    def start_painting(self, frame: QRectF) -> QPainter:
        """A painter with the small font for labels, once it has tinted the plot's area."""
        painter = QPainter(self)
        font = QFont(self.font())
        font.setPixelSize(10)
        painter.setFont(font)
        painter.fillRect(frame, self.ink(0.06))
        painter.setPen(self.ink(0.75))
        return painter

    def draw_x_ticks(self, painter: QPainter, frame: QRectF, axis: LogAxis) -> None:
        metrics = painter.fontMetrics()
        clear_from = 0.0
        for value, label in ticks_of(axis, 30 / frame.width()).items():
            x = frame.left() + axis.position(value) * frame.width()
            painter.drawLine(QPointF(x, frame.bottom()), QPointF(x, frame.bottom() + TICK))
            width = metrics.horizontalAdvance(label)
            left = min(max(x - width / 2, 0), self.width() - width)
            if left >= clear_from:
                painter.drawText(QPointF(left, frame.bottom() + TICK + metrics.ascent()), label)
                clear_from = left + width + 4

    def draw_y_ticks(self, painter: QPainter, frame: QRectF, axis: LogAxis) -> None:
        metrics = painter.fontMetrics()
        for value, label in ticks_of(axis, 12 / frame.height()).items():
            y = frame.bottom() - axis.position(value) * frame.height()
            painter.drawLine(QPointF(frame.left() - TICK, y), QPointF(frame.left(), y))
            left = frame.left() - TICK - 2 - metrics.horizontalAdvance(label)
            painter.drawText(QPointF(left, y + metrics.capHeight() / 2), label)

    def draw_absence(self, painter: QPainter, frame: QRectF) -> None:
        painter.setPen(self.ink(0.45))
        painter.drawText(frame, Qt.AlignmentFlag.AlignCenter, "No spectrum")
