"""Drops on a window, taken before napari asks which reader should have them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QApplication, QWidget

from napari_maxtree.files.routing import is_readable

_DRAGS = (QEvent.Type.DragEnter, QEvent.Type.DragMove, QEvent.Type.Drop)


class DropFilter(QObject):
    """Lives as long as ``widget``, and watches its window.

    napari keeps other kinds of file, addresses, and drops with Alt, its key for the chooser.
    """

    def __init__(self, widget: QWidget, open_paths: Callable[[list[Path]], object]) -> None:
        super().__init__(widget)
        self._open_paths = open_paths
        window: Any = widget.window()
        window.setAcceptDrops(True)
        for target in (window, *window.findChildren(QWidget)):
            if target.acceptDrops():
                target.installEventFilter(self)

    def eventFilter(self, target: QObject | None, event: Any) -> bool:
        if event.type() not in _DRAGS or QApplication.keyboardModifiers() & Qt.KeyboardModifier.AltModifier:
            return False
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        if not any(map(is_readable, paths)):
            return False
        event.setDropAction(Qt.DropAction.CopyAction)
        event.accept()
        if event.type() == QEvent.Type.Drop:
            self._open_paths(paths)
        return True
