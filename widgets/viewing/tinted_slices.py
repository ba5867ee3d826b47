"""In slices, shows the result in colour over the grey scan."""

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject

from napari_maxtree.scene.slices import tinted, to_bytes
from napari_maxtree.widgets.base.viewer_parts import viewer_singleton
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.live_image import curve_floor
from napari_maxtree.widgets.scan.outputs import RESULT
from napari_maxtree.widgets.view.contrast import slice_window
from napari_maxtree.widgets.view.layer_drawing import SlicePicture
from napari_maxtree.widgets.view.screen import Screen

_LONGEST = 4096  # any graphics card takes a texture of this side


class TintedSlices(QObject):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._dims = context, context.viewer.dims
        self._last: tuple[object, np.ndarray] | None = None
        screen = viewer_singleton(context.viewer, Screen)
        if screen.available:
            screen.layers.slicing = self._picture
            context.subscriptions.callback(setattr, screen.layers, "slicing", lambda: None)
            context.outputs.shown.connect(self._forget)

    def _forget(self) -> None:
        self._last = None

    def _picture(self) -> SlicePicture | None:
        context, look = self._context, self._context.session.appearance.look
        scan, source, ours = context.builder.scan, context.source, context.outputs.layers()
        result, shown = ours.get(RESULT), [axis - self._dims.ndim + 3 for axis in self._dims.displayed]
        if not (look.anatomy and scan and source and scan.is_loaded and isinstance(source.layer, Image)):
            return None
        if result is None or not result.visible or result.ndim != 3 or min(shown) < 0:
            return None
        if result.data.shape != scan.image.shape or max(scan.image.shape) > _LONGEST:
            return None
        axis, layers = 3 - sum(shown), [result]
        index = round(source.voxel_at(self._dims.point, context.viewer)[axis])
        if not 0 <= index < scan.image.shape[axis]:
            return None
        if "coloured" in ours and ours["coloured"].visible and ours["coloured"].ndim == 3:
            layers.append(ours["coloured"])
        window, limits = slice_window(source.layer), result.contrast_limits
        key = shown, index, window, limits, look, len(layers), result.rendering, scan.data_version
        if self._last is None or self._last[0] != key:
            greys, values, *hues = (
                each.transpose(axis, *shown, *range(3, each.ndim))[index]
                for each in (scan.pipeline().image, *(layer.data for layer in layers))
            )
            shades = to_bytes(values, limits[:: -1 if result.rendering == "minip" else 1])
            self._last = (
                key,
                tinted(to_bytes(greys, window), shades, look.above(curve_floor(look, result)), *hues),
            )
        return SlicePicture(self._last[1], layers)
