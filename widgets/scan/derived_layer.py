"""The layers that measuring adds. One that the user renames or edits is theirs from then on."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, ref

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer

from napari_maxtree.widgets.base.geometry import result_geometry
from napari_maxtree.widgets.tables.origins import MADE_FROM, path_of


class _Claim(NamedTuple):
    source: ref[Layer]
    purpose: str
    is_ours: bool = True


class MadeLayers:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._claims: WeakKeyDictionary[Layer, _Claim] = WeakKeyDictionary()
        self.is_writing = False  # the change or removal that is now reported is ours

    def owns(self, layer: Layer | None) -> bool:
        claim = None if layer is None else self._claims.get(layer)
        return claim is not None and claim.is_ours and layer in self._viewer.layers

    def put(
        self,
        source: Layer,
        purpose: str,
        data: np.ndarray,
        placing: dict[str, Any],
        limits: tuple[float, float] | None = None,
        spared: tuple[Layer, ...] = (),
    ) -> Layer:
        """Show labels, or with ``limits`` a grey image, in place of our last for this source and purpose."""
        layers = self._viewer.layers
        earlier = [each for each in layers if self._claims.get(each, ())[:2] == (ref(source), purpose)]
        for layer in earlier:
            if not self.owns(layer) or layer in spared:
                continue
            self.is_writing = True
            try:
                if limits is None and not _misplaced(layer, placing):
                    layer.data = data
                    return layer
                layers.remove(layer)
            finally:
                self.is_writing = False
        for layer in earlier:
            if layer in layers and layer not in spared:
                layer.visible = False  # it would be taken for the new one

        metadata = placing["metadata"] | {"derived_from": source.name, MADE_FROM: path_of(source)}
        options = placing | {"name": f"{source.name} {purpose}", "metadata": metadata}
        made = (
            Labels(data, **options)
            if limits is None
            else Image(data, rgb=False, contrast_limits=limits, **options)
        )
        selected = layers.selection.active
        self._viewer.add_layer(made)
        if limits is None and selected is not None:
            layers.selection.active = selected  # selected labels would take Ctrl+Z from the panel
        self._claims[made] = _Claim(ref(source), purpose)
        for emitter in made.events.data, made.events.name, *([made.events.paint] if limits is None else []):
            emitter.connect(self._give_away)
        return made

    @staticmethod
    def move(layer: Layer, placing: dict[str, Any]) -> None:
        if layer.ndim == len(placing["scale"]):
            for name in _misplaced(layer, placing):
                setattr(layer, name, placing[name])

    def _give_away(self, event: Any) -> None:
        if not self.is_writing:
            self._claims[event.source] = self._claims[event.source]._replace(is_ours=False)


def _misplaced(layer: Layer, placing: dict[str, Any]) -> list[str]:
    now = result_geometry(layer)
    return [name for name in now if name != "metadata" and not np.array_equal(now[name], placing[name])]
