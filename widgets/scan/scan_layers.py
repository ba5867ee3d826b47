"""Follows the viewer's layers: which can be filtered, which is chosen, and the work on each."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from napari import Viewer
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QObject, Qt, Signal

from napari_maxtree.session.state import Session
from napari_maxtree.session.work import ScanWork
from napari_maxtree.widgets.base.geometry import layer_units, spatial_ndim, spatial_shape
from napari_maxtree.widgets.base.subscriptions import Subscriptions
from napari_maxtree.widgets.controls.basic import name_menu, renew_choices
from napari_maxtree.widgets.opening.layers import layer_origin
from napari_maxtree.widgets.scan.live_image import LiveImage
from napari_maxtree.widgets.scan.scan_layer import ScanLayer

KEPT = "kept"  # the role of a layer of ours that the user has made their own
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


class ScanLayers(QObject):
    """The layers that can be worked on. With no panel open it frees their trees but keeps their recipes."""

    switched = Signal()  # to another source
    moved = Signal()  # the source has another place or name
    changed = Signal()  # the voxels to filter may have changed
    listed = Signal()  # a layer has come, gone, or has another name or shape
    edited = Signal(object)  # a layer whose voxels have changed
    used = Signal(object)  # what has been chosen as a further input of the source
    _painted = Signal(object)
    dropped = Signal(object)  # a ScanLayer whose layer is deleted

    def __init__(
        self, parent: QObject, viewer: Viewer, session: Session, subscriptions: Subscriptions
    ) -> None:
        super().__init__(parent)
        self._painted.connect(self._after_paint, Qt.ConnectionType.QueuedConnection)
        self._viewer, self._session = viewer, session
        self.current: ScanLayer | None = None
        self.all: dict[Layer, ScanLayer] = {}
        self.is_opened_by_hand: Callable[[Image], bool] = lambda _: False  # asked as a layer comes
        self.active = False
        self.edit_counts: WeakKeyDictionary[Layer, int] = WeakKeyDictionary()  # how often each was edited
        self._watched: dict[Layer, Subscriptions] = {}
        self.image = name_menu(
            self._image_choices, "The image or labels to work on. A newly opened file is picked up."
        )
        self.links = name_menu(
            lambda _: [("(none)", None), *((layer.name, layer) for layer in self.fitting_layers())],
            "A second grey image of the same shape, whose levels decide what is connected in place of the "
            "scan's own. It is no mask: to work inside a mask, use Prepare > Region.",
        )
        self.image.changed.connect(self.choose)
        self.links.changed.connect(self._set_links)
        subscriptions.listen(viewer.layers.events.inserted, self._on_inserted)
        subscriptions.listen(viewer.layers.events.removed, self._on_removed)
        subscriptions.listen(viewer.layers.events.renamed, self._renew_menus)
        subscriptions.callback(self._forget_all)
        for layer in viewer.layers:
            self._watch(layer)

    def start(self) -> None:
        """Choose the selected image, or else the last one worked on, or else the top one."""
        self.active, active = True, self._viewer.layers.selection.active
        last = next((layer for layer, each in self.all.items() if each.work is self._session.work), None)
        self.choose(active if is_image(active) else self._top_image() if last is None else last)

    def stop(self) -> None:
        self.active, self.current = False, None
        for source in self.all.values():
            source.scan = source.built = None
        self.changed.emit()
        self.switched.emit()

    def fitting_layers(self) -> list[Layer]:
        """The other Image and Labels layers that can be put on the current one's grid."""
        source = self.current
        return [each for each in self._watched if source and each is not source.layer and source.takes(each)]

    def source_of(self, layer: Image) -> ScanLayer:
        if layer not in self.all:
            self.all[layer] = ScanLayer(
                layer, ScanWork(opened=self.is_opened_by_hand(layer), is_mask=isinstance(layer, Labels))
            )
        return self.all[layer]

    def choose(self, layer: Image | None) -> None:
        if self.active and layer is not (self.current.layer if self.current else None):
            self.current = None
            self.changed.emit()
            if layer is not None:
                source = self.source_of(layer)
                self._session.switch_scan(source.work, spatial_ndim(layer), layer_units(layer))
                self.current = source
            self.switched.emit()
        self._renew_menus()
        self.changed.emit()

    def adopt(self, layer: Image) -> None:
        """List a layer of ours that has become the user's."""
        self._watch(layer)
        self._renew_menus()

    def _watch(self, layer: Layer) -> None:
        if layer not in self._watched and (is_image(layer) or isinstance(layer, Labels)):
            watching = self._watched[layer] = Subscriptions()
            watching.listen(layer.events.data, self._on_data)
            if isinstance(layer, Labels):
                watching.listen(layer.events.paint, self._on_paint)
            for name in ("name", *_PLACEMENT):
                watching.listen(getattr(layer.events, name), self._on_moved)

    def _set_links(self, layer: Layer | None) -> None:
        if self.current:
            self.current.links = layer
            self.used.emit(layer)
            self.changed.emit()

    def _renew_menus(self, *_: object) -> None:
        source = self.current
        if source and source.links not in self.fitting_layers():
            source.links = None
        renew_choices(self.image, source.layer if source else None)
        renew_choices(self.links, source.links if source else None)
        self.listed.emit()

    def _image_choices(self, *_: object) -> list[tuple[str, Layer | None]]:
        images = [(layer.name, layer) for layer in self._viewer.layers if layer in self._watched]
        return images if self.current else [("Drop or open a scan", None), *images]

    def _top_image(self) -> Image | None:
        layers = [layer for layer in reversed(self._viewer.layers) if layer in self._watched]
        labels = [
            layer for layer in layers if isinstance(layer, Labels) and "derived_from" not in layer.metadata
        ]
        return next(iter([*filter(_is_scan, layers), *labels]), None)

    def _on_inserted(self, event: Any) -> None:
        self._watch(event.value)
        if _is_scan(event.value) or (self.current is None and event.value is self._top_image()):
            self.source_of(event.value)
            self.choose(event.value)
        elif event.value in self._watched:
            self._renew_menus()

    def _on_removed(self, event: Any) -> None:
        layer = event.value
        if layer not in self._watched:
            return
        self._watched.pop(layer).close()
        for each in self.all.values():
            if each.links is layer:
                each.links = each.scan = each.built = None
        if gone := self.all.pop(layer, None):
            self.dropped.emit(gone)
        chosen = self.current.layer if self.current else None
        self.choose(self._top_image() if chosen is layer else chosen)
        if gone and gone.work is self._session.work:
            self._session.switch_scan(ScanWork(has_scan=False))

    def _on_paint(self, event: Any) -> None:
        """Note a stroke now and again after the event: napari may emit it before writing the voxels."""
        self._on_data(event)
        self._painted.emit(event.source)

    def _after_paint(self, layer: Layer) -> None:
        if layer in self._viewer.layers:
            self._note_edit(layer)

    def _on_data(self, event: Any) -> None:
        self._note_edit(event.source)

    def _note_edit(self, layer: Layer) -> None:
        self.edit_counts[layer] = self.edit_counts.get(layer, 0) + 1
        for each in self.all.values():
            if layer is each.layer or layer is each.links:
                each.forget()
        if source := self.all.get(layer):
            self._reshape(source)
        self._renew_menus()
        self.changed.emit()
        self.edited.emit(layer)

    def _on_moved(self, event: Any) -> None:
        if source := self.all.get(event.source):
            source.note_move()
            self._reshape(source)
        self._renew_menus()
        if source and source is self.current:
            self.changed.emit()
            self.moved.emit()

    def _reshape(self, source: ScanLayer) -> None:
        if source.shape != spatial_shape(source.layer):
            source.shape, source.region = spatial_shape(source.layer), None
            source.forget()
            self._session.drop_drawn_edits(source.work)
        if source is self.current:
            source.work.unit_and_ndim = layer_units(source.layer), len(source.shape)
            self._session.set_ndim(len(source.shape))

    def _forget_all(self) -> None:
        for watching in self._watched.values():
            watching.close()
        self._watched.clear()
        self.all.clear()
        self.current = None


def is_image(layer: Layer | None) -> bool:
    """Whether it can be filtered: any image but those that the panel keeps up to date."""
    return isinstance(layer, Image) and (not isinstance(layer, LiveImage) or layer.role == KEPT)


def _is_scan(layer: Layer) -> bool:
    """Whether to switch to a layer unasked. Labels that came from no file are often drawn on a scan."""
    is_opened_mask = (
        isinstance(layer, Labels) and layer_origin(layer) is not None and layer.source.parent is None
    )
    return (is_image(layer) or is_opened_mask) and "derived_from" not in layer.metadata
