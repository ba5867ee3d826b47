"""How the launcher's window presents what is opened in it."""

import math

from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QObject, QSize
from qtpy.QtWidgets import QApplication

from napari_maxtree.widgets.opening.opener import Opener
from napari_maxtree.widgets.panel.live_image import LiveImage
from napari_maxtree.widgets.panel.source import spatial_shape

_PHANTOM = ("napari-maxtree", "phantom")
_SMALLEST_WINDOW = QSize(1366, 768)  # where the screen allows: two panels leave the picture little room
_TITLE_BAR = QSize(0, 40)
_MOST_VOXELS_IN_3D = 2**29  # the 3-D view loads a volume whole, on the GUI thread


class Stage(QObject):
    """A volume is shown in 3-D, unless it is too large or the user has gone over to slices."""

    def __init__(self, viewer: Viewer, opener: Opener) -> None:
        super().__init__(opener)
        self._viewer, self._in_3d = viewer, True
        opener.opening.connect(self._make_room)
        opener.opened.connect(self._present)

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
        self._present(self._viewer.open_sample(*_PHANTOM))

    def _make_room(self) -> None:
        viewer = self._viewer
        for layer in reversed(list(viewer.layers)):
            origin = layer.origin() if isinstance(layer, LiveImage) else layer
            if origin is not None and origin.source.sample == _PHANTOM:  # it only stood in for a scan
                viewer.layers.remove(layer)
        self._in_3d = viewer.dims.ndisplay == 3 or not viewer.layers
        viewer.dims.ndisplay = 2  # until the new layer's size is known

    def _present(self, layers: list[Layer]) -> None:
        shape = spatial_shape(layers[-1])
        if self._in_3d and len(shape) == 3 and min(shape) > 1 and math.prod(shape) <= _MOST_VOXELS_IN_3D:
            self._viewer.dims.ndisplay = 3
        self._viewer.reset_view()
