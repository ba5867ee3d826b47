"""The Points layer that shows the marks."""

import numpy as np
from napari.layers import Layer, Points
from qtpy.QtCore import QObject

from napari_maxtree.session.marking import Entry
from napari_maxtree.widgets.base.background import single_shot_timer
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.derived_layer import DerivedLayer

COLOURS = {True: "#2ecc71", False: "#ff5a3c"}  # for Keep and Remove
UNUSABLE = "#e6a028"

_TAG = "napari_maxtree.marks"
_PIXELS = (4, 11)  # the least and the most that a dot is wide
_DOTS_ACROSS = 40  # the scan
_STROKE_SHARE = 0.35
_WAIT_MS = 50


def is_dots(layer: Layer) -> bool:
    return _TAG in layer.metadata


class Dots(QObject):
    """A read-only Points layer, redrawn for each change of the marks."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._viewer = context, context.viewer
        self._wanted: list[tuple[Entry, bool]] = []
        self._drawn: tuple[object, ...] = ()
        self._soon = single_shot_timer(self, self._draw_in_turn)  # napari may be removing layers
        context.outputs.shown.connect(self._draw_with_frame)
        context.builder.moved.connect(self._move)

    @property
    def layer(self) -> Points | None:
        return next(filter(is_dots, self._viewer.layers), None)

    def show(self, entries: list[tuple[Entry, bool]]) -> None:
        """Show marks, each with whether it is usable. An empty list removes the layer."""
        self._wanted = entries
        self._soon.start(0)

    def _move(self) -> None:
        self._drawn = ()
        self._soon.start(0)

    def _draw_in_turn(self) -> None:
        """Draw the dots, but in 3-D wait for the next result, to save one slow redraw."""
        if self._viewer.dims.ndisplay == 3 and self._context.outputs.worker.busy:
            self._soon.start(_WAIT_MS)
        else:
            self._draw()

    def _draw_with_frame(self, _: object) -> None:
        if self._soon.isActive():
            self._soon.stop()
            self._draw()

    def _draw(self) -> None:
        source, scan, layers = self._context.source, self._context.builder.scan, self._viewer.layers
        layer, entries, before = self.layer, self._wanted, self._drawn
        self._drawn = id(source), entries
        if layer is not None and (not entries or before[:1] != self._drawn[:1]):
            layers.remove(layer)
            layer = None
        if source is None or scan is None or not entries or (layer is not None and before == self._drawn):
            return
        if layer is None:
            selected = list(layers.selection)
            layer = self._viewer.add_points(
                ndim=len(scan.image.shape),
                name=f"{source.layer.name} marks",
                blending="translucent_no_depth",
                border_color="black",
                canvas_size_limits=_PIXELS,
                **source.geometry(),
            )
            layer.metadata[_TAG] = layer.metadata[DerivedLayer.FOLLOWS] = True
            layers.selection = selected
        _fill(layer, entries, scan.image.shape, scan.spacing)


def _fill(
    layer: Points, entries: list[tuple[Entry, bool]], shape: tuple[int, ...], spacing: tuple[float, ...]
) -> None:
    """A mark's first dot is large and has its number."""
    size = max(np.multiply(shape, spacing)) / spacing[-1] / _DOTS_ACROSS
    dots = [
        (voxel, COLOURS[entry.mark.keep] if is_usable else UNUSABLE, entry, index == 0)
        for entry, is_usable in entries
        for index, voxel in enumerate(entry.voxels)
    ]
    # Spaces set the number beside its dot, as napari has no anchor in 3-D.
    labels = [
        f"{entry.number:>{3 * len(str(entry.number)) + 4}}" if is_first else ""
        for *_, entry, is_first in dots
    ]
    with layer.events.set_data.blocker():
        layer.text = None
        layer.data = np.array([voxel for voxel, *_ in dots], float)
        layer.set_view_slice()  # async slicing would leave the view pointing at dots that are gone
        layer.selected_data = set()
        layer.face_color = [colour for _, colour, *_ in dots]
        layer.border_width = [0.12 if is_first else 0 for *_, is_first in dots]
        layer.size = [size if is_first else _STROKE_SHARE * size for *_, is_first in dots]
        layer.symbol = ["x" if is_first and not entry.mark.keep else "disc" for *_, entry, is_first in dots]
        layer.text = {"string": labels, "size": 8, "color": "#ffd23c"}
    layer.editable = False
    layer.refresh()
