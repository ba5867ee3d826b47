"""The controls that save the view as a figure or a turntable movie."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox
from napari import Viewer
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QApplication, QLabel, QProgressDialog

from napari_maxtree.base.errors import USER_ERRORS
from napari_maxtree.export.figure import FIGURE_FORMATS, SIDES, save_figure
from napari_maxtree.export.movie import MOVIE_FORMATS, check_movie, save_movie
from napari_maxtree.widgets.base.background import Worker
from napari_maxtree.widgets.controls.basic import Form, NumberBox, button, menu, row, tip
from napari_maxtree.widgets.controls.dialogs import ask_file_of_kind
from napari_maxtree.widgets.view.capture import Capture

_FRAMES = (8, 720)
_STEPS = 1000
_RANGE = f"in pixels, from {SIDES[0]} to {SIDES[1]}"


class PictureExport(Form):
    """Draws figures and movies on the GUI thread, and writes them on ``worker``."""

    said = Signal(str)  # what was saved, or why not

    def __init__(self, viewer: Viewer, name: Callable[[], str] = lambda: "view") -> None:
        super().__init__()
        self._viewer, self._name = viewer, name
        self.worker = Worker(self)
        self.figure_width = NumberBox(1800, f"The figure's width {_RANGE}.", convert=_between(*SIDES))
        self.figure_height = NumberBox(
            None, f"Its height {_RANGE}. Leave it empty to fit the view.", "to fit", _between(*SIDES)
        )
        self.figure_format = menu(
            [("PNG", ".png"), ("TIFF", ".tif"), ("JPEG", ".jpg")], "The figure's format."
        )
        self.figure = button(
            "Figure…", "Save what the canvas shows, drawn anew at this size.", self._ask_figure
        )
        self.movie_width = NumberBox(640, f"The movie's width {_RANGE}.", convert=_between(*SIDES))
        self.frames = NumberBox(90, "Frames in one turn. Twenty take a second.", convert=_between(*_FRAMES))
        self.movie_format = menu(
            [("GIF", ".gif"), ("WebP", ".webp"), ("APNG", ".png")], "The movie's format."
        )
        self.movie = button(
            "Turntable…", "Save a movie in which the 3-D view turns once round.", self._ask_movie
        )
        self.marked = CheckBox(
            value=True,
            text="With scale bar, letters and legend",
            tooltip=tip("The letters give a patient's left, right, front, back, head and feet."),
        )
        self.add(row(self.figure_width, QLabel("×"), self.figure_height, QLabel("pixels")))
        self.add(row(self.figure, self.figure_format, stretch=0))
        self.add(row(self.movie_width, QLabel("pixels,"), self.frames, QLabel("frames")))
        self.add(row(self.movie, self.movie_format, stretch=0))
        self.add(self.marked)

    def _ask_figure(self) -> None:
        height = self.figure_height.value
        size = int(self.figure_width.value), height and int(height)
        self._export("figure", self.figure_format.value, *size, frames=1)

    def _ask_movie(self) -> None:
        self._export(
            "turntable", self.movie_format.value, int(self.movie_width.value), None, int(self.frames.value)
        )

    def _export(self, kind: str, suffix: str, width: int, height: int | None, frames: int) -> None:
        formats = MOVIE_FORMATS if frames > 1 else FIGURE_FORMATS
        try:
            Capture(self._viewer, width, height, self.marked.value, frames)  # refuse before asking for a name
            path = ask_file_of_kind(self, f"Save a {kind}", f"{self._name()} {kind}", suffix, *formats)
            if path is None:
                return
            capture = Capture(self._viewer, width, height, self.marked.value, frames)
            if frames > 1:
                check_movie(path, capture.layout.size, frames)
            if self._draw(capture, path):
                self._write(capture, path)
        except USER_ERRORS as error:
            self.said.emit(str(error))

    def _draw(self, capture: Capture, path: Path) -> bool:
        """Draw behind a progress dialog. Returns False if cancelled."""
        dialog = QProgressDialog("", "Cancel", 0, _STEPS, self)
        label = QLabel(f"Drawing {path.name}…")
        label.setTextFormat(Qt.TextFormat.PlainText)
        dialog.setLabel(label)
        dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
        dialog.setAutoReset(False)
        dialog.show()
        try:
            for share in capture.steps():
                dialog.setValue(round(share * _STEPS))
                QApplication.processEvents()
                if dialog.wasCanceled():
                    return False
            return True
        finally:
            dialog.hide()
            dialog.deleteLater()

    def _write(self, capture: Capture, path: Path) -> None:
        pages, (width, height) = capture.pages, capture.layout.size

        def work(_: Any, cancel: Any) -> None:
            save_movie(path, pages, cancel) if len(pages) > 1 else save_figure(path, pages[0])

        message = f"Saved {path.name}, {width} × {height} pixels."
        self.worker.enqueue(work, lambda _: self.said.emit(message), f"Writing {path.name}…")


def _between(least: int, most: int) -> Callable[[float], int]:
    return lambda value: round(min(max(value, least), most))
