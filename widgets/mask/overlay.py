"""The mask in the viewer: its outline over the unfiltered scan in slices, and the mask itself in 3-D."""

import math
import threading
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, Signal
from qtpy.QtWidgets import QWidget

from napari_maxtree.base.segments import UNNAMED, Segment, completed
from napari_maxtree.base.wording import short
from napari_maxtree.mask.mask import Mask
from napari_maxtree.tree.catalog import ATTRIBUTES
from napari_maxtree.widgets.base.background import Progress, single_shot_timer
from napari_maxtree.widgets.base.geometry import name_segments
from napari_maxtree.widgets.base.napari_private import WatchedLabels
from napari_maxtree.widgets.opening.layers import segment_colormap, segment_features
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.derived_layer import DerivedLayer
from napari_maxtree.widgets.scan.follower import Follower
from napari_maxtree.widgets.scan.outputs import RESULT
from napari_maxtree.widgets.scan.snapshot import Snapshot

_MOST_LISTED = 255


class MaskView(NamedTuple):
    mask: Mask
    labels: np.ndarray  # the mask as integers
    segments: tuple[Segment, ...]  # the pipeline's
    listed: tuple[Segment, ...]  # those to colour and choose from; none if there are too many labels
    image: np.ndarray
    inside: np.ndarray | None
    summary: str


class MaskOverlay(QObject):
    """Computes and shows the mask while one of its pages is visible, or while it is kept on show."""

    shown = Signal()  # a new `view`, perhaps in a new `layer`
    switched = Signal()  # a page has come or gone, or the scan has changed

    @classmethod
    def of(cls, context: Context) -> "MaskOverlay":
        return context.findChild(cls) or cls(context)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._dims = context, context.viewer.dims
        self.output = DerivedLayer(context, is_live=True)
        self.follower = Follower(
            self, context, "segments", lambda now: partial(_view_of, now), "Making the mask…"
        )
        self.page: QWidget | None = None  # the one that is visible
        self._is_kept = self._is_covered = False
        self._listed: tuple[Segment, ...] = ()
        self._were_visible: dict[Layer, bool] = {}
        self._soon = single_shot_timer(self, self._switch)  # napari may be half-way through removing layers
        self.follower.arrived.connect(self._present)
        self.follower.status_changed.connect(self._hide_if_unfit)
        warnings.filterwarnings("ignore", "Contours are not displayed")  # napari slices before it tells us
        context.subscriptions.listen(self._dims.events.ndisplay, self._on_ndisplay)
        context.outputs.shown.connect(self._arrange)
        context.builder.scan_changed.connect(self._on_scan_changed)
        context.shown.connect(lambda _: self._soon.start())

    @property
    def layer(self) -> WatchedLabels | None:
        return self.output.layer

    @property
    def view(self) -> MaskView | None:
        """What is on show, if it lies on the current scan and frame."""
        return None if self.follower.misplaced or self._context.source is None else self.follower.result

    def show_with(self, page: QWidget) -> None:
        page.installEventFilter(self)

    def keep(self, wanted: bool) -> None:
        self._is_kept = wanted
        self._switch()

    def cover(self, wanted: bool) -> None:
        """Hide the layer while another shows the mask in its place."""
        self._is_covered = wanted
        self._hide_if_unfit()

    def restore(self) -> None:
        """Show the mask as it was computed, in a new layer if the user has taken or deleted the last."""
        if self.view is not None:
            self._present()

    def eventFilter(self, page: QWidget, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Show:
            self.page = page
            self._switch()
        elif event.type() == QEvent.Type.Hide and page is self.page:
            self.page = None
            self._soon.start()
        return False

    def _switch(self) -> None:
        is_wanted = self._context.source is not None and (self.page is not None or self._is_kept)
        self._arrange() if self.page is not None and is_wanted else self._restore_others()
        self.follower.follow_any_scan(is_wanted)
        if not is_wanted and (self._context.sources.active or not self._is_kept):
            self.output.remove()
        self.switched.emit()

    def _present(self) -> None:
        view, snapshot, before = self.follower.result, self.follower.snapshot, self.layer
        is_other = before is not None and before.metadata["derived_from"] != snapshot.layer.name
        if is_other or bool(view.listed) != bool(self._listed):
            self.output.remove()
        layer = self.output.put(
            WatchedLabels, view.labels, snapshot.layer, "mask", snapshot.placement.options, opacity=1
        )
        if layer is not before or view.listed != self._listed:
            self._listed = view.listed
            name_segments(layer, view.segments)
            if view.listed:
                layer.colormap = segment_colormap(view.listed)
                layer.features = segment_features(view.segments)
        if layer is not before:
            self._on_ndisplay()
        self._arrange()
        self.shown.emit()

    def _hide_if_unfit(self) -> None:
        self.output.hide(self.follower.misplaced or self._is_covered)

    def _on_scan_changed(self) -> None:
        source = self._context.source
        if source is None or source.layer not in self._were_visible:
            self._restore_others()
        self._soon.start()

    def _on_ndisplay(self, *_: object) -> None:
        if (layer := self.layer) is not None:
            layer.contour = int(self._dims.ndisplay == 2)
            layer.n_edit_dimensions = min(self._dims.ndisplay, layer.ndim)
        self._arrange()

    def _arrange(self, *_: object) -> None:
        """Hide the filtered result, so that the mask is judged against the scan."""
        source, layer = self._context.source, self.layer
        if self.page is None or source is None or layer is None:
            return
        result = self._context.outputs.layers().get(RESULT)
        pair = [source.layer] if result is None else [source.layer, result]
        if pair[-1] not in self._were_visible:
            self._were_visible = {each: each.visible for each in pair}
        for each in pair:
            if each.visible != (wanted := each is source.layer and min(self._dims.ndisplay, layer.ndim) == 2):
                each.visible = wanted

    def _restore_others(self) -> None:
        were_visible, self._were_visible = self._were_visible, {}
        for layer, visible in were_visible.items():
            if layer in self._context.viewer.layers:
                layer.visible = visible


def _view_of(now: Snapshot, progress: Progress, cancel: threading.Event) -> MaskView:
    pipeline, recipe = now.pipeline(), now.recipe
    mask, inside = pipeline.mask(recipe, progress, cancel), pipeline.inside(recipe)
    voxels, room = mask.voxels, mask.binary.size if inside is None else np.count_nonzero(inside)
    unit = ATTRIBUTES["volume"].unit(now.scan.unit, mask.binary.ndim)
    size = f"{short(voxels * math.prod(pipeline.spacing))} {unit}"
    share = f"{size}, {short(100 * voxels / room, 3)}% of the {'image' if inside is None else 'region'}."

    segments = pipeline.segments(recipe, cancel)
    listed = completed(segments, mask.sizes if recipe.mask.keeps_labels else [UNNAMED, *mask.sizes])
    labels = mask.labels.view(np.uint8) if mask.labels.dtype == bool else mask.labels
    if labels.dtype.kind == "f" or (listed and listed[-1].label > np.iinfo(labels.dtype).max):
        labels = mask.as_numbers().astype(np.int32)
    is_listed = segments or not recipe.mask.keeps_labels or len(listed) <= _MOST_LISTED
    return MaskView(mask, labels, segments, listed if is_listed else (), pipeline.image, inside, share)
