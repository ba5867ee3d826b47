"""Guards against faults in napari's drawing. Each does nothing in a napari that lacks its names."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from napari import Viewer

from napari_maxtree.job.pictures import reduce_cells
from napari_maxtree.widgets.view.compat import napari_canvas, stretch_texture


def guard_layer_removal(viewer: Viewer) -> None:
    """Make the canvas's OpenGL context current whenever a layer goes.

    napari frees a removed layer's buffers in whichever context is current, which is often the one that Qt
    draws the window with. Mesa then crashes when the canvas is next resized.
    """
    if canvas := napari_canvas(viewer):
        make_current = canvas._scene_canvas.set_current
        viewer.layers.events.removing.connect(make_current, position="last")
        viewer.layers.events.removed.connect(make_current, position="last")  # for the end of a batch


def guard_closing(viewer: Viewer) -> None:
    """napari ends its slicing thread before it removes the layers, and so fails if that shows another."""
    with suppress(AttributeError):
        slicer = viewer._layer_slicer
        shut_down = slicer.shutdown

        def shutdown() -> None:
            shut_down()
            slicer._force_sync = True

        if "shutdown" not in vars(slicer):
            slicer.shutdown = shutdown


@cache
def respect_texture_limit() -> None:
    """Reduce a volume that is too long for the graphics card by the maximum, in every viewer from now on.

    napari skips voxels, which loses thin structures, and raises an error for a multiscale layer. It does so
    while it makes a layer's visual, so there is no moment at which a single visual could be changed.
    """
    with suppress(ImportError, AttributeError):
        from napari._vispy.layers.scalar_field import VispyScalarFieldBaseLayer

        skip_voxels = VispyScalarFieldBaseLayer.downsample_texture

        def downsample_texture(visual: Any, data: np.ndarray, limit: int) -> np.ndarray:
            if visual.layer._slice_input.ndisplay == 3 and max(data.shape[:3]) > limit:
                return _reduced(visual, data, limit)
            return skip_voxels(visual, data, limit)

        VispyScalarFieldBaseLayer.downsample_texture = downsample_texture


def _reduced(visual: Any, data: np.ndarray, limit: int) -> np.ndarray:
    layer = visual.layer
    cell = [-(-size // limit) for size in data.shape[:3]]
    stretch_texture(layer, cell)
    layer.events.rendering.connect(layer.events.set_data)  # the minimum projection needs the minimum
    return reduce_cells(data, cell, darkest=layer.rendering == "minip")
