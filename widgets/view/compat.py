"""The parts of a viewer that napari moved between releases, or keeps private."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from napari import Viewer
from napari.layers import Layer
from napari.utils.transforms import Affine
from qtpy.QtCore import QObject

Part = TypeVar("Part", bound=QObject)


def camera(viewer: Viewer) -> Any:
    return getattr(viewer, "scene", viewer).camera


def grid(viewer: Viewer) -> Any:
    return getattr(viewer, "canvas", viewer).grid


def grid_cell(viewer: Viewer, layer: Layer) -> tuple[int, int]:
    """The row and column in which a layer is drawn."""
    layers = viewer.layers
    return grid(viewer).position(layers.index(layer), layers if hasattr(viewer, "canvas") else len(layers))


def napari_canvas(viewer: Viewer) -> Any:
    """napari's wrapper of the vispy canvas; None in a napari that keeps it elsewhere."""
    canvas = getattr(getattr(viewer.window, "_qt_viewer", None), "canvas", None)
    return canvas if all(hasattr(canvas, name) for name in ("_scene_canvas", "view", "grid_views")) else None


def stretch_texture(layer: Layer, cell: Sequence[int]) -> None:
    """Draw each texel of the 3-D view over a cell of voxels, whose sides are in the order of display.

    It lasts until the layer is sliced again.
    """
    displayed = list(layer._slice_input.displayed)
    voxel = np.array(layer.downsample_factors[layer.data_level], float)
    scale, translate = np.ones(layer.ndim), np.zeros(layer.ndim)
    scale[displayed] = voxel[displayed] * cell[-len(displayed) :]
    translate[displayed] = (scale - voxel)[displayed] / 2
    layer._transforms[0] = Affine(scale, translate, name="tile2data")


def world_per_unit(viewer: Viewer, layer: Layer) -> np.ndarray:
    """The unit of each of a layer's axes in the viewer's, which is the smallest of any layer."""
    units = viewer.layers.extent.units
    if units is None:
        return np.ones(layer.ndim)
    pairs = zip(layer.units, units[-layer.ndim :], strict=True)
    return np.array([1.0 if own == shared else (1 * own).to(shared).magnitude for own, shared in pairs])


def kept_with(viewer: Viewer, kind: type[Part]) -> Part:
    """The one ``kind(viewer)`` of this viewer, made when first asked for. It lives as long as the window."""
    viewer = getattr(viewer, "__wrapped__", viewer)  # napari hands plugins a proxy
    window = viewer.window._qt_window
    part = window.findChild(kind)
    if part is None:
        part = kind(viewer)
        part.setParent(window)
    return part
