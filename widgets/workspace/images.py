"""Converts between layers and the images stored in a workspace."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Labels, Layer

from napari_maxtree.base.contrast import finite_range
from napari_maxtree.base.errors import USER_ERRORS
from napari_maxtree.base.volume import Volume
from napari_maxtree.files import in_memory
from napari_maxtree.files.source import Source as Files
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.workspace import StoredImage, checksum
from napari_maxtree.widgets.base.geometry import layer_data, layer_order, state_volume, volume_maker
from napari_maxtree.widgets.opening.layers import (
    LayerData,
    as_labels,
    layer_origin,
    read_layers,
    stored_dtype,
)
from napari_maxtree.widgets.scan.scan_layer import ScanLayer


class Opened(NamedTuple):
    """The layers of a stored image, ready to be added."""

    layers: list[LayerData]
    chosen: int  # the one that was worked on, among a picture's colours
    files: Files | None = None
    changed: bool = False


def image_factory(layer: Layer, verified: bool = False, embedded: bool = False) -> Callable[[], StoredImage]:
    """A function that stores the layer as it is now, to be called on a worker.

    If ``verified``, its file is read again, and the voxels themselves are stored unless it still gives them.
    If ``embedded``, they are stored in any case.
    """
    make_volume, origin, name = volume_maker(layer), layer_origin(layer), layer.name
    data = (
        np.array(layer.data, stored_dtype(layer))
        if isinstance(layer, Labels) and not layer.multiscale
        else layer.data
    )
    foreign = (Path(layer.source.path).absolute(),) if layer.source.path else ()

    def store() -> StoredImage:
        volume = make_volume(data)
        stored = StoredImage(name, checksum(volume.data), foreign)
        if origin is not None:
            stored = replace(stored, paths=origin.paths, reading=origin.reading)
        if not embedded and (not verified or (origin is not None and _is_on_disk(stored))):
            return stored
        return StoredImage(name, stored.checksum, volume=replace(volume, data=in_memory(volume.data)))

    return store


def stored_recipe(source: ScanLayer, recipe: Recipe) -> Recipe:
    """The recipe in the file's axis order, without what was drawn on a part of a huge layer."""
    recipe = recipe.portable() if source.region else recipe
    return recipe.transposed(np.argsort(layer_order(source.layer)).tolist())


def read_stored(stored: StoredImage, is_mask: bool = False) -> Opened:
    """Read a stored image as layers. Call this on a worker."""
    opened = _read_as_images(stored)
    data = opened.layers[0][0]
    if not is_mask or len(opened.layers) > 1 or type(data) is not np.ndarray:
        return opened
    is_whole = data.dtype.kind != "f" or (data == np.rint(data)).all()
    return opened._replace(layers=[as_labels(opened.layers[0])]) if is_whole else opened


def _read_as_images(stored: StoredImage) -> Opened:
    if stored.volume is not None:
        return Opened([_layer_of(stored.volume, stored.name)], 0)
    files = stored.source()
    layers = read_layers(files, recognise_masks=False)
    sums = [checksum(_as_stored(data, options)) for data, options, _ in layers]
    if stored.checksum not in sums:
        return Opened(layers, len(layers) - 1, files, changed=True)
    layers[sums.index(stored.checksum)][1]["name"] = stored.name
    return Opened(layers, sums.index(stored.checksum), files)


def _is_on_disk(stored: StoredImage) -> bool:
    try:
        stored.read()
    except USER_ERRORS:
        return False
    return True


def _layer_of(volume: Volume, name: str) -> LayerData:
    data, options = layer_data(volume)
    return data, options | {"name": name, "rgb": False, "contrast_limits": finite_range(data)}, "image"


def _as_stored(data: Any, options: dict[str, Any]) -> Any:
    """A layer's voxels in its file's axis order, before there is a layer."""
    upright = np.eye(len(options["scale"]))
    return state_volume(
        data, options | {"rotate": upright, "shear": upright, "units": [""] * len(upright)}
    ).data
