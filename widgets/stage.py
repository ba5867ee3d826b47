"""The launcher's window: large enough, in 3-D for a volume, and with a phantom until there is a scan."""

from napari import Viewer
from qtpy.QtCore import QObject, QSize
from qtpy.QtWidgets import QApplication

from napari_maxtree.widgets.base.viewer_parts import kept_with, main_window
from napari_maxtree.widgets.opening.opener import Opener
from napari_maxtree.widgets.scan.live_image import LiveImage
from napari_maxtree.widgets.view.framing import Framing

_PHANTOM = ("napari-maxtree", "phantom")
_MADE = ("mask", "objects", "structure", "centrelines", "surface")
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
        window = main_window(self._viewer)
        room = window.screen().availableGeometry()
        size = window.size().expandedTo(_SMALLEST_WINDOW).boundedTo(room.size() - _TITLE_BAR)
        if size != window.size() and not window.isMaximized():
            window.resize(size)
            window.move(room.center() - window.rect().center())
        QApplication.processEvents()  # so that the first view is fitted to the canvas's real size

    def show_phantom(self) -> None:
        self._framing.show(self._viewer.open_sample(*_PHANTOM)[-1])

    def _remove_phantom(self) -> None:
        """It only stood in for a scan. What was made from it goes too, unless the user has renamed it."""
        layers = self._viewer.layers
        names = {layer.name for layer in layers if layer.source.sample == _PHANTOM}
        for layer in reversed(list(layers)):
            origin = layer.origin() if isinstance(layer, LiveImage) else layer
            made_from = layer.metadata.get("derived_from")
            is_made = made_from in names and layer.name in (f"{made_from} {each}" for each in _MADE)
            if origin is not None and (is_made or origin.source.sample == _PHANTOM) and layer in layers:
                layers.remove(layer)
