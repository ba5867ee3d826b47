"""A real viewer for the GUI tests, which never reads or writes the user's napari settings."""

import gc
import os
import shutil
import sys
import tempfile
import threading
from pathlib import Path

import pytest

_SETTINGS_FOLDER = tempfile.TemporaryDirectory(prefix="napari-settings-")
os.environ["NAPARI_CONFIG"] = str(Path(_SETTINGS_FOLDER.name, "settings.yaml"))  # for child processes too

HAS_DISPLAY = sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def pytest_runtest_setup(item):
    if not HAS_DISPLAY:
        pytest.skip("needs a display; run under xvfb-run")


@pytest.fixture(scope="session", autouse=True)
def _own_settings():
    """Holds even where napari was imported, and chose its settings file, before this module."""
    import napari.settings
    from napari._qt import qt_main_window

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(napari.settings, "_SETTINGS", None)
        patch.setattr(napari.settings, "_CFG_PATH", os.environ["NAPARI_CONFIG"], raising=False)
        patch.setattr(qt_main_window, "SHOW_QT_WARNING", False, raising=False)
        napari.settings.get_settings(os.environ["NAPARI_CONFIG"]).application.confirm_close_window = False
        yield


@pytest.fixture(scope="session")
def _shared_viewer(qapp, _own_settings):
    import napari

    from napari_maxtree.widgets.base.napari_private import guard_layer_removal

    viewer = napari.Viewer(show=False)
    guard_layer_removal(viewer)
    viewer.window.resize(1000, 700)
    viewer.show()
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def _look(_shared_viewer, qapp, request):
    """Styling and drawing take half a test's time. Unless it is marked ``drawn``, one last frame will do."""
    window = _shared_viewer.window
    is_drawn = request.config.getoption("--thorough") or request.node.get_closest_marker("drawn") is not None
    if is_drawn != bool(window._qt_window.styleSheet()):
        window._update_theme() if is_drawn else window._qt_window.setStyleSheet("")
    window._qt_window.setUpdatesEnabled(is_drawn)

    def draw():
        window._qt_window.setUpdatesEnabled(True)
        qapp.processEvents()

    return draw


@pytest.fixture
def viewer(_shared_viewer, _look, qtbot):
    """A shown, empty, 2-D viewer. One window serves all tests, so do not close it."""
    from napari._qt.dialogs.qt_notification import NapariQtNotification
    from qtpy.QtCore import QCoreApplication, QEvent

    from napari_maxtree.widgets.base.viewer_parts import camera, grid
    from napari_maxtree.widgets.workbench.workbench import Workbench
    from napari_maxtree.widgets.workspace import recovery

    viewer = _shared_viewer
    gc.collect()
    gc.freeze()  # napari collects garbage whenever a layer goes
    yield viewer
    _look()
    for message in viewer.window._qt_window.findChildren(NapariQtNotification):
        message.close()  # it would cover a corner of the next test's canvas
    for widget in list(viewer.window.dock_widgets.values()):
        viewer.window.remove_dock_widget(widget.native if hasattr(widget, "native") else widget)
        getattr(widget, "native", widget).deleteLater()
    if workbench := Workbench.existing(viewer):
        workbench.dispose()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    viewer.window._qt_viewer.setFocus()  # napari 0.8 raises when a slider that has gone loses the focus
    viewer.layers.clear()
    recovery._disk.submit(shutil.rmtree, recovery.recovery_folder(), ignore_errors=True).result()
    camera(viewer).angles = (0, 0, 0)
    viewer.dims.ndisplay = 2
    grid(viewer).enabled = False
    viewer.theme = "dark"
    qtbot.waitUntil(
        lambda: not any(thread.name == "napari-maxtree worker" for thread in threading.enumerate()),
        timeout=120_000,
    )


@pytest.fixture
def panel(viewer):
    """The filter panel, opened as from the Plugins menu, and turned away from the thumbnails' builds."""
    panel = viewer.window.add_plugin_dock_widget("napari-maxtree", "Max-tree filter")[1]
    panel.workbench.pages.show_page("Criteria")
    return panel


@pytest.fixture
def builds(monkeypatch):
    """The shape of each image whose tree is built during the test."""
    from napari_maxtree.filter.settings import TreeSettings

    shapes, build = [], TreeSettings.build

    def counted(self, image, *arguments, **options):
        shapes.append(image.shape)
        return build(self, image, *arguments, **options)

    monkeypatch.setattr(TreeSettings, "build", counted)
    return shapes
