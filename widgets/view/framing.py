"""Shows one scan at a time: hides the others, and fits the camera and the sliders to it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary, WeakSet, ref

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QCoreApplication, QEvent, QObject

from napari_maxtree.widgets.base.geometry import layer_anatomical, layer_spacing, spatial_ndim, spatial_shape
from napari_maxtree.widgets.base.napari_private import canvas_widget, grid_shape
from napari_maxtree.widgets.base.viewer_parts import camera, grid, main_window, world_per_unit
from napari_maxtree.widgets.opening.layers import layer_origin
from napari_maxtree.widgets.view.contrast import fit_scan
from napari_maxtree.widgets.view.facing import face, screen_axes

_FILL = 0.9  # of the canvas, which leaves room for the letters
_NESTED_LAYOUTS = 6  # a change of size passes through one a round
_SLAB = 0.5  # a scan this much thinner one way is seen from that side
_TALL = 0.6  # of the longest side: most vessels of such a scan run from head to foot
_MOST_VOXELS_IN_3D = 2**29  # the 3-D view loads a volume whole, on the GUI thread


class Framing(QObject):
    """Keeps scans apart. napari shows all layers in one world, where scans hide and dwarf each other.

    So the layers that were visible with a scan are put away when another is shown, and come back with it.
    """

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self._scan: ref[Image] | None = None
        self._put_away: WeakKeyDictionary[Image, WeakSet[Layer]] = WeakKeyDictionary()
        self._has_left = False
        self.prefers_3d = False  # as the user last left a volume
        viewer.dims.events.range.connect(self._narrow_sliders, position="last")
        viewer.layers.events.connect(self._on_layer_event, position="last")

    @property
    def scan(self) -> Image | None:
        scan = self._scan and self._scan()
        return scan if scan is not None and scan in self._viewer.layers else None

    def leave(self) -> None:
        """Go to slices, which a scan of any size can be added to. `show` must follow."""
        self._note_preference()
        self._has_left = True
        self._viewer.dims.ndisplay = 2

    def show(self, scan: Layer) -> None:
        """Frame a scan that came from a file or a sample. Layers that a script adds are left alone."""
        viewer, previous = self._viewer, self.scan
        if (
            not isinstance(scan, Image | Labels)
            or _came_from(scan) is None
            or (previous and _belongs(scan, previous))
        ):
            if self._has_left and self.prefers_3d and previous and suits_3d(previous):
                viewer.dims.ndisplay = 3
            self._has_left = False
            return
        self._note_preference()
        self._has_left, self._scan, is_new = False, ref(scan), scan not in self._put_away
        in_3d = self.prefers_3d and suits_3d(scan)
        if not in_3d:
            viewer.dims.ndisplay = 2
        self._show_alone(scan, previous)
        self._go_to_middle(scan)
        is_patient = spatial_ndim(scan) == 3 and layer_anatomical(scan)
        face(viewer, _first_plane(scan, is_patient and in_3d), is_patient, 3 if in_3d else 2)
        if is_new and isinstance(scan, Image):
            fit_scan(viewer, scan)
        self.fit()

    def fit(self) -> None:
        """Fill the canvas with what is visible."""
        if (fitting := self._fitting()) is None:
            return self._viewer.fit_to_view()
        model = camera(self._viewer)
        model.center, model.zoom = fitting

    @contextmanager
    def resizing(self) -> Iterator[None]:
        """Change the canvas's size meanwhile. The picture then fills as much of it as before."""
        window, model = main_window(self._viewer), camera(self._viewer)
        zoom, before = model.zoom, self._fitting()
        yield
        if before and window.isVisible():
            for _ in range(_NESTED_LAYOUTS):
                QCoreApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
            if after := self._fitting():
                model.zoom = zoom * after[1] / before[1]

    def _fitting(self) -> tuple[tuple[float, ...], float] | None:
        """The camera's centre and zoom for `fit`."""
        viewer, canvas = self._viewer, canvas_widget(self._viewer)
        if canvas is None or (box := visible_box(viewer)) is None:
            return None
        box = box[:, list(viewer.dims.displayed)]
        axes = screen_axes(viewer)[:2, -box.shape[1] :]
        rows, columns = grid_shape(viewer) if grid(viewer).enabled else (1, 1)
        room = canvas.width() / columns, canvas.height() / rows
        zoom = max(_FILL * float(np.min(np.divide(room, np.abs(axes) @ (box[1] - box[0])))), 1e-12)
        return (*[0.0] * (3 - box.shape[1]), *box.mean(axis=0)), zoom

    def _note_preference(self) -> None:
        in_3d = self._viewer.dims.ndisplay == 3
        if not self._has_left and (in_3d or (self.scan and suits_3d(self.scan))):
            self.prefers_3d = in_3d

    def _show_alone(self, scan: Image, previous: Image | None) -> None:
        layers, own = list(self._viewer.layers), self._put_away.pop(scan, WeakSet())
        others = [each for each in layers if each.visible and each not in own and not _belongs(each, scan)]
        if previous is not None:
            self._put_away[previous] = WeakSet(others)
        for layer in others:
            layer.visible = False
        for layer in (each for each in layers if each in own):
            layer.visible = True
        if not any(layer.visible for layer in layers):
            scan.visible = True
        if self._viewer.layers.selection.active not in {
            each for each in layers if _belongs(each, scan)
        } | set(own):
            self._viewer.layers.selection.active = [each for each in layers if each.visible][-1]
        self._narrow_sliders()

    def _go_to_middle(self, scan: Image) -> None:
        dims, space = self._viewer.dims, spatial_ndim(scan)
        voxel = np.array([0] * (scan.ndim - space) + [size // 2 for size in spatial_shape(scan)])
        point = np.array(scan.data_to_world(voxel)) * world_per_unit(self._viewer, scan)
        dims.set_point(range(dims.ndim - scan.ndim, dims.ndim), point.tolist())

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "visible":
            self._narrow_sliders()

    def _narrow_sliders(self) -> None:
        """Fit the sliders to the visible layers. napari lets them span hidden scans too."""
        viewer, scan = self._viewer, self.scan
        if scan is None or not any(other in viewer.layers for other in self._put_away):
            return
        layers = [layer for layer in viewer.layers if layer.visible or _belongs(layer, scan)]
        if max(layer.ndim for layer in layers) <= viewer.dims.ndim:
            extent = _extent(viewer, layers)
            extent[1] += 1e-6 * extent[2]  # napari rounds the number of steps down
            ranges = tuple(map(tuple, extent.T.tolist()))
            if ranges != tuple(map(tuple, viewer.dims.range)):
                viewer.dims.range = ranges


def visible_box(viewer: Viewer) -> np.ndarray | None:
    """The two corners in the world of all that is visible, to the edges of its voxels."""
    layers = [layer for layer in viewer.layers if layer.visible and np.isfinite(layer.extent.world).all()]
    if not layers:
        return None
    low, high, step = _extent(viewer, layers)
    return np.array([low - step / 2, high + step / 2])


def _extent(viewer: Viewer, layers: list[Layer]) -> np.ndarray:
    """For each of the viewer's axes, the first and last position of these layers, and their finest step."""
    extents = np.full((len(layers), 3, viewer.dims.ndim), np.nan)
    for rows, layer in zip(extents, layers, strict=True):
        rows[:, -layer.ndim :] = np.vstack([layer.extent.world, layer.extent.step]) * world_per_unit(
            viewer, layer
        )
    low, high, step = (
        np.fmin.reduce(extents[:, 0]),
        np.fmax.reduce(extents[:, 1]),
        np.fmin.reduce(extents[:, 2]),
    )
    return np.array([np.nan_to_num(low), np.nan_to_num(high), np.nan_to_num(step, nan=1)])


def _came_from(layer: Layer) -> object:
    if layer.source.parent is not None:  # a duplicate
        return None
    origin = layer_origin(layer)
    return origin.paths if origin else layer.source.path or layer.source.sample


def _is_channel(layer: Layer) -> bool:
    return layer.blending == "additive"


def _belongs(layer: Layer, scan: Image) -> bool:
    """Whether it is the scan, another colour of it, or a result of it."""
    origin = getattr(layer, "origin", None)
    source = origin() if callable(origin) else layer
    return source is scan or (
        source is not None and _is_channel(source) and _came_from(source) == _came_from(scan)
    )


def suits_3d(layer: Image) -> bool:
    shape = spatial_shape(layer)
    return len(shape) == 3 and min(shape) > 1 and math.prod(shape) <= _MOST_VOXELS_IN_3D


def _first_plane(layer: Image, from_front: bool) -> int:
    """The first plane or, for a tall scan, perhaps the front; but a slab is seen from its flat side."""
    lengths = np.multiply(spatial_shape(layer), layer_spacing(layer))
    thinnest, next_thinnest = np.sort(lengths)[:2]
    if len(lengths) == 3 and thinnest < _SLAB * next_thinnest and spatial_shape(layer)[0] > 1:
        return int(np.argmin(lengths))
    return int(from_front and lengths[0] > _TALL * lengths.max())
