"""Driving the panel as a user does: with the mouse and the keys."""

import time

import numpy as np
from qtpy.QtCore import QCoreApplication, QEvent, QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent, QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_maxtree.widgets.controls.basic import native

LEFT, NO_BUTTON, NO_KEYS = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier


def scene(dtype=np.uint8):
    """A rod, a cube with a brighter core, a speck and a hole, on a flat background."""
    image = np.full((20, 40, 40), 10, dtype)
    image[ROD], image[CUBE], image[CORE], image[SPECK], image[HOLE] = 100, 90, 110, 120, 0
    return image


ROD = np.s_[9:11, 6:8, 2:38]
CUBE = np.s_[6:14, 20:28, 8:16]
CORE = np.s_[9:11, 23:25, 11:13]
SPECK = np.s_[10, 30, 30]
HOLE = np.s_[10, 34, 20]


def noise(shape=(10, 18, 22), dtype=np.uint8, seed=0):
    return np.random.default_rng(seed).integers(0, 40, shape).astype(dtype)


def wait_until(condition):
    start = time.monotonic()
    while not condition():
        waited = time.monotonic() - start
        assert waited < 240  # a cold cache means compiling
        QApplication.processEvents()
        time.sleep(0.002 if waited < 1 else 0.02)  # qWait would keep the interpreter lock from the workers


def settle(panel):
    """Wait for the panel to finish, and return its result's voxels if it has any."""
    wait_until(
        lambda: (
            not panel.workbench.busy
            and all(each.loaded or not each.visible for each in panel.workbench.context.viewer.layers)
        )
    )
    for _ in range(12):  # a change of size climbs one widget a round, and would move what a test aims at
        QCoreApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
    layer = panel.workbench.outputs.layers().get("filtered")
    return None if layer is None else layer.data


def at_rest(panel):
    """`settle`, also for the work that a result starts from a timer."""
    for _ in range(3):
        QApplication.processEvents()
        settle(panel)


def computed(snapshot, step):
    """What the snapshot's pipeline gives for a step, such as "result"."""
    return getattr(snapshot.pipeline(), step)(snapshot.recipe)


def assert_shows(panel, expected):
    np.testing.assert_array_equal(settle(panel), expected, strict=True)


def use(panel, attribute, threshold, rule="direct"):
    panel.attribute.value, panel.threshold.value, panel.rule.value = attribute, threshold, rule


def _send(widget, kind, point, button, buttons):
    place = QPointF(point)
    event = QMouseEvent(kind, place, QPointF(widget.mapToGlobal(point)), button, buttons, NO_KEYS)
    QApplication.sendEvent(widget, event)


def drag(widget, *points):
    """Press at the first point, move through the others and let go. One point is a click."""
    widget = native(widget)
    first, *rest = (QPoint(round(x), round(y)) for x, y in points)
    _send(widget, QEvent.Type.MouseButtonPress, first, LEFT, LEFT)
    for point in rest:
        _send(widget, QEvent.Type.MouseMove, point, NO_BUTTON, LEFT)
        QTest.qWait(15)  # vispy drops moves that come faster
    _send(widget, QEvent.Type.MouseButtonRelease, [first, *rest][-1], LEFT, NO_BUTTON)


def click(widget):
    widget = native(widget)
    QApplication.processEvents()
    assert widget.isVisible()
    assert widget.isEnabled()
    QTest.mouseClick(widget, LEFT, pos=QPoint(10, widget.height() // 2))


def turn_to(panel, title):
    """Click the tabs that lead to a page, and return it."""
    pages = panel.workbench.pages
    step, index = pages.place(title)
    for bar, tab in (pages.steps, step), (pages.tabs[step], index):
        QApplication.processEvents()
        if bar.isVisible():
            QTest.mouseClick(bar, LEFT, pos=bar.tabRect(tab).center())
    QApplication.processEvents()
    assert pages.widgets[title].isVisible()
    return pages.widgets[title]


def choose(menu, value):
    """Open a drop-down list, and walk to a value with the keys."""
    box = menu.native
    QApplication.processEvents()
    assert box.isVisible()
    box.showPopup()
    for key in Qt.Key.Key_Home, *[Qt.Key.Key_Down] * menu.choices.index(value), Qt.Key.Key_Return:
        QTest.keyClick(box.view(), key)
    assert menu.value == value


def type_into(box, text):
    box.text.native.selectAll()
    QTest.keyClick(box.text.native, Qt.Key.Key_Delete)
    QTest.keyClicks(box.text.native, text)
    QTest.keyClick(box.text.native, Qt.Key.Key_Return)


def set_level(panel, text):
    """On the Mask page, and come back."""
    before = panel.workbench.pages.current
    type_into(turn_to(panel, "Mask").level.box, text)
    turn_to(panel, before)


def answer_dialogs(monkeypatch, path):
    """Let every file dialog return this path at once."""
    monkeypatch.setattr(QFileDialog, "exec", lambda _: 1)
    monkeypatch.setattr(QFileDialog, "selectedFiles", lambda _: [str(path)])
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, **__: (str(path), ""))
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(path)], ""))


def drop(viewer, *paths):
    files = QMimeData()
    files.setUrls([QUrl.fromLocalFile(str(each)) for each in paths])
    how = Qt.DropAction.CopyAction, files, LEFT, NO_KEYS
    for event in QDragEnterEvent(QPoint(50, 50), *how), QDropEvent(QPointF(50, 50), *how):
        QApplication.sendEvent(viewer.window._qt_viewer, event)


def open_panel(viewer, name="Max-tree filter"):
    return viewer.window.add_plugin_dock_widget("napari-maxtree", name)[1]


def close_panel(panel):
    """With its ×."""
    panel.parent().title.close_button.click()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def canvas(viewer):
    return viewer.window._qt_viewer.canvas.native


def pixel_of(viewer, layer, voxel):
    """Where on the canvas a voxel of a layer is drawn."""
    QApplication.processEvents()
    node = viewer.window._qt_viewer.layer_to_visual[layer].node
    shown = [axis - viewer.dims.ndim for axis in viewer.dims.displayed]
    local = np.array(voxel, float)[shown][::-1] + (viewer.dims.ndisplay == 2) / 2
    x, y, _, w = node.get_transform("visual", "canvas").map(local)
    return x / w, y / w
