"""Follows the viewer's layers, and keeps the job supplied with the chosen layer's tree."""

import threading
import weakref
from functools import partial
from typing import Any

from napari import Viewer
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QObject, Signal

from napari_maxtree.job.built import Built
from napari_maxtree.job.state import Job
from napari_maxtree.widgets.background import Progress, Worker
from napari_maxtree.widgets.geometry import spatial_ndim
from napari_maxtree.widgets.panel.controls import menu, renew_choices
from napari_maxtree.widgets.panel.live_image import LiveImage
from napari_maxtree.widgets.panel.source import Plan, Source, spatial_shape
from napari_maxtree.widgets.panel.subscriptions import Subscriptions

_PLACING = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


class Builder(QObject):
    """Owns the choice of image and of mask layer, and a tree for each layer that has been chosen."""

    switched = Signal()  # to another source
    moved = Signal()  # the source has another place or name

    def __init__(self, parent: QObject, viewer: Viewer, job: Job, subscriptions: Subscriptions) -> None:
        super().__init__(parent)
        self._viewer, self._job = viewer, job
        self.source: Source | None = None
        self.plan: Plan | None = None  # of the tree that is shown, under way, or given up on
        self._refused: weakref.ref[Plan] | None = None
        self._sources: dict[Layer, Source] = {}
        self._watched: dict[Layer, Subscriptions] = {}
        self.worker = Worker(self)
        self.image = menu(self._image_choices, "The image to filter. A newly opened one is picked up.")
        self.mask = menu(
            self._mask_choices,
            "Another layer of the same shape that decides what is connected, in place of the links above. "
            "Sizes and shapes are still measured on the image.",
        )
        self.image.changed.connect(self._choose)
        self.mask.changed.connect(self.sync)
        job.events.settings.connect(self._on_settings)
        job.events.pins.connect(self._remember_pins)
        subscriptions.listen(viewer.layers.events.inserted, self._on_inserted)
        subscriptions.listen(viewer.layers.events.removed, self._on_removed)
        subscriptions.listen(viewer.dims.events.point, self.sync)
        subscriptions.callback(self._forget_all)

    def start(self) -> None:
        """Take up the layers that were there before the panel: the selected image, or else the top one."""
        for layer in self._viewer.layers:
            self._watch(layer)
        active = self._viewer.layers.selection.active
        self._choose(active if _is_image(active) else self._top_image())

    def sync(self, *_: object) -> None:
        """Bring the job the tree that the layer, the dims slider and the settings call for."""
        source, point = self.source, self._viewer.dims.point
        plan = source.plan_for(self._job.settings.tree, self.mask.value, point) if source else None
        if plan == self.plan:
            return
        self.plan = plan
        self.worker.cancel()
        self._job.set_built(None)
        self._job.say("")
        if source is None or plan is None:
            return
        if plan == source.plan and source.built:
            self._adopt(source, source.built)
        else:
            source.plan = source.built = None
            self.worker.submit(partial(self._build, plan), partial(self._adopt, source), "Building the tree…")

    @property
    def too_large(self) -> bool:
        """Whether the latest build was refused, or gave up, for want of memory."""
        return self.plan is not None and self._refused is not None and self.plan is self._refused()

    def retry(self) -> None:
        self.plan = None
        self.sync()

    def _build(self, plan: Plan, progress: Progress, cancel: threading.Event) -> Built:
        try:
            return plan.build(progress, cancel)
        except MemoryError as error:
            self._refused = weakref.ref(plan)
            raise MemoryError(f"Too large: {str(error).partition(';')[0]}.") from None

    def _adopt(self, source: Source, built: Built) -> None:
        source.plan, source.built = self.plan, built
        self._job.set_built(built, source.pins.get(_pins_key(source), ()))

    def _remember_pins(self) -> None:
        if self.source and self._job.built:
            self.source.pins[_pins_key(self.source)] = self._job.pins

    def _choose(self, layer: Image | None) -> None:
        if layer is not (self.source.layer if self.source else None):
            self.source = None
            self.sync()
            if layer is not None:
                self._job.meet_image(spatial_ndim(layer))
                self.source = self._sources.setdefault(layer, Source(layer))
            renew_choices(self.mask, None)
            self.switched.emit()
        self._renew_menus()
        self.sync()

    def _renew_menus(self) -> None:
        renew_choices(self.image, self.source.layer if self.source else None)
        renew_choices(self.mask, self.mask.value)

    def _image_choices(self, *_: object) -> list[tuple[str, Layer | None]]:
        images = [(layer.name, layer) for layer in self._viewer.layers if _is_image(layer)]
        return images if self.source else [("Drop or open a scan", None), *images]

    def _mask_choices(self, *_: object) -> list[tuple[str, Layer | None]]:
        image = self.source.layer if self.source else None
        others = [layer for layer in self._watched if image is not None and layer is not image]
        return [("(none)", None)] + [
            (layer.name, layer) for layer in others if spatial_shape(layer) == spatial_shape(image)
        ]

    def _top_image(self) -> Image | None:
        return next(filter(_is_scan, reversed(self._viewer.layers)), None)

    def _watch(self, layer: Layer) -> None:
        if _is_image(layer) or isinstance(layer, Labels):
            watching = self._watched[layer] = Subscriptions()
            watching.listen(layer.events.data, self._on_data)
            if isinstance(layer, Labels):
                watching.listen(layer.events.paint, self._on_data)
            for name in ("name", *_PLACING):
                watching.listen(getattr(layer.events, name), self._on_moved)

    def _on_settings(self) -> None:
        if self.plan and self.plan.settings != self._job.settings.tree:
            self.sync()

    def _on_inserted(self, event: Any) -> None:
        self._watch(event.value)
        if _is_scan(event.value):
            self._choose(event.value)
        elif event.value in self._watched:
            self._renew_menus()

    def _on_removed(self, event: Any) -> None:
        if event.value in self._watched:
            self._watched.pop(event.value).close()
            self._drop_trees_masked_by(event.value)
            self._sources.pop(event.value, None)
            chosen = self.image.value
            self._choose(self._top_image() if chosen is event.value else chosen)

    def _on_data(self, event: Any) -> None:
        layer = event.source
        self._drop_trees_masked_by(layer)
        if source := self._sources.get(layer):
            source.forget()
        in_use = layer is self.mask.value or layer is self.image.value
        self._renew_menus()
        if in_use and self.source:
            self.plan = None
            self._job.set_ndim(spatial_ndim(self.source.layer))
            self.sync()

    def _on_moved(self, event: Any) -> None:
        self._renew_menus()
        if self.source and self.source.layer is event.source:
            self._job.set_ndim(spatial_ndim(event.source))
            self.moved.emit()
            self.sync()

    def _drop_trees_masked_by(self, mask: Layer) -> None:
        for source in self._sources.values():
            if source.plan and source.plan.mask and source.plan.mask.layer is mask:
                source.plan = source.built = None

    def _forget_all(self) -> None:
        for watching in self._watched.values():
            watching.close()
        self._watched.clear()
        self._sources.clear()
        self.source = self.plan = None


def _is_image(layer: Layer | None) -> bool:
    return isinstance(layer, Image) and not isinstance(layer, LiveImage)


def _is_scan(layer: Layer) -> bool:
    """Whether to switch to a layer unasked."""
    return _is_image(layer) and "derived_from" not in layer.metadata


def _pins_key(source: Source) -> str:
    assert source.plan
    return repr((source.plan.image.index, source.plan.image.region, source.plan.settings.dark))
