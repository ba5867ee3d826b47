"""The mask in the viewer: its outline over the unfiltered scan in slices, and the mask itself in 3-D."""

import numpy as np
from napari.layers import Labels, Layer
from napari.utils.colormaps import DirectLabelColormap
from qtpy.QtCore import QObject

from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.derived_layer import DerivedLayer
from napari_maxtree.widgets.scan.outputs import RESULT
from napari_maxtree.widgets.scan.snapshot import Snapshot

_COLOUR = (1.0, 0.42, 0.2, 1.0)


class MaskOverlay(QObject):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._dims = context, context.viewer.dims
        self.output = DerivedLayer(context, is_live=True)
        self._is_binary = True
        self._is_featured = False
        self._were_visible: dict[Layer, bool] = {}
        context.subscriptions.listen(self._dims.events.ndisplay, self._arrange)
        context.outputs.shown.connect(self._arrange)
        context.builder.scan_changed.connect(self._on_scan_changed)

    @property
    def layer(self) -> Labels | None:
        return self.output.layer

    def show(self, snapshot: Snapshot, labels: np.ndarray, is_binary: bool) -> None:
        layer = self.layer
        is_other = layer is not None and layer.metadata["derived_from"] != snapshot.layer.name
        if is_other or is_binary != self._is_binary:
            self.output.remove()
        self._is_binary = is_binary
        colours = {None: _COLOUR, 0: "transparent"}
        style = (
            {"colormap": DirectLabelColormap(color_dict=colours)} if is_binary and self.layer is None else {}
        )
        self.output.put(
            Labels, labels, snapshot.layer, "mask", snapshot.placement.options, opacity=1, **style
        )
        self._arrange()

    def feature(self, wanted: bool) -> None:
        """Hide the filtered result, so that the mask is judged against the scan; or show it again."""
        self._is_featured = wanted
        self._arrange() if wanted else self._restore()

    def _on_scan_changed(self) -> None:
        source = self._context.source
        if source is None or source.layer not in self._were_visible:
            self._restore()

    def _arrange(self, *_: object) -> None:
        source, layer, in_slices = self._context.source, self.layer, self._dims.ndisplay == 2
        if layer is not None and layer.contour != int(in_slices):
            layer.contour = int(in_slices)
        if not self._is_featured or source is None or layer is None:
            return
        result = self._context.outputs.layers().get(RESULT)
        pair = [source.layer] if result is None else [source.layer, result]
        if pair[-1] not in self._were_visible:
            self._were_visible = {each: each.visible for each in pair}
        for each in pair:
            if each.visible != (wanted := each is source.layer and (in_slices or layer.ndim == 2)):
                each.visible = wanted

    def _restore(self) -> None:
        were_visible, self._were_visible = self._were_visible, {}
        for layer, visible in were_visible.items():
            if layer in self._context.viewer.layers:
                layer.visible = visible
