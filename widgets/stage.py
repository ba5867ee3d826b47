"""The launcher's window: large enough, in 3-D for a volume, and with a phantom until there is a scan."""

from napari import Viewer
from qtpy.QtCore import QObject, QSize
from qtpy.QtWidgets import QApplication

from napari_maxtree.widgets.opening.opener import Opener
from napari_maxtree.widgets.panel.live_image import LiveImage
from napari_maxtree.widgets.view.compat import kept_with
from napari_maxtree.widgets.view.framing import Framing

_PHANTOM = ("napari-maxtree", "phantom")
_SMALLEST_WINDOW = QSize(1366, 768)  # where the screen allows: two panels leave the picture little room
_TITLE_BAR = QSize(0, 40)


class Stage(QObject):
    def __init__(self, viewer: Viewer, opener: Opener) -> None:
        super().__init__(opener)
        self._viewer, self._framing = viewer, kept_with(viewer, Framing)
        self._framing.prefers_3d = True
        opener.opening.connect(self._remove_phantom)

    def show_window(self) -> None:
        self._viewer.show()
        window = self._viewer.window._qt_window
        room = window.screen().availableGeometry()
        size = window.size().expandedTo(_SMALLEST_WINDOW).boundedTo(room.size() - _TITLE_BAR)
        if size != window.size() and not window.isMaximized():
            window.resize(size)
            window.move(room.center() - window.rect().center())
        QApplication.processEvents()  # so that the first view is fitted to the canvas's real size

    def show_phantom(self) -> None:
        self._framing.show(self._viewer.open_sample(*_PHANTOM)[-1])

    def _remove_phantom(self) -> None:
        viewer = self._viewer
        for layer in reversed(list(viewer.layers)):
            origin = layer.origin() if isinstance(layer, LiveImage) else layer
            if origin is not None and origin.source.sample == _PHANTOM:  # it only stood in for a scan
                viewer.layers.remove(layer)
