"""The layers that the user has made or painted on a scan. Its workspace keeps them."""

from collections.abc import Callable

import numpy as np
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QObject

from napari_maxtree.recipe.workspace import StoredLayer
from napari_maxtree.widgets.base.background import single_shot_timer
from napari_maxtree.widgets.base.geometry import on_same_grid
from napari_maxtree.widgets.opening.layers import layer_origin
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.derived_layer import DerivedLayer
from napari_maxtree.widgets.scan.live_image import LiveImage
from napari_maxtree.widgets.scan.scan_layer import ScanLayer
from napari_maxtree.widgets.scan.scan_layers import KEPT
from napari_maxtree.widgets.workspace.images import image_factory


class OwnLayers(QObject):
    """Tells the session of each change to them, so that it counts as unsaved work."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._sources = context, context.sources
        self._soon = single_shot_timer(self, self.update)
        self._sources.listed.connect(self._soon.start)

    def update(self) -> None:
        for source in list(self._sources.all.values()):
            painted = [each for each in (source.layer, source.links) if each and self.is_painted(each)]
            made = [
                each for each in self.kept(source) if self.is_painted(each) or "derived_from" in each.metadata
            ]
            states = (
                (each.unique_id, each.name, self._sources.edit_counts.get(each)) for each in painted + made
            )
            self._context.session.note_layers(source.work, frozenset(states))

    def is_painted(self, layer: Layer | None) -> bool:
        return isinstance(layer, Labels) and layer in self._sources.edit_counts

    def kept(self, source: ScanLayer) -> list[Layer]:
        return [
            each for each in self._in_no_file(source) if _can_be_stored(each) and self._lies_on(each, source)
        ]

    def left_out(self, source: ScanLayer) -> list[str]:
        """The names of what has been made or drawn, and is in no file and no other scan's workspace."""
        scans = self._sources.all.values()
        return [
            each.name
            for each in self._in_no_file(source)
            if not (_can_be_stored(each) and any(self._lies_on(each, scan) for scan in scans))
            and each not in self._sources.all
            and ("derived_from" in each.metadata or self.is_painted(each) or _is_drawing(each))
        ]

    def factory(self, source: ScanLayer, only_labels: bool) -> Callable[[], tuple[StoredLayer, ...]]:
        """A function that stores them as they are now, to be called on a worker."""
        layers = [
            (image_factory(each, embedded=True), isinstance(each, Labels), each.visible)
            for each in self.kept(source)
            if isinstance(each, Labels) or not only_labels
        ]
        return lambda: tuple(StoredLayer(store(), *rest) for store, *rest in layers)

    def _in_no_file(self, source: ScanLayer) -> list[Layer]:
        return [
            each
            for each in self._context.viewer.layers
            if each is not source.layer
            and each is not source.links
            and (self.is_painted(each) or not (each.source.path or layer_origin(each)))
            and not (isinstance(each, LiveImage) and each.role != KEPT)
            and not DerivedLayer.is_regenerated(self._context, each)
            and not each.metadata.get(DerivedLayer.FOLLOWS)
        ]

    def _lies_on(self, layer: Layer, source: ScanLayer) -> bool:
        made_from = layer.metadata.get("derived_from")
        if made_from in (each.layer.name for each in self._sources.all.values()):
            return made_from == source.layer.name
        return (made_from is not None or isinstance(layer, Labels)) and on_same_grid(layer, source.layer)


def _can_be_stored(layer: Layer) -> bool:
    is_grey = isinstance(layer, Image) and not layer.rgb
    return (is_grey or isinstance(layer, Labels)) and isinstance(layer.data, np.ndarray)


def _is_drawing(layer: Layer) -> bool:
    return not isinstance(layer, Image | Labels) and len(layer.data) > 0
