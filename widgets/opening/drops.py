"""Handles files dropped on a window, before napari asks which reader to use."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QApplication, QWidget

from napari_maxtree.files.routing import is_readable

_DRAGS = (QEvent.Type.DragEnter, QEvent.Type.DragMove, QEvent.Type.Drop)


class DropFilter(QObject):
    """Opens readable files that are dropped on ``widget``'s window.

    napari keeps other kinds of file, addresses, and drops with Alt, its key for the chooser.
    """

    def __init__(self, widget: QWidget, open_paths: Callable[[list[Path]], object]) -> None:
        super().__init__(widget)
        self._open_paths = open_paths
        widget.window().setAcceptDrops(True)
        _watch_window(self, widget)

    def eventFilter(self, target: QObject | None, event: Any) -> bool:
        if event.type() not in _DRAGS or QApplication.keyboardModifiers() & Qt.KeyboardModifier.AltModifier:
            return False
        paths = _paths(event)
        if not any(map(is_readable, paths)):
            return False
        event.setDropAction(Qt.DropAction.CopyAction)
        event.accept()
        if event.type() == QEvent.Type.Drop:
            self._open_paths(paths)
        return True


class LastDrop(QObject):
    """Notes what was dropped on a window whose drops are napari's, which may hand them to our reader."""

    def __init__(self, widget: QWidget) -> None:
        super().__init__(widget)
        self._paths: set[Path] = set()
        _watch_window(self, widget)

    def brought(self, paths: Iterable[Path]) -> bool:
        return not self._paths.isdisjoint(paths)

    def eventFilter(self, target: QObject | None, event: Any) -> bool:
        if event.type() == QEvent.Type.Drop:
            self._paths = set(_paths(event))
        return False


def _watch_window(watcher: QObject, widget: QWidget) -> None:
    window: Any = widget.window()
    for target in (window, *window.findChildren(QWidget)):
        if target.acceptDrops():
            target.installEventFilter(watcher)


def _paths(event: Any) -> list[Path]:
    return [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
