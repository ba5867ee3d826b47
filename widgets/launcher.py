"""``napari-maxtree [FILE...]``: napari, with the panel docked and already filtering.

Qt and napari are imported late, so that their absence gets a message.
"""

import gc
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from napari_maxtree.base.errors import report

if TYPE_CHECKING:
    from napari import Viewer

    from napari_maxtree.widgets.panel import FilterPanel

_PLUGIN = "napari-maxtree"
_ALTERNATIVE = "`napari-maxtree filter IN OUT` does the same job without one"


def launch(files: Sequence[str], **reading: Any) -> None:
    """Run the viewer until its window is closed. ``reading`` is as for ``read``."""
    warnings.filterwarnings("ignore", "System theme detection requires a Qt6")
    _start_qt()
    import napari

    with launched(files, **reading):
        napari.run()


@contextmanager
def launched(files: Sequence[str], **reading: Any) -> Iterator[tuple["Viewer", "FilterPanel"]]:
    """`open_viewer`, while the kernels compile beside it."""
    from napari_maxtree.job.warming import warming_in_background

    _keep_quiet_about_units()
    with warming_in_background():
        window = open_viewer(files, **reading)  # napari keeps no reference
        gc.freeze()  # or each full collection stalls the window while it walks napari's own objects
        yield window


def open_viewer(files: Sequence[str], **reading: Any) -> tuple["Viewer", "FilterPanel"]:
    """A window on the files, or on the phantom, in maximum intensity projection."""
    import napari
    from napari._qt import qt_main_window

    from napari_maxtree.widgets.stage import Stage

    # It says that a later napari will drop PyQt5, and our extra rules that one out.
    qt_main_window.SHOW_QT_WARNING = False
    viewer = napari.Viewer(title=_PLUGIN, show=False)
    _, panel = viewer.window.add_plugin_dock_widget(_PLUGIN, "Max-tree filter")
    panel.opener.take_drops()
    stage = Stage(viewer, panel.opener)
    stage.show_window()
    if files:
        panel.opener.open(list(files), **reading)
    else:
        stage.show_phantom()
    return viewer, panel


def _keep_quiet_about_units() -> None:
    """napari warns at each new layer if one scan has a unit and another none. We show one scan at a time."""
    from napari.utils.notifications import notification_manager

    dispatch = notification_manager.dispatch

    def unless_about_units(notification: Any) -> None:
        if not notification.message.startswith("Inconsistent units across layers"):
            dispatch(notification)

    notification_manager.dispatch = unless_about_units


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
