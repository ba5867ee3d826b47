"""Opens files in the background, for the panel and the launcher."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from napari import Viewer
from napari.layers import Layer
from napari.utils.notifications import show_error
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QFileDialog, QWidget

from napari_maxtree.files.formats import READ_SUFFIXES
from napari_maxtree.files.routing import group_paths, is_study, is_workspace
from napari_maxtree.files.source import LayoutNeeded, SeriesNeeded, Source
from napari_maxtree.widgets.base.background import Worker
from napari_maxtree.widgets.opening.correction import CorrectionDialog
from napari_maxtree.widgets.opening.dialogs import RawDialog, SeriesDialog
from napari_maxtree.widgets.opening.drops import DropFilter
from napari_maxtree.widgets.opening.layers import (
    add_layer,
    announce,
    layer_origin,
    read_layers,
    read_together,
)
from napari_maxtree.widgets.opening.watching import watch

_PATTERNS = " ".join(f"*{each} *{each.upper()}" for each in (*READ_SUFFIXES, ".maxtree"))
_OPEN_FILTER = f"Scans and workspaces ({_PATTERNS});;All files (*)"


class Opener(QObject):
    """Opens files one after another. Cancelling ``worker`` drops them all."""

    opening = Signal()  # just before layers are added
    opened = Signal(list)  # of layers
    failed = Signal(str)  # already shown as a notification
    workspace_asked = Signal(Path)  # a workspace is among the paths to open
    study_asked = Signal(Path)

    def __init__(self, viewer: Viewer, parent: QWidget) -> None:
        super().__init__(parent)
        self._viewer, self._widget = viewer, parent
        self._folder = Path.cwd()
        self.worker = Worker(self)
        self.worker.failed.connect(self._fail)
        watch(viewer)

    def open(self, paths: Sequence[str | Path], **reading: Any) -> None:
        """Add a layer for each volume among ``paths``. ``reading`` is as for ``read``."""

        def read_each(groups: list[list[Path]]) -> None:
            for group in groups:
                self._read(group, **reading)

        absolute = [Path(each).expanduser().absolute() for each in paths]
        for workspace in filter(is_workspace, absolute):
            self.workspace_asked.emit(workspace)
        for study in filter(is_study, absolute):
            self.study_asked.emit(study)
        if scans := [each for each in absolute if not (is_workspace(each) or is_study(each))]:
            self._queue("Opening…", partial(group_paths, scans), read_each)

    def ask_open(self) -> None:
        """Let the user choose files to open."""
        paths, _ = QFileDialog.getOpenFileNames(self._widget, "Open scans", str(self._folder), _OPEN_FILTER)
        if paths:
            self.open(paths)

    def ask_open_folder(self) -> None:
        """Let the user choose a folder of DICOM files or slices, or a study's."""
        if path := QFileDialog.getExistingDirectory(
            self._widget, "Open a folder of slices, or a study", str(self._folder)
        ):
            self.open([path])

    def ask_correct(self, layer: Layer) -> None:
        """Let the user correct the layer's voxel size, and its axes if we opened it."""
        origin, siblings = layer_origin(layer), read_together(layer, self._viewer)

        def reopen(**corrected: Any) -> None:
            if origin is not None:
                self._read(list(origin.paths), siblings, **origin.reading | corrected)

        CorrectionDialog(self._widget, siblings, reopen).show()

    def take_drops(self) -> None:
        """Open what is dropped on this window, with no reader chooser."""
        DropFilter(self._widget, self.open)

    def ask(self, question: SeriesNeeded | LayoutNeeded, paths: list[Path], **reading: Any) -> None:
        """Put a file's question to the user, and open it with the answer."""
        answer = partial(self._read, paths, **reading)
        if isinstance(question, SeriesNeeded):
            SeriesDialog(self._widget, question.path, question.descriptions, answer).show()
        else:
            RawDialog(self._widget, paths[0], answer).show()

    def _read(self, paths: list[Path], replaced: Sequence[Layer] = (), /, **reading: Any) -> None:
        source = Source(paths, **reading)

        def work() -> Any:
            try:
                return read_layers(source)
            except (SeriesNeeded, LayoutNeeded) as question:
                return question

        def done(result: Any) -> None:
            self._folder = source.path.parent
            if isinstance(result, SeriesNeeded | LayoutNeeded):
                return self.ask(result, paths, **reading)
            for layer in replaced:
                if layer in self._viewer.layers:
                    self._viewer.layers.remove(layer)
            self.opening.emit()
            announce(source, self._viewer)
            self.opened.emit([add_layer(self._viewer, each) for each in result])

        self._queue(f"Reading {source.path.name}…", work, done)

    def _queue(self, label: str, work: Callable[[], Any], done: Callable[[Any], object]) -> None:
        self.worker.enqueue(lambda *_: work(), done, label)

    def _fail(self, message: str) -> None:
        show_error(message)
        self.failed.emit(message)
