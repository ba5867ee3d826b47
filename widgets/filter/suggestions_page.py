"""The page of thumbnails: clearly different recipes for the task, tried on this scan."""

import threading
from collections.abc import Iterator
from functools import partial

import numpy as np
from qtpy.QtCore import QRect, QSize, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPaintEvent, QPen, QShowEvent
from qtpy.QtWidgets import QAbstractButton, QGridLayout, QSizePolicy, QWidget

from napari_maxtree.recipe.suggestions import MOST_SUGGESTIONS, Suggestion, suggestions
from napari_maxtree.session.suggestion_requests import suggestion_base
from napari_maxtree.widgets.base.background import Worker
from napari_maxtree.widgets.base.geometry import layer_modality
from napari_maxtree.widgets.controls.basic import tip, without_margins
from napari_maxtree.widgets.plots.base import KEPT
from napari_maxtree.widgets.scan.context import Context

_COLUMNS = 3
_LEAST = QSize(80, 72)


class SuggestionTile(QAbstractButton):
    """A thumbnail with its title. It is outlined while the controls hold its recipe."""

    def __init__(self) -> None:
        super().__init__()
        self.suggestion: Suggestion | None = None
        self.is_taken = False
        self._image = QImage()
        self.setMinimumSize(_LEAST)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.clear("")

    def display(self, suggestion: Suggestion, picture: np.ndarray, tooltip: str) -> None:
        height, width = picture.shape
        self.suggestion = suggestion
        self._image = QImage(picture.tobytes(), width, height, width, QImage.Format.Format_Grayscale8).copy()
        self._label(suggestion.title, tooltip)

    def clear(self, text: str) -> None:
        self.suggestion, self.is_taken = None, False
        self._label(text, "Settings that are suggested for the task will be shown here.")

    def sizeHint(self) -> QSize:
        return _LEAST

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            font, align = self.font(), Qt.AlignmentFlag
            font.setPixelSize(11)
            painter.setFont(font)
            if self.suggestion is None:
                painter.drawText(self.rect(), align.AlignCenter, self.text())
                return
            metrics = painter.fontMetrics()
            room = self.rect().adjusted(0, 0, 0, -metrics.height())
            target = QRect(
                room.topLeft(), self._image.size().scaled(room.size(), Qt.AspectRatioMode.KeepAspectRatio)
            )
            target.moveCenter(room.center())
            painter.fillRect(self.rect(), KEPT if self.is_taken else QColor(60, 64, 72))
            painter.fillRect(room, QColor(0, 0, 0))
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.drawImage(target, self._image)
            painter.setPen(QColor(255, 255, 255))
            title = metrics.elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width() - 2)
            painter.drawText(self.rect(), align.AlignBottom | align.AlignHCenter, title)
            if self.is_taken or self.hasFocus():
                painter.setPen(QPen(KEPT, 2))
                painter.drawRect(self.rect().adjusted(1, 1, -1, -1))

    def _label(self, text: str, tooltip: str) -> None:
        self.setText(text)
        self.setToolTip(tip(tooltip))
        self.setEnabled(self.suggestion is not None)
        self.update()


class SuggestionsPage(QWidget):
    """Computes suggestions only while the page is visible, and after the scan's result is shown."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, session = context, context.session
        self._asked: object = None
        self._cancel = threading.Event()
        self._worker = Worker(self)
        self._worker.failed.connect(self._fail)
        self.tiles = [SuggestionTile() for _ in range(MOST_SUGGESTIONS)]
        layout = without_margins(QGridLayout(self), 4)
        for index, tile in enumerate(self.tiles):
            layout.addWidget(tile, *divmod(index, _COLUMNS))
            tile.clicked.connect(partial(self._take, tile))
        self.setMaximumHeight(4 * _LEAST.height())
        context.changed.connect(self._follow)
        context.changed.connect(self._mark)
        context.outputs.worker.changed.connect(self._follow)
        session.events.suggestion_task.connect(self._follow)

    def showEvent(self, event: QShowEvent) -> None:
        self._follow()

    def _follow(self, *_: object) -> None:
        context, session = self._context, self._context.session
        scan, source = context.builder.scan, context.source
        if scan is None or source is None:
            return self._stop()
        base, modality = suggestion_base(
            session.work, session.settings.tree.dark, layer_modality(source.layer)
        )
        # Not the frame: what suits one time point suits the next.
        asked = (
            scan.data_version,
            scan.spacing,
            scan.image.region,
            session.suggestion_task,
            base.region,
            session.settings.tree.dark,
            modality,
        )
        if asked != self._asked:
            self._stop()
            is_shown = session.built is not None and not session.pending and not context.outputs.worker.busy
            if self.isVisible() and (is_shown or context.builder.is_idle):
                self._asked = asked
                cancel = self._cancel = threading.Event()

                def search(suggestion_task: str = session.suggestion_task) -> Iterator[Suggestion]:
                    yield from suggestions(scan.pipeline(), suggestion_task, base, modality, cancel)

                self._fetch(search(), 0)

    def _stop(self) -> None:
        self._asked = None
        self._cancel.set()
        self._worker.cancel()
        for tile in self.tiles:
            tile.clear("")

    def _fetch(self, remaining: Iterator[Suggestion], index: int) -> None:
        if index < len(self.tiles):
            self.tiles[index].clear("Trying…")
            self._worker.submit(lambda *_: next(remaining, None), partial(self._add, remaining, index))

    def _add(self, remaining: Iterator[Suggestion], index: int, suggestion: Suggestion | None) -> None:
        source, scan = self._context.source, self._context.builder.scan
        if suggestion is None or source is None or scan is None:
            return self.tiles[index].clear("")
        mirrored = np.diag(source.layer.affine.linear_matrix)[-2:] * source.layer.scale[-2:] < 0
        picture = np.flip(suggestion.thumbnail, tuple(np.flatnonzero(mirrored)))
        self.tiles[index].display(
            suggestion, picture, f"{suggestion.title}: {suggestion.recipe.describe(scan.unit)}."
        )
        self._mark()
        self._fetch(remaining, index + 1)

    def _fail(self, message: str) -> None:
        """Show a failure on its tile, not in the message line: the main result is unaffected."""
        for tile in self.tiles:
            if tile.suggestion is None and tile.text():
                tile.clear("None found")
                tile.setToolTip(tip(message))

    def _mark(self) -> None:
        for tile in self.tiles:
            taken = tile.suggestion is not None and self._context.session.matches(tile.suggestion.recipe)
            if taken != tile.is_taken:
                tile.is_taken = taken
                tile.update()

    def _take(self, tile: SuggestionTile, *_: object) -> None:
        if tile.suggestion is not None:
            self._context.session.take_suggestion(tile.suggestion.recipe)
