"""The parts of a viewer that napari moved between releases, or keeps private."""

from typing import Any

from napari import Viewer
from napari.layers import Layer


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
