"""A guard against a crash in napari 0.9 that follows the removal of a layer."""

from napari import Viewer


def guard_layer_removal(viewer: Viewer) -> None:
    """Make the canvas's OpenGL context current whenever a layer goes.

    napari frees a removed layer's buffers in whichever context is current, which is often the one that Qt
    draws the window with. Mesa then crashes when the canvas is next resized.
    """
    make_current = viewer.window._qt_viewer.canvas._scene_canvas.set_current
    viewer.layers.events.removing.connect(make_current, position="last")
    viewer.layers.events.removed.connect(make_current, position="last")  # for the end of a batch
