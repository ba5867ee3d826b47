"""The launcher's window: large enough, lit in 3-D for a volume, and with a phantom until there is a scan."""

from qtpy.QtCore import QObject, QSize
from qtpy.QtWidgets import QApplication

from napari_maxtree.scene.looks import LOOKS
from napari_maxtree.widgets.base.viewer_parts import main_window, viewer_singleton
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.live_image import LiveImage
from napari_maxtree.widgets.view.framing import Framing

_PHANTOM = ("napari-maxtree", "phantom")
_DERIVED = ("mask", "objects", "structure", "centrelines", "surface")
_SMALLEST_WINDOW = QSize(1440, 900)  # where the screen allows: two panels leave the picture little room
_TITLE_BAR = QSize(0, 40)


class LauncherWindow(QObject):
    def __init__(self, context: Context) -> None:
        super().__init__(context.opener)
        viewer, opener = context.viewer, context.opener
        self._viewer, self._framing = viewer, viewer_singleton(viewer, Framing)
        self._framing.prefers_3d = True
        self._context = context
        context.edit_appearance(lit=True)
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
        self._context.edit_appearance(look=LOOKS["glass"].look)

    def _remove_phantom(self) -> None:
        """Remove the phantom, and the layers derived from it unless the user has renamed them."""
        layers = self._viewer.layers
        names = {layer.name for layer in layers if layer.source.sample == _PHANTOM}
        for layer in reversed(list(layers)):
            origin = layer.origin() if isinstance(layer, LiveImage) else layer
            source_name = layer.metadata.get("derived_from")
            is_derived = source_name in names and layer.name in (f"{source_name} {each}" for each in _DERIVED)
            if origin is not None and (is_derived or origin.source.sample == _PHANTOM) and layer in layers:
                layers.remove(layer)
