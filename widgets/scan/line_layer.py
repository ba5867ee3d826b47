"""A layer of lines that are a few pixels wide at any zoom, over the volume and in each slice.

It is a Surface: napari's Vectors vanish when seen along y, and its Shapes take seconds for a network.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Layer, Surface
from qtpy.QtCore import QObject, Signal

from napari_maxtree.export.figure_marks import Key
from napari_maxtree.session.tube_mesh import Plane, Polylines
from napari_maxtree.widgets.base.background import single_shot_timer
from napari_maxtree.widgets.base.viewer_parts import camera, world_per_unit
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.derived_layer import DerivedLayer
from napari_maxtree.widgets.scan.snapshot import Snapshot
from napari_maxtree.widgets.view.facing import LEGEND

_ZOOM_STEPS = 3  # to a doubling: how often the lines are drawn anew
_ZOOM_REST_MS = 120


class Stroke(NamedTuple):
    polylines: Polylines
    pixels: float
    colours: Callable[[np.ndarray], Any]  # RGB from 0 to 1, for these of its points


class ViewScale(NamedTuple):
    plane: Plane | None
    pixel: float  # its length, in the scan's unit


class Drawing(NamedTuple):
    on: Snapshot
    strokes: Callable[[ViewScale], Sequence[Stroke]]
    key: Key | None = None


def view_scale(viewer: Viewer, layer: Layer) -> ViewScale:
    """The displayed slice and the pixel size, for a layer with only spatial axes."""
    dims, units = viewer.dims, world_per_unit(viewer, layer)
    voxel = layer.world_to_data(np.array(dims.point[-layer.ndim :]) / units)
    hidden = [axis for axis in range(layer.ndim) if axis + dims.ndim - layer.ndim not in dims.displayed]
    plane = Plane(hidden[0], round(voxel[hidden[0]])) if hidden and layer.ndim == 3 else None
    zoom = 2 ** (round(_ZOOM_STEPS * math.log2(camera(viewer).zoom)) / _ZOOM_STEPS)
    return ViewScale(plane, 1 / zoom / float(units[-1]))


class LineLayer(QObject):
    """Draws lines after a short delay, since napari may be busy removing or slicing layers."""

    deleted = Signal()  # its layer, by the user

    def __init__(self, context: Context, purpose: str, has_depth: bool = False) -> None:
        """With ``has_depth`` the lit view hides the lines behind what is in front. Else they lie on top."""
        super().__init__(context)
        self._context, self._has_depth = context, has_depth
        context.session.events.appearance.connect(self._follow)
        self._viewer, self._own, self._purpose = context.viewer, DerivedLayer(context), purpose
        self.drawing: Drawing | None = None
        self._drawn: tuple[Drawing, ViewScale] | None = None
        self._is_wanted = False
        self._soon = single_shot_timer(self, self._draw)
        dims, listen = context.viewer.dims.events, context.subscriptions.listen
        for emitter in dims.point, dims.ndisplay, dims.order:
            listen(emitter, self._follow)
        listen(camera(context.viewer).events.zoom, self._on_zoom)
        self._own.deleted.connect(self._release)
        self._own.deleted.connect(self.deleted)
        self._own.taken.connect(self._hand_over)

    @property
    def layer(self) -> Surface | None:
        return self._own.layer

    def show(self, drawing: Drawing | None) -> None:
        """Show a drawing. None leaves the layer empty, and in its place in the list."""
        if drawing is not self.drawing:
            self.drawing, self._is_wanted = drawing, True
            self._soon.start(0)

    def remove(self) -> None:
        self._release()
        self._soon.start(0)

    def _release(self) -> None:
        self.drawing, self._drawn, self._is_wanted = None, None, False

    def _hand_over(self, layer: Surface) -> None:
        """Fill a layer that the user has renamed with all its lines, not only this slice's."""
        if self._drawn is not None:
            _fill(layer, self._drawn[0], self._drawn[1]._replace(plane=None))
        self._release()

    def _follow(self, *_: object) -> None:
        if self.drawing is not None:
            self._soon.start(0)

    def _on_zoom(self, *_: object) -> None:
        if self.drawing is not None and not (self._soon.isActive() and self._soon.interval() == 0):
            self._soon.start(_ZOOM_REST_MS)

    def _draw(self) -> None:
        drawing, layer = self.drawing, self.layer
        if not self._is_wanted:
            return self._own.remove()
        if drawing is None:
            if layer is not None and self._drawn is not None:
                _fill(layer, None, ViewScale(None, 1))
            self._drawn = None
            return
        if layer is None or not self._own.lies_on(drawing.on.layer, drawing.on.placement.options):
            layer = self._own.put(
                Surface,
                _nothing(len(drawing.on.placement.order)),
                drawing.on.layer,
                self._purpose,
                drawing.on.placement.options,
                shading="none",
                blending="translucent_no_depth",
            )
            self._drawn = None
        blending = "translucent" if self._has_depth and self._context.is_lit else "translucent_no_depth"
        if layer.blending != blending and layer.blending.startswith("translucent"):
            layer.blending = blending
        look = view_scale(self._viewer, layer)
        if self._drawn is None or self._drawn[0] is not drawing or self._drawn[1] != look:
            self._drawn = drawing, look
            _fill(layer, drawing, look)


def _nothing(ndim: int) -> tuple[np.ndarray, np.ndarray]:
    """One triangle of no size: napari cannot take a surface without any."""
    return np.zeros((3, ndim), np.float32), np.array([[0, 1, 2]])


def _fill(layer: Surface, drawing: Drawing | None, look: ViewScale) -> None:
    vertices, faces = ([each] for each in _nothing(layer.ndim))
    colours = [np.zeros((3, 3))]
    for polylines, pixels, colours_of in drawing.strokes(look) if drawing else ():
        triangles = polylines.triangles(pixels * look.pixel, look.plane)
        faces.append(triangles.faces + sum(map(len, vertices)))
        vertices.append(triangles.vertices)
        colours.append(np.broadcast_to(colours_of(triangles.places), (len(triangles.places), 3)))
    # Within the scan, or the sliders would gain steps that lie between its slices.
    corner = np.array(drawing.on.scan.image.shape, np.float32) - 1 if drawing else 0
    layer.metadata.pop(LEGEND, None)
    if drawing and drawing.key:
        layer.metadata[LEGEND] = drawing.key._asdict()
    with layer.events.set_data.blocker():
        layer.vertex_colors = None
        layer.data = np.concatenate(vertices).clip(0, corner), np.concatenate(faces)
    layer.vertex_colors = np.concatenate(colours, dtype=np.float32)
