"""Owns a layer that a page makes from a scan, until the user renames it, edits it or works on it."""

from collections.abc import Collection
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, ref

import numpy as np
from napari.layers import Labels, Layer, Points, Surface
from qtpy.QtCore import QObject, Signal

from napari_maxtree.widgets.base.background import single_shot_timer
from napari_maxtree.widgets.base.geometry import move_layer
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.origins import MADE_FROM, path_of

_REST_MS = 250


class _Claim(NamedTuple):
    source: ref[Layer]
    purpose: str
    placement: dict[str, Any]
    is_ours: bool = True


class DerivedLayer(QObject):
    """``layer`` is the latest. Images and labels of other scans stay; a surface replaces the last one."""

    FOLLOWS = (
        "napari_maxtree.follows"  # in the metadata of a layer that shows the recipe, and has no such owner
    )

    deleted = Signal()  # `layer`, by the user
    taken = Signal(object)  # what was `layer`, and is the user's now that it is renamed or an input
    edited = Signal()  # `layer`, which is now the user's

    def __init__(self, context: Context, is_live: bool = False, follows: bool = True) -> None:
        """With ``is_live``, labels are copied into the layer's array, and napari is told once they rest.

        A layer that ``follows`` the recipe can be made again from it, so a workspace need not hold it.
        """
        super().__init__(context)
        self._follows = follows
        self._is_live, self._resting = is_live, single_shot_timer(self, self._announce)
        self._context, self._layers = context, context.viewer.layers
        self.layer: Layer | None = None
        self._claims: WeakKeyDictionary[Layer, _Claim] = WeakKeyDictionary()
        self._is_hidden = self._is_writing = False
        context.subscriptions.listen(self._layers.events.removed, self._on_removed)
        context.sources.switched.connect(self._on_switched)
        context.sources.used.connect(self._on_used)

    def put(
        self,
        kind: type[Layer],
        data: Any,
        source: Layer,
        purpose: str,
        placement: dict[str, Any],
        spared: Collection[Layer] = (),
        **style: Any,
    ) -> Layer:
        """Show data as ``<source> <purpose>``. Labels are refilled, which keeps their look."""
        key, self._is_writing = (ref(source), purpose), True
        earlier = [each for each in self._layers if each in self._claims and each not in spared]
        try:
            for layer in (each for each in earlier if kind is Surface or self._claims[each][:2] == key):
                if not self._claims[layer].is_ours:
                    layer.visible = False  # it would be taken for the new one
                    del self._claims[layer]
                elif kind is Points and self._claims[layer].placement is placement:
                    layer.data, self.layer = data, layer
                    return layer
                elif issubclass(kind, Labels) and layer.ndim == data.ndim:
                    self._refill(layer, data)
                    if placement is not self._claims[layer].placement:
                        self._claims[layer] = self._claims[layer]._replace(placement=placement)
                        move_layer(layer, placement)
                    self.layer = layer
                    self.hide(False)
                    return layer
                else:
                    self._layers.remove(layer)
            return self._add(kind, data, source, _Claim(ref(source), purpose, placement), placement | style)
        finally:
            self._is_writing = False

    @classmethod
    def is_regenerated(cls, context: Context, layer: Layer) -> bool:
        """Whether a page makes this layer from a recipe."""
        claims = (each._claims.get(layer) for each in context.findChildren(cls) if each._follows)
        return any(claim is not None and claim.is_ours for claim in claims)

    def lies_on(self, source: Layer, placement: dict[str, Any]) -> bool:
        claim = None if self.layer is None else self._claims[self.layer]
        return claim is not None and claim.source() is source and claim.placement is placement

    def hide(self, wanted: bool) -> None:
        """Hide the layer for a while, and show it again unless it was the user who hid it."""
        if self.layer is not None and (self.layer.visible if wanted else self._is_hidden):
            self._is_hidden, self.layer.visible = wanted, not wanted

    def remove(self) -> None:
        """Remove the layer. Never call this in a napari event: it may be removing or slicing layers."""
        layer, self.layer = self.layer, None
        if layer is not None:
            self._layers.remove(layer)

    def _add(
        self, kind: type[Layer], data: Any, source: Layer, claim: _Claim, options: dict[str, Any]
    ) -> Layer:
        metadata = options["metadata"] | {"derived_from": source.name, MADE_FROM: path_of(source)}
        layer = kind(
            self._own(data), **options | {"name": f"{source.name} {claim.purpose}", "metadata": metadata}
        )
        selected = list(self._layers.selection)
        self._layers.append(layer)
        self._layers.selection = selected  # selected labels would take Ctrl+Z from the panel
        self.layer, self._claims[layer], self._is_hidden = layer, claim, False
        layer.events.name.connect(self._on_renamed)
        if kind is not Surface:
            layer.events.data.connect(self._on_edited)
        if kind is Labels:  # paint on a subclass is its owner's affair
            layer.events.paint.connect(self._on_edited)
        return layer

    def _refill(self, layer: Labels, data: np.ndarray) -> None:
        if not self._is_live or (layer.data.shape, layer.data.dtype) != (data.shape, data.dtype):
            layer.data = self._own(data)  # napari measures the whole scene anew, which takes several frames
            return
        np.copyto(layer.data, data)
        layer.refresh(thumbnail=False, extent=False, highlight=False)
        self._resting.start(_REST_MS)

    def _own(self, data: Any) -> Any:
        return data.copy() if self._is_live else data

    def _announce(self) -> None:
        if self._context.session.dragging:
            self._resting.start(_REST_MS)
        elif self.layer is not None:
            self._is_writing = True
            self.layer.events.data(value=self.layer.data)
            self._is_writing = False

    def _release(self, layer: Layer) -> bool:
        """Stop updating a layer, which is now the user's. Returns whether it was the latest."""
        if self._is_writing or layer not in self._claims:
            return False
        self._claims[layer], was_latest = self._claims[layer]._replace(is_ours=False), layer is self.layer
        if was_latest:
            self.hide(False)
            self.layer = None
        return was_latest

    def _on_renamed(self, event: Any) -> None:
        if self._release(event.source):
            self.taken.emit(event.source)

    def _on_used(self, layer: object) -> None:
        """A result that became an input of its own recipe would be made again and again."""
        source = self._context.source
        if not (self._follows and source and layer in self._claims):
            return
        if self._claims[layer].source() is source.layer and self._release(layer):
            self.taken.emit(layer)

    def _on_edited(self, event: Any) -> None:
        if self._release(event.source):
            self.edited.emit()

    def _on_switched(self) -> None:
        if source := self._context.source:
            self._release(source.layer)

    def _on_removed(self, event: Any) -> None:
        if event.value is self.layer:
            self.layer = None
            if not self._is_writing:
                self.deleted.emit()
