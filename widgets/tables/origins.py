"""What a table says about the layer that it was measured on."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_maxtree.base.series import FrameIndex, Series
from napari_maxtree.files.tables import Provenance
from napari_maxtree.recipe.provenance import recipe_text
from napari_maxtree.widgets.base.geometry import spatial_ndim, volume_maker
from napari_maxtree.widgets.opening.layers import layer_origin
from napari_maxtree.widgets.scan.context import Snapshot

MADE_FROM = "napari_maxtree.made_from"  # in a layer's metadata


def layer_series(layer: Layer) -> Series:
    """Its time points and channels."""
    shape = layer.level_shapes[0].tolist()
    leading = layer.ndim - spatial_ndim(layer)
    stand_in = np.broadcast_to(False, shape + [1] * getattr(layer, "rgb", False))
    axes = Series.of(volume_maker(layer)([stand_in] if layer.multiscale else stand_in)).axes
    return Series(axes[:leading], tuple(shape[:leading]))


def path_of(layer: Layer) -> str | None:
    """The file that the layer came from, or that its source did."""
    origin = layer_origin(layer)
    return str(origin.path) if origin else layer.source.path or layer.metadata.get(MADE_FROM)


def file_of(layer: Layer) -> str:
    """Its file, or else its name. A colour of a picture, or a layer that was made from a file, has both."""
    path, origin = path_of(layer), layer_origin(layer)
    is_part = MADE_FROM in layer.metadata or (origin is not None and "S" in dict(origin.axes))
    return f"layer {layer.name}" if path is None else f"{path} (layer {layer.name})" if is_part else path


class Origins:
    """Made on the GUI thread. `of` gives a worker the `Provenance` for any frame of the layer."""

    def __init__(self, layer: Layer, snapshot: Snapshot | None = None) -> None:
        """With a ``snapshot``, it is the recipe's result that is measured."""
        origin = layer_origin(layer)
        self.file, self.series, self.name = file_of(layer), layer_series(layer), layer.name
        self._reading = origin.reading if origin else {}
        self._recipe = snapshot.stored_recipe() if snapshot else None
        links, part = (snapshot.scan.links, snapshot.scan.image.region) if snapshot else (None, None)
        self._links = file_of(links.layer) if links else None
        self._part = part and ",".join(f"{side.start}:{side.stop}" for side in part)

    def of(self, frame: FrameIndex, command: str, flags: Mapping[str, Any]) -> Provenance:
        recipe = self._recipe and self._recipe.for_frame(frame)
        text = recipe_text(command, {**flags, **self._reading}, recipe, self._links)
        note = f" # on the part {self._part} alone" if self._part else ""
        return Provenance(self.file, self.series.name(frame), text + note)
