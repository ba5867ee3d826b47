"""The key to the colours, when the result is coloured by an attribute."""

from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPaintEvent
from qtpy.QtWidgets import QWidget

from napari_maxtree.export.figure_marks import Key
from napari_maxtree.filter.spectra import format_number
from napari_maxtree.session.colouring import PALETTE
from napari_maxtree.session.rendering import Rendering
from napari_maxtree.tree.catalog import ATTRIBUTES

_BAR_HEIGHT = 10


def key_of(frame: Rendering) -> Key | None:
    attribute = frame.request.colour_by
    if not (attribute and frame.legend):
        return None
    unit = frame.request.built.unit(attribute)
    title = ATTRIBUTES[attribute].label + (f" in {unit}" if unit else "")
    labels = tuple(format_number(value) for value in frame.legend.edges(2))
    return Key(title, tuple(map(tuple, PALETTE.tolist())), labels)


class Legend(QWidget):
    """A title, a bar, and the values at its ends and its middle."""

    def __init__(self) -> None:
        super().__init__()
        self.title = ""
        self.labels: list[str] = []
        self.hide()

    def follow(self, frame: Rendering | None) -> None:
        key = key_of(frame) if frame else None
        if key:
            self.title, self.labels = f"Colour: {key.title[0].lower()}{key.title[1:]}", list(key.labels)
            self.setFixedHeight(2 * self.fontMetrics().height() + _BAR_HEIGHT + 4)
            self.update()
        self.setVisible(key is not None)

    def paintEvent(self, event: QPaintEvent) -> None:
        painter, area, align = QPainter(self), QRectF(self.rect()), Qt.AlignmentFlag
        gradient = QLinearGradient(area.topLeft(), area.topRight())
        for index, colour in enumerate(PALETTE.tolist()):
            gradient.setColorAt(index / (len(PALETTE) - 1), QColor(*colour))
        painter.fillRect(QRectF(0, area.center().y() - _BAR_HEIGHT / 2, area.width(), _BAR_HEIGHT), gradient)
        painter.drawText(area, align.AlignTop | align.AlignLeft, self.title)
        for side, label in zip(
            (align.AlignLeft, align.AlignHCenter, align.AlignRight), self.labels, strict=False
        ):
            painter.drawText(area, align.AlignBottom | side, label)
