"""Contrast limits that follow the voxels and the view, until the user sets them."""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from napari import Viewer
from napari.layers import Image

from napari_maxtree.base.contrast import CT_WINDOWS, Projection, display_limits
from napari_maxtree.session.histogram import is_ct
from napari_maxtree.widgets.base.geometry import layer_modality, shown_data, shown_index

Limits = tuple[float, float]
Window = Callable[[Projection], Limits]

_SURFACE_LEVEL = 0.3
_UNNOTICED = 0.08  # of the range


class _Fit(NamedTuple):
    window: Window
    limits: list[float]  # as they were last set


_fits: WeakKeyDictionary[Image, _Fit] = WeakKeyDictionary()


def projection_of(viewer: Viewer, layer: Image | None) -> Projection:
    if viewer.dims.ndisplay == 2:
        return None
    return "min" if layer is not None and layer.rendering == "minip" else "max"


def fit_contrast(
    layer: Image, window: Window, projection: Projection, anew: bool = False, roughly: bool = False
) -> None:
    """Take the limits from ``window``, unless the user has changed the last ones; if ``anew``, even so.

    New limits cost as much as a coarse frame, so ``roughly`` lets a small difference stand.
    """
    limits = _fits[layer].limits if layer in _fits and not anew else list(layer.contrast_limits)
    if list(layer.contrast_limits) == limits:
        low, high = window(projection)
        if layer.blending.startswith("translucent") and layer.opacity == 1:
            # A projection is see-through where it does not pass the limit: white blots, in a light theme.
            margin = 1e-4 * (high - low)
            low, high = (low, high + margin) if projection == "min" else (low - margin, high)
        tolerance = _UNNOTICED * (high - low) if roughly else 0
        if max(abs(limits[0] - low), abs(limits[1] - high)) > tolerance:
            surface = (layer.iso_threshold - limits[0]) / (limits[1] - limits[0])
            layer.contrast_limits = low, high
            layer.iso_threshold = low + surface * (high - low)
        limits = list(layer.contrast_limits)
    _fits[layer] = _Fit(window, limits)


def fit_scan(viewer: Viewer, layer: Image) -> None:
    """Fit a newly opened scan whose limits are its whole range. One that is not in memory is left alone."""
    if layer.rgb or type(layer.data) is not np.ndarray or layer.blending == "additive":
        return
    voxels = shown_data(layer, shown_index(layer, viewer.dims.point))
    span = tuple(layer.contrast_limits)
    views: tuple[Projection, ...] = None, "max", "min"
    windows = {view: display_limits(voxels, view, span) for view in views}
    if voxels.ndim == 3 and is_ct(voxels, layer_modality(layer)):
        windows[None] = CT_WINDOWS["Soft tissue"]
    fit_contrast(layer, windows.__getitem__, projection_of(viewer, layer))


def slice_window(layer: Image) -> Limits:
    """The limits that a layer has in slices, whatever the view is now."""
    fit = _fits.get(layer)
    low, high = (
        fit.window(None) if fit and fit.limits == list(layer.contrast_limits) else layer.contrast_limits
    )
    return low, high


def set_slice_window(viewer: Viewer, layer: Image, window: Limits) -> None:
    """Set the limits that a layer has in slices. Those of its projections stay."""
    fit, (low, high) = _fits.get(layer), layer.contrast_limits
    others = fit.window if fit and fit.limits == [low, high] else lambda _: (low, high)
    windows: dict[Projection, Limits] = {None: window, "max": others("max"), "min": others("min")}
    fit_contrast(layer, windows.__getitem__, projection_of(viewer, layer), anew=True)
    layer.events.contrast_limits()  # in 3-D they have not changed, but the planes and a cut face have


def follow_view(viewer: Viewer) -> None:
    """Fit again for slices or another projection."""
    for layer in viewer.layers:
        if layer in _fits:
            fit_contrast(layer, _fits[layer].window, projection_of(viewer, layer))


def set_rendering(viewer: Viewer, layers: list[Image], rendering: str) -> None:
    layers = [layer for layer in layers if isinstance(layer, Image)]  # labels have renderings of their own
    for layer in layers:
        # The colours of dark structures are light too.
        layer.rendering = "mip" if layer.rgb and rendering == "minip" else rendering
    follow_view(viewer)
    for layer in layers if rendering == "iso" else ():
        low, high = layer.contrast_limits
        if layer.dtype in (np.uint8, np.uint16):
            # napari takes the level as a share of this range, and the GPU as a share of the type's.
            layer.contrast_limits_range = min(low, 0), np.iinfo(layer.dtype).max
        layer.iso_threshold = low + _SURFACE_LEVEL * (high - low)
