"""Tells clicks and strokes on the canvas from drags that move the camera."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QObject, QPointF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_maxtree.session.built import BuiltTree, Voxel
from napari_maxtree.session.ray_picking import RayPicker
from napari_maxtree.widgets.base.napari_private import canvas_widget
from napari_maxtree.widgets.base.viewer_parts import camera, grid, grid_cell, viewer_singleton
from napari_maxtree.widgets.marks.dots import COLOURS, is_dots
from napari_maxtree.widgets.scan.clicks import CLICK_PIXELS, Clicks, ends_as_click
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.outputs import RESULT
from napari_maxtree.widgets.scan.scan_layer import Scan
from napari_maxtree.widgets.view.screen import Screen

_LEFT, _RIGHT = 1, 2


@dataclass(frozen=True, eq=False)
class Gesture:
    """A click or a stroke, with the picture that it was made on."""

    scan: Scan
    built: BuiltTree
    path: list[np.ndarray]  # in voxels
    direction: np.ndarray  # of the view; 0 in a slice
    picker: RayPicker
    on_source: bool
    keep: bool | None

    def voxels(self) -> tuple[Voxel, ...]:
        """The voxels under the path. Call this on a worker."""
        picker = replace(self.picker, shown=self.scan.pipeline().image) if self.on_source else self.picker
        return picker.under(self.built, self.path, self.direction)


class Pointer(QObject):
    """Emits a Gesture for each click or stroke. ``tool()`` is True to keep, False to remove, or None."""

    inspected = Signal(object)  # each with a Gesture
    marked = Signal(object)
    asked = Signal(object)  # by a right click: which mark owns this voxel?

    def __init__(self, context: Context, tool: Callable[[], bool | None]) -> None:
        super().__init__(context)
        self._context, self._viewer, self._tool = context, context.viewer, tool
        context.subscriptions.on_press(context.viewer, self._on_press)

    def _on_press(self, viewer: Viewer, event: Any) -> Iterator[None]:
        keep = self._tool() if event.button == _LEFT else None
        keys, is_flat = {key.name for key in event.modifiers}, len(event.dims_displayed) == 2
        if event.button not in (_LEFT, _RIGHT) or Clicks.of(self._context).taken or not self._is_ours(keep):
            return
        if keep is not None and (keys in ({"Control"}, {"Meta"}) or (is_flat and not keys)):
            yield from self._draw(event, keep)
        elif keep is not None and is_flat and keys == {"Shift"}:
            yield from self._pan(event)
        elif not keys:
            signal = self.asked if event.button == _RIGHT else self.inspected if keep is None else self.marked
            if not (yield from ends_as_click(event)):
                return
            self._report(signal, event, [event.position], keep)

    def _is_ours(self, keep: bool | None) -> bool:
        """Whether to handle a click: never while a layer is edited, and on a foreign layer only to mark."""
        context, active = self._context, self._viewer.layers.selection.active
        if context.source is None or active is None:
            return context.source is not None
        is_own = active in (context.source.layer, *context.outputs.layers().values()) or is_dots(active)
        return active.mode == "pan_zoom" and (is_own or keep is not None)

    def _draw(self, event: Any, keep: bool) -> Iterator[None]:
        view, canvas = camera(self._viewer), canvas_widget(self._viewer)
        start, path, is_stroke = np.array(event.pos), [event.position], False
        trail = _Trail(canvas, COLOURS[keep], start) if canvas else None
        could_pan, view.mouse_pan = view.mouse_pan, False
        try:
            yield
            while True:
                path.append(event.position)
                is_stroke |= bool(np.abs(event.pos - start).max() > CLICK_PIXELS)
                if event.type != "mouse_move":
                    break
                if trail:
                    trail.extend(event.pos)
                yield
        finally:
            view.mouse_pan = could_pan
            if trail:
                trail.deleteLater()
        self._report(self.marked, event, path if is_stroke else path[:1], keep)

    def _pan(self, event: Any) -> Iterator[None]:
        view, held = camera(self._viewer), np.array(event.position)
        yield
        while event.type == "mouse_move":
            shift = (held - event.position)[list(event.dims_displayed)]
            view.center = (0, *np.add(view.center[-2:], shift))
            yield

    def _report(self, signal: Any, event: Any, positions: list[Any], keep: bool | None) -> None:
        context, viewer = self._context, self._viewer
        source, scan, built = context.source, context.builder.scan, context.session.built
        if source is None or scan is None or built is None:
            if keep is not None:
                context.session.say("Marks can be placed once the result is there.")
            return
        path = [source.voxel_at(list(position), viewer) for position in positions]
        ahead = event.view_direction if len(event.dims_displayed) == len(built.tree.shape) == 3 else 0
        direction = source.voxel_at(np.add(positions[0], ahead).tolist(), viewer) - path[0]
        result = context.outputs.layers().get(RESULT)
        if result is None or not self._is_under(event, result) or result.data.shape != built.tree.shape:
            picker, on_source = _picker_for(source.layer, None), True
        else:  # what is gone, if it is shown, can be asked about and brought back
            sees_all = context.session.show_removed and keep is not False
            picker, on_source = _picker_for(result, None if sees_all else result.data), False
        if direction.any() and context.lit_layer() is not None:
            picker = replace(picker, lit=viewer_singleton(viewer, Screen).layers.visibility(scan.spacing))
        signal.emit(Gesture(scan, built, path, direction, picker, on_source, keep))

    def _is_under(self, event: Any, layer: Layer) -> bool:
        """Whether a layer is visible where the click was."""
        viewer = self._viewer
        return layer.visible and (
            not grid(viewer).enabled or grid_cell(viewer, layer) == tuple(event.viewbox)
        )


def _picker_for(layer: Image | Labels, shown: np.ndarray | None) -> RayPicker:
    if isinstance(layer, Labels):
        return RayPicker(shown, rendering="iso")
    low, high = layer.contrast_limits
    return RayPicker(shown, (low, high), layer.rendering, layer.iso_threshold, layer.attenuation)


class _Trail(QWidget):
    """A stroke while it is being drawn."""

    def __init__(self, canvas: QWidget, colour: str, start: np.ndarray) -> None:
        super().__init__(canvas)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent")
        self.setGeometry(canvas.rect())
        self._pen, self._points = QPen(QColor(colour), 3), [QPointF(*map(float, start))]

    def extend(self, pixel: np.ndarray) -> None:
        self._points.append(QPointF(*map(float, pixel)))
        self.show()
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(self._pen)
            painter.drawPolyline(QPolygonF(self._points))
