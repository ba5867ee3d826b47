"""A layer, a file or the picked structure as the region's mask."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from weakref import WeakKeyDictionary, ref

import numpy as np
from napari.layers import Labels, Layer
from napari.utils.notifications import show_warning
from qtpy.QtCore import QObject

from napari_maxtree.files import load
from napari_maxtree.files.source import Source
from napari_maxtree.prepare.region import Bitmap
from napari_maxtree.session.work import ScanWork
from napari_maxtree.widgets.prepare.backdrop import Backdrop
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.second_image import placed_on
from napari_maxtree.widgets.scan.snapshot import Snapshot

PICKED = "the picked structure"
_BRUSH_SHARE = 0.1


class RegionMasks(QObject):
    """Copies a mask into the recipe, and again whenever the layer that it came from is edited."""

    def __init__(self, page: QObject, context: Context) -> None:
        super().__init__(page)
        self._context, self._session, self._backdrop = context, context.session, Backdrop(context)
        self._followed: WeakKeyDictionary[ScanWork, tuple[ref[Layer], list[Bitmap | None]]] = (
            WeakKeyDictionary()
        )
        self.worker = context.worker(self)
        context.sources.edited.connect(self._on_edited)
        context.sources.switched.connect(self.worker.cancel)
        context.sources.switched.connect(self._backdrop.hide)
        context.subscriptions.listen(context.viewer.layers.selection.events.active, self._show_backdrop)

    @property
    def layer(self) -> Layer | None:
        """The layer that the region now follows."""
        layer, masks = self._followed.get(self._session.work, (lambda: None, []))
        is_followed = self._session.recipe.region.mask in masks and not self._session.recipe.region.anatomy
        return layer() if is_followed and layer() in self._context.sources.fitting_layers() else None

    def stop_following(self) -> None:
        self.worker.cancel()
        self._followed.pop(self._session.work, None)
        self._backdrop.hide()

    def use_layer(self, layer: Layer) -> None:
        self._context.sources.used.emit(layer)
        self._followed[self._session.work] = ref(layer), []
        self._read_layer(layer)

    def use_file(self, path: Path) -> None:
        source, scan = self._context.source, self._context.builder.scan
        if source is not None and scan is not None:
            now, doubts = Snapshot(scan, self._session.recipe, source.placement()), list[str]()

            def read() -> np.ndarray:
                volume = load(files := Source([path]))
                source.region_files[str(path)] = files.paths + files.companions
                doubts.extend(f"{each}." for each in files.warnings)
                voxels = placed_on(volume, path.name, now, "region", doubts.append)
                if not voxels.any():
                    raise ValueError(f"{path.name} is 0 everywhere, so it marks no region.")
                return voxels

            self._use(read, str(path), doubts=doubts)

    def use_pick(self) -> None:
        if pick := self._session.pick:
            self._use(pick.mask, PICKED)
        else:
            self._session.say("Click a structure first, then come back here.")

    def paint(self) -> None:
        """Add a Labels layer with the brush in hand. It starts as the present mask."""
        source, scan = self._context.source, self._context.builder.scan
        mask = self._session.recipe.region.mask
        if source is None or scan is None:
            return
        if source.region:
            return self._session.say("A region cannot be painted on a layer that is too large for memory.")
        voxels = np.zeros(scan.image.shape, np.uint8) if mask is None else mask.array().view(np.uint8)
        self._context.viewer.dims.ndisplay = 2
        layer = self._context.viewer.add_labels(
            voxels, name=f"{source.layer.name} region", **source.geometry()
        )
        layer.n_edit_dimensions, layer.contour = layer.ndim, 1
        layer.brush_size, layer.mode = max(3, round(_BRUSH_SHARE * max(voxels.shape))), "paint"
        self._followed[self._session.work] = ref(layer), [mask]
        self._session.edit_region(anatomy=None)
        self._show_backdrop()
        self._session.say("Paint over what should be filtered. Select another layer when you are done.")

    def _on_edited(self, layer: Layer) -> None:
        if layer is self.layer:
            self._read_layer(layer)

    def _read_layer(self, layer: Layer) -> None:
        if source := self._context.source:
            part = source.part_of(layer, self._context.viewer)
            self._use(part.read, layer.name, self._followed[self._session.work][1])

    def _use(
        self,
        read: Callable[[], np.ndarray],
        name: str,
        history: list[Bitmap | None] | None = None,
        doubts: Sequence[str] = (),
    ) -> None:
        def work(*_: object) -> Bitmap | None:
            voxels = read()
            return Bitmap.of(voxels, name) if voxels.any() else None

        self.worker.submit(work, partial(self._take, name, history, doubts), "Reading the region…")

    def _take(
        self, name: str, history: list[Bitmap | None] | None, doubts: Sequence[str], mask: Bitmap | None
    ) -> None:
        for doubt in doubts:  # the task's new choice would clear the panel's line
            show_warning(doubt)
        if history is not None:
            history.append(mask)
        self._session.edit_region(anatomy=None, mask=mask)
        self._show_backdrop()
        if mask is None:
            self._session.say(f"{name} is empty, so the whole image is used until you paint in it.")

    def _show_backdrop(self, *_: object) -> None:
        active = self._context.viewer.layers.selection.active
        if active is self.layer and isinstance(active, Labels) and active.mode != "pan_zoom":
            self._backdrop.show()
        else:
            self._backdrop.hide()
