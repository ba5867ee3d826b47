"""The parts of a viewer, wherever this release of napari keeps them."""

from typing import Any, TypeVar

import numpy as np
from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QObject

from napari_maxtree.widgets.base.napari_private import unproxied

Singleton = TypeVar("Singleton", bound=QObject)


def main_window(viewer: Viewer) -> Any:
    return viewer.window.main_menu.parentWidget()


def camera(viewer: Viewer) -> Any:
    return getattr(viewer, "scene", viewer).camera


def grid(viewer: Viewer) -> Any:
    return getattr(viewer, "canvas", viewer).grid


def grid_cell(viewer: Viewer, layer: Layer) -> tuple[int, int]:
    """The row and column in which a layer is drawn."""
    layers = viewer.layers
    return grid(viewer).position(layers.index(layer), layers if hasattr(viewer, "canvas") else len(layers))


def world_per_unit(viewer: Viewer, layer: Layer) -> np.ndarray:
    """The unit of each of a layer's axes in the viewer's, which is the smallest of any layer."""
    units = viewer.layers.extent.units
    # napari moves its sliders before it says that a layer has gone.
    if units is None or layer not in viewer.layers:
        return np.ones(layer.ndim)
    pairs = zip(layer.units, units[-layer.ndim :], strict=True)
    return np.array([1.0 if own == shared else (1 * own).to(shared).magnitude for own, shared in pairs])


def viewer_singleton(viewer: Viewer, kind: type[Singleton]) -> Singleton:
    """The one ``kind(viewer)`` of this viewer, made when first asked for. It lives as long as the window."""
    viewer = unproxied(viewer)
    window = main_window(viewer)
    part = window.findChild(kind)
    if part is None:
        part = kind(viewer)
        part.setParent(window)
    return part
