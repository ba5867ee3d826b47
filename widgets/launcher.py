"""``napari-maxtree [FILE...]``: napari, with the panel docked and already filtering.

Qt and napari are imported late, so that their absence gets a message.
"""

import gc
import math
import os
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from napari_maxtree.cli import report

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

    from napari_maxtree.widgets.panel import FilterPanel

_PLUGIN = "napari-maxtree"
_PHANTOM = (_PLUGIN, "phantom")
_ALTERNATIVE = "`napari-maxtree filter IN OUT` does the same job without one"
_MOST_VOXELS_IN_3D = 1024**3 // 2  # the 3-D view loads a volume whole, on the GUI thread


def launch(files: Sequence[str], **reading: Any) -> None:
    """Run the viewer until its window is closed. ``reading`` is as for ``read``."""
    warnings.filterwarnings("ignore", "System theme detection requires a Qt6")
    _start_qt()
    import napari

    _window = open_viewer(files, **reading)  # napari keeps no reference
    gc.freeze()  # or each full collection stalls the window while it walks napari's own objects
    napari.run()


def open_viewer(files: Sequence[str], **reading: Any) -> tuple["Viewer", "FilterPanel"]:
    """A window on the files, or on the phantom, in maximum intensity projection."""
    import napari
    from napari._qt import qt_main_window

    qt_main_window.SHOW_QT_WARNING = (
        False  # that a later napari will drop PyQt5: our extra rules that one out
    )
    viewer = napari.Viewer(title=_PLUGIN, show=False)
    _, panel = viewer.window.add_plugin_dock_widget(_PLUGIN, "Max-tree filter")
    panel.opener.take_drops()
    panel.opener.opening.connect(lambda: _put_phantom_away(viewer))
    panel.opener.opened.connect(lambda layers: _present(viewer, layers))
    viewer.show()
    if files:
        panel.opener.open(list(files), **reading)
    else:
        _present(viewer, viewer.open_sample(*_PHANTOM))
    return viewer, panel


def _put_phantom_away(viewer: "Viewer") -> None:
    """It only stood in for the user's own scan."""
    from napari_maxtree.widgets.panel.live_image import LiveImage

    for layer in reversed(list(viewer.layers)):
        origin = layer.origin() if isinstance(layer, LiveImage) else layer
        if origin is not None and origin.source.sample == _PHANTOM:
            viewer.layers.remove(layer)


def _present(viewer: "Viewer", layers: list["Layer"]) -> None:
    """The first scan is shown in 3-D if it is a volume. After that the view is the user's choice."""
    from napari_maxtree.widgets.panel.source import spatial_shape

    if len(layers) == len(viewer.layers):
        shape = spatial_shape(layers[-1])
        is_volume = len(shape) == 3 and min(shape) > 1
        viewer.dims.ndisplay = 3 if is_volume and math.prod(shape) <= _MOST_VOXELS_IN_3D else 2
    viewer.reset_view()


def _start_qt() -> None:
    try:
        from qtpy.QtCore import QtMsgType, qInstallMessageHandler
    except ImportError:
        raise ModuleNotFoundError(
            "the viewer needs a Qt binding: pip install 'napari-maxtree[pyqt5]'"
        ) from None
    if sys.platform == "linux" and not any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    ):
        raise OSError(f"there is no display to show the viewer on; {_ALTERNATIVE}")
    from napari.qt import get_qapp

    complaints: list[str] = []

    def on_message(kind: QtMsgType, context: object, text: str) -> None:
        complaints.append(text.strip().splitlines()[0] if text.strip() else "")
        if kind == QtMsgType.QtFatalMsg:  # Qt aborts the process when this returns
            report(f"cannot open a display ({complaints[0].rstrip('.')}); {_ALTERNATIVE}")
            os._exit(1)

    previous = qInstallMessageHandler(on_message)
    get_qapp()
    qInstallMessageHandler(previous)
