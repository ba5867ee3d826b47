"""The scan along a path, straightened and in cross-section, each with the mask's outline."""

import numpy as np
from PIL import Image
from qtpy.QtCore import QLineF, QRect, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QWheelEvent
from qtpy.QtWidgets import QSizePolicy, QWidget

from napari_maxtree.base.wording import short
from napari_maxtree.network.reslicing import Resliced
from napari_maxtree.network.routes import Route, network_of, reslicer_of
from napari_maxtree.scene.slices import OUTLINE, inner_edge, to_bytes
from napari_maxtree.widgets.controls.basic import tip
from napari_maxtree.widgets.vessels.plots import CURSOR, MARGINS
from napari_maxtree.widgets.view.overlay import paint_pixels

_DEGREES_A_NOTCH = 15


class _ResliceView(QWidget):
    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self.setToolTip(tip(tooltip))
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumSize(60, 30)
        self.route: Route | None = None
        self.place, self._window = 0, (0.0, 1.0)

    def display(self, route: Route, place: int) -> None:
        if route is not self.route:
            self._window = reslicer_of(route).window()
        self.route, self.place = route, place
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self.route is not None:
            with QPainter(self) as painter:
                painter.setOpacity(1 if self.isEnabled() else 0.35)
                self.draw(painter, self.route)

    def draw(self, painter: QPainter, route: Route) -> None:
        raise NotImplementedError

    def draw_picture(self, painter: QPainter, frame: QRect, picture: Resliced) -> None:
        size = [max(round(each * self.devicePixelRatioF()), 1) for each in (frame.width(), frame.height())]
        greys, inside = (
            np.asarray(Image.fromarray(each).resize((size[0], size[1]), Image.Resampling.BILINEAR))
            for each in (to_bytes(picture.values, self._window), to_bytes(picture.inside, (0, 1)))
        )
        pixels = np.repeat(greys[..., None], 3, axis=-1)
        pixels[inner_edge(inside > 127)] = OUTLINE
        paint_pixels(painter, frame, pixels)


class StraightenedView(_ResliceView):
    """It has the margins of the plot below it."""

    pointed = Signal(int)

    def __init__(self) -> None:
        super().__init__(
            "The vessel, straightened and stretched to fit. The wheel turns it, and a click goes there."
        )
        self.degrees = 0.0

    @property
    def frame(self) -> QRect:
        return self.rect().adjusted(MARGINS[0], 0, -MARGINS[2], 0)

    def draw(self, painter: QPainter, route: Route) -> None:
        frame, picture = self.frame, reslicer_of(route).straightened(self.degrees)
        evenly = np.searchsorted(route.distances, np.linspace(0, route.length, len(route.flags)))
        self.draw_picture(painter, frame, Resliced(*(each.take(evenly, 1, mode="clip") for each in picture)))
        x = frame.left() + route.distances[self.place] / (route.length or 1) * frame.width()
        painter.setPen(QColor(CURSOR))
        painter.drawLine(QLineF(x, 0, x, self.height()))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self.route is not None:
            along = (event.pos().x() - self.frame.left()) / self.frame.width() * self.route.length
            self.pointed.emit(int(np.abs(self.route.distances - along).argmin()))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.mousePressEvent(event)

    def wheelEvent(self, event: QWheelEvent) -> None:
        self.degrees += _DEGREES_A_NOTCH * event.angleDelta().y() / 120
        self.update()


class SectionView(_ResliceView):
    def __init__(self) -> None:
        super().__init__(
            "The true cross-section at the magenta ring, with its diameter and its least and greatest width."
        )

    def draw(self, painter: QPainter, route: Route) -> None:
        side, at = min(self.width(), self.height()), self.place
        frame = QRect((self.width() - side) // 2, 0, side, side)
        self.draw_picture(painter, frame, reslicer_of(route).section(at))
        words = f"Not measured: {route.flags[at]}"
        if not route.flags[at]:
            mean, least, most = (
                short(each[at], 3) for each in (route.diameters, route.min_diameters, route.max_diameters)
            )
            words = f"{mean} {network_of(route).units or 'px'} ({least} to {most})"
        painter.setPen(Qt.GlobalColor.white)
        painter.drawText(frame.adjusted(3, 0, 0, -2), Qt.AlignmentFlag.AlignBottom, words)
