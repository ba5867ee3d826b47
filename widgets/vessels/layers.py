"""A Surface layer that a page keeps up to date. One that the user renames is theirs from then on."""

from typing import Any
from weakref import WeakSet, ref

from napari.layers import Layer, Surface
from qtpy.QtCore import QObject, Signal

from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.vessels.masks import Placing


class OwnLayer(QObject):
    deleted = Signal()  # by the user
    renamed = Signal(object)

    def __init__(self, context: Context, purpose: str) -> None:
        super().__init__(context)
        self._viewer, self._purpose = context.viewer, purpose
        self.layer: Surface | None = None
        self._on: tuple[ref[Layer], Placing] | None = None
        self._name = ""
        self._given: WeakSet[Surface] = WeakSet()
        context.subscriptions.listen(context.viewer.layers.events.removed, self._on_removed)
        context.subscriptions.listen(context.viewer.layers.events.renamed, self._on_renamed)

    def lies_on(self, source: Layer, placing: Placing) -> bool:
        return self.layer is not None and self._on == (ref(source), placing)

    def put(self, source: Layer, placing: Placing, data: tuple[Any, ...], **style: Any) -> Surface:
        """A new layer on top, in place of the last. The selected layer stays selected."""
        self.remove()
        layers = self._viewer.layers
        while self._given:
            self._given.pop().visible = False  # it would be taken for the new one
        options = placing.options | {"metadata": placing.options["metadata"] | {"derived_from": source.name}}
        selected = list(layers.selection)
        layer = Surface(data, name=f"{source.name} {self._purpose}", **options, **style)
        self._viewer.add_layer(layer)
        layers.selection = selected
        self.layer, self._name, self._on = layer, layer.name, (ref(source), placing)
        return layer

    def remove(self) -> None:
        layer, self.layer = self.layer, None
        if layer is not None:
            self._viewer.layers.remove(layer)

    def _on_removed(self, event: Any) -> None:
        if event.value is self.layer:
            self.layer = None
            self.deleted.emit()

    def _on_renamed(self, _: object) -> None:
        if (layer := self.layer) is not None and layer.name != self._name:
            self.layer = None
            self._given.add(layer)
            self.renamed.emit(layer)
