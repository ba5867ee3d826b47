"""``napari-maxtree [FILE...]``: napari, with the panel docked and already filtering.

Qt and napari are imported late, so that their absence gets a message.
"""

import gc
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from napari_maxtree.widgets.qt_probe import probing_qt

if TYPE_CHECKING:
    from napari import Viewer

    from napari_maxtree.widgets.workbench.filter_panel import FilterPanel

_PLUGIN = "napari-maxtree"
_YOUNG_OBJECTS = 20_000  # between two collections of garbage: compiling makes millions


def launch(files: Sequence[str], **reading: Any) -> None:
    """Run the viewer until its window is closed. ``reading`` is as for ``read``."""
    with launched(files, **reading):
        import napari

        napari.run()


@contextmanager
def launched(files: Sequence[str], **reading: Any) -> Iterator[tuple["Viewer", "FilterPanel"]]:
    """Open the viewer while the kernels compile in the background."""
    warnings.filterwarnings("ignore", "System theme detection requires a Qt6")
    with ExitStack() as stack:
        with probing_qt():  # numba and napari load meanwhile
            from napari_maxtree.session.first_kernels import warming_in_background

            stack.enter_context(warming_in_background())
            import napari  # noqa: F401
        from napari.qt import get_qapp

        get_qapp()
        _keep_quiet_about_units()
        window = open_viewer(files, **reading)  # napari keeps no reference
        gc.freeze()  # or each full collection stalls the window while it walks napari's own objects
        gc.set_threshold(_YOUNG_OBJECTS)
        yield window


def open_viewer(files: Sequence[str], **reading: Any) -> tuple["Viewer", "FilterPanel"]:
    """A window on the files, or on the phantom, in the lit view."""
    import napari

    from napari_maxtree.widgets.base.napari_private import hide_pyqt5_warning
    from napari_maxtree.widgets.stage import LauncherWindow

    hide_pyqt5_warning()
    viewer = napari.Viewer(title=_PLUGIN, show=False)
    _, panel = viewer.window.add_plugin_dock_widget(_PLUGIN, "Max-tree filter")
    opener = panel.workbench.opener
    opener.take_drops()
    stage = LauncherWindow(panel.workbench.context)
    stage.show_window()
    if files:
        opener.open(list(files), **reading)
    else:
        stage.show_phantom()
    return viewer, panel


def _keep_quiet_about_units() -> None:
    """Hide napari's warning about layers with and without units. We show one scan at a time."""
    from napari.utils.notifications import notification_manager

    dispatch = notification_manager.dispatch

    def unless_about_units(notification: Any) -> None:
        if not notification.message.startswith("Inconsistent units across layers"):
            dispatch(notification)

    notification_manager.dispatch = unless_about_units
