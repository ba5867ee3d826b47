"""Watches viewers, to protect open files from overwriting and to give new layers their scan's geometry."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from weakref import WeakSet

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from napari.utils.notifications import show_warning

from napari_maxtree.base.errors import PROGRAM
from napari_maxtree.files.formats import WRITE_SUFFIXES
from napari_maxtree.files.inputs import protect
from napari_maxtree.widgets.base.geometry import adopt_geometry, layer_tilt, on_same_grid, spatial_ndim
from napari_maxtree.widgets.base.napari_private import guard_saving, unproxied
from napari_maxtree.widgets.opening.layers import files_read

_viewers: WeakSet[ViewerModel] = WeakSet()


def watch(viewer: ViewerModel | None) -> None:
    """Watch a viewer for as long as it lives."""
    viewer = unproxied(viewer)
    if viewer is not None and viewer not in _viewers:
        _viewers.add(viewer)
        viewer.layers.events.inserted.connect(_place_on_scan, position="first")
        protect(_open_files)
        guard_saving(viewer, WRITE_SUFFIXES, PROGRAM)


def _open_files() -> Iterator[Path]:
    for viewer in list(_viewers):
        for layer in list(viewer.layers):
            yield from files_read(layer.metadata)
            if layer.source.path:
                yield Path(layer.source.path).absolute()


def _place_on_scan(event: Any) -> None:
    """Tell a layer that was made in the viewer how its scan was turned upright, so that saving can undo it.

    napari's New labels layer copies the scan's transforms, but not its metadata.
    """
    layer, layers = event.value, event.source
    if not isinstance(layer, Image | Labels) or layer.source.path or layer_tilt(layer) is not None:
        return
    scans = [each for each in reversed(layers) if layer_tilt(each) is not None and _overlap(layer, each)]
    scans = [each for each in scans if on_same_grid(layer, each)] or scans
    for preferred in (lambda each: each in layers.selection), (lambda each: each.visible):
        scans = list(filter(preferred, scans)) or scans
    if scans:
        adopt_geometry(layer, scans[0])
        if any(layer_tilt(each) != layer_tilt(scans[0]) for each in scans):
            show_warning(
                f"{layer.name} lies over scans of different tilts, and will be saved on {scans[0].name}. "
                "For another, select that scan alone before you add a layer."
            )


def _overlap(one: Layer, other: Layer) -> bool:
    ndim = spatial_ndim(one)
    if ndim != spatial_ndim(other) or one.units[-ndim:] != other.units[-ndim:]:
        return False
    first, second = (each.extent.world[:, -ndim:] for each in (one, other))
    return bool(np.all((first[0] <= second[1]) & (second[0] <= first[1])))
