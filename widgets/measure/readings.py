"""The layers that a tool reads, as they stood when it was run, and whether they still stand so."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from napari.layers import Labels, Layer

from napari_maxtree.base.series import FrameIndex
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.widgets.base.geometry import shown_index
from napari_maxtree.widgets.measure.counts import detached, why_stale
from napari_maxtree.widgets.scan.context import Context, Snapshot
from napari_maxtree.widgets.scan.live_image import LiveImage
from napari_maxtree.widgets.scan.outputs import RESULT
from napari_maxtree.widgets.scan.scan_layer import Part, spatial_shape
from napari_maxtree.widgets.tables.origins import Origins, file_of, layer_series

Reader = Callable[[], np.ndarray | None]


class Readings:
    """``layers`` are by the name of their control. With ``limited``, the recipe's limits and region hold."""

    def __init__(self, context: Context, layers: dict[str, Layer], limited: bool) -> None:
        self._context, self.layers = context, layers
        image, snapshot, point = layers["image"], context.snapshot(), context.viewer.dims.point
        live = [each for each in layers.values() if snapshot and _origin(each) is snapshot.layer]
        self._is_result = image in live and image.role == RESULT
        fits = snapshot is not None and snapshot.scan.image.shape == spatial_shape(image)
        self._has_region = limited and fits and not context.session.recipe.region.is_everything
        self._snapshot = detached(snapshot) if snapshot and (live or self._has_region) else None
        self._live, self._first = live, snapshot if self._snapshot else None
        self._parts = {name: Part(layer, shown_index(layer, point), None) for name, layer in layers.items()}
        # The panel paints its next picture into the arrays of its layers.
        self._copies = {
            name: np.array(layer.data) if not layer.rgb else None
            for name, layer in layers.items()
            if _origin(layer) is not None and not (layer in live and layer.role == RESULT)
        }
        self._changed: str | None = None
        self.limits = _limits(context) if limited else None
        self.index = self._parts["image"].index
        described = snapshot.layer if snapshot and self._is_result else image
        self.frame = snapshot.frame if snapshot and self._is_result else self.index
        self.origins = Origins(described, snapshot if self._is_result else None)
        self.files = {name: file_of(layer) for name, layer in layers.items() if name != "image"}
        if self._has_region:
            self.files["region"] = context.session.recipe.region.describe()
        self._in_step = {name for name, layer in layers.items() if layer_series(layer) == self.origins.series}

    def readers(self, frame: FrameIndex) -> dict[str, Reader]:
        """For a worker. Layers with the image's time points and channels go to ``frame`` with it."""
        snapshot, self._first = self._first, None  # only the first run shares the panel's tree
        if snapshot is None and self._snapshot is not None:
            is_alike = len(frame) == len(self._snapshot.frame)
            snapshot = detached(self._snapshot.at(frame) if is_alike else self._snapshot)
        readers = {name: self._reader(name, frame, snapshot) for name in self.layers}
        return readers | ({"region": snapshot.inside} if snapshot and self._has_region else {})

    def watched(self) -> list[Layer]:
        """The layers whose events say when they change."""
        return [layer for layer in self.layers.values() if layer not in self._live]

    def note_change(self, layer: Layer) -> None:
        if layer in self.watched():
            self._changed = layer.name

    def shows_other_voxels(self) -> bool:
        then, now = self._snapshot, self._context.snapshot()
        return self._shows_another_frame() or bool(self._live and then and now and why_stale(then, now))

    def _shows_another_frame(self) -> bool:
        point = self._context.viewer.dims.point
        parts = [part for part in self._parts.values() if part.layer in self._context.viewer.layers]
        return any(shown_index(part.layer, point) != part.index for part in parts)

    def why_stale(self) -> str:
        if gone := [each.name for each in self.layers.values() if each not in self._context.viewer.layers]:
            return f"{gone[0]} has been closed"
        if self._changed is not None:
            return f"{self._changed} has changed"
        if self._shows_another_frame():
            return "another time point or channel is shown"
        if self.limits is not None and self.limits != _limits(self._context):
            return "the limits have changed"
        then, now = self._snapshot, self._context.snapshot()
        if then is not None and self._live:
            return why_stale(then, now)
        is_same = then is None or not self._has_region or (now and now.recipe.region == then.recipe.region)
        return "" if is_same else "the region has changed"

    def _reader(self, name: str, frame: FrameIndex, snapshot: Snapshot | None) -> Reader:
        layer, part = self.layers[name], self._parts[name]
        if (copy := self._copies.get(name)) is not None:
            return lambda: copy
        if snapshot is not None and layer in self._live and name not in self._copies:
            return snapshot.result
        part = replace(part, index=frame) if name in self._in_step else part
        # Labels are painted in place, and a kernel's input must hold still.
        return (lambda: part.read().copy()) if isinstance(layer, Labels) else part.read


def _origin(layer: Layer) -> Layer | None:
    """The scan for which the panel keeps this layer up to date."""
    return layer.origin() if isinstance(layer, LiveImage) else None


def _limits(context: Context) -> Measuring:
    measuring = context.session.recipe.measuring
    return Measuring(smallest=measuring.smallest, largest=measuring.largest, border=measuring.border)
