"""Takes over the drawing of the canvas: for stereo, for quick frames while things move, and for the marks."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from napari import Viewer
from numpy.typing import ArrayLike
from qtpy.QtCore import QObject, Signal

from napari_maxtree.widgets.base.background import single_shot_timer
from napari_maxtree.widgets.base.napari_private import (
    grid_shape,
    respect_texture_limit,
    scene_canvas,
    view_boxes,
)
from napari_maxtree.widgets.base.viewer_parts import grid
from napari_maxtree.widgets.base.vispy_private import can_take_over_drawing, mark_drawn
from napari_maxtree.widgets.view.contrast import follow_view
from napari_maxtree.widgets.view.facing import marks_of
from napari_maxtree.widgets.view.layer_drawing import LayerDrawing
from napari_maxtree.widgets.view.overlay import Overlay
from napari_maxtree.widgets.view.rendering import CanvasRect, Renderer, Stereo, eyes_of

SLOW_SECONDS = 0.035  # a frame that takes longer is replaced by a coarse one while things move
_COARSE_SECONDS = (0.045, 0.11)  # pixels wider than two narrow below this range, and widen above it
_SHRINKS = (2, 5)
_REST_MS = 300


class Screen(QObject):
    """Draws one viewer's canvas. It is not ``available`` if this napari's canvas cannot be reached."""

    drawn = Signal()

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        respect_texture_limit()
        self._viewer, self._scene = viewer, scene_canvas(viewer)
        self.available = can_take_over_drawing(self._scene)
        self.letters = self.scale_bar = False
        self.stereo: Stereo | None = None
        self.shrink = 1  # how much wider than the screen's the pixels of the last frame were
        self.frames = 0
        self.drawn_at = 0.0
        self.whole_seconds = 0.0  # how long the last sharp 3-D frame took to draw
        self._coarse_shrink = 2
        self._moving = self._has_moved = False  # lately, and since the last frame
        self._pointer_half = 0
        viewer.dims.events.ndisplay.connect(self._follow_view, position="last")
        if self.available:
            scene = self._scene
            self.renderer, self.layers = Renderer(viewer), LayerDrawing(viewer, self)
            self.overlay = Overlay(scene.native)
            # The timers go with the canvas, before the window does.
            self._rest = single_shot_timer(self.overlay, self.end_motion)
            self._marking = single_shot_timer(self.overlay, self._show_marks)
            self._draw_plainly, scene.on_draw = scene.on_draw, self._draw
            for name in "mouse_press", "mouse_move", "mouse_release", "mouse_double_click", "mouse_wheel":
                scene.events[name].connect(self._on_mouse, position="first")

    @property
    def shown_stereo(self) -> Stereo | None:
        """The stereo mode in effect: none in slices, and no pair in grid mode."""
        stereo = self.stereo if self._viewer.dims.ndisplay == 3 else None
        return None if stereo and stereo.is_pair and grid(self._viewer).enabled else stereo

    @property
    def on_light(self) -> bool:
        return bool(self._scene.bgcolor.rgb.sum() > 1.5)

    def change(self, **settings: Any) -> None:
        """Set ``letters``, ``scale_bar`` or ``stereo``."""
        for name, value in settings.items():
            setattr(self, name, value)
        if self.available:
            self._scene.update()

    def note_motion(self) -> None:
        """Say that the picture is changing, so that its frames may be coarse for a while."""
        if self.available:
            self._moving = self._has_moved = True
            self._rest.start(_REST_MS)

    def pixels_of(self, positions: ArrayLike) -> np.ndarray | None:
        """Where points (z, y, x) of the world lie on the canvas. None unless that is one view of space."""
        viewer, stereo, dims = self._viewer, self.shown_stereo, self._viewer.dims
        axes = np.array(dims.displayed) - (dims.ndim - 3)
        if (
            not self.available
            or len(axes) < 3
            or axes.min() < 0
            or grid(viewer).enabled
            or (stereo and stereo.is_pair)
        ):
            return None
        pixels = (
            view_boxes(viewer)[0]
            .scene.node_transform(self._scene.scene)
            .map(np.asarray(positions)[:, axes[::-1]])
        )
        return (pixels[:, :2] / pixels[:, 3:]).clip(-1e6, 1e6) if (pixels[:, 3] > 0).all() else None

    def reset(self) -> None:
        """Draw as napari does."""
        with suppress(RuntimeError):  # the window has gone
            self.change(letters=False, scale_bar=False, stereo=None)

    def _source(self) -> CanvasRect:
        """The part of the canvas that each eye sees. In a pair, that is the middle square."""
        width, height = self._scene.size
        stereo = self.shown_stereo
        if not stereo or not stereo.is_pair:
            return CanvasRect(0, 0, width, height)
        across = max(min(width, height), width / 2)
        down = height * across / (width / 2)
        return CanvasRect((width - across) / 2, (height - down) / 2, across, down)

    def _draw(self, event: Any) -> None:
        viewer, start, stereo = self._viewer, time.perf_counter(), self.shown_stereo
        is_3d = viewer.dims.ndisplay == 3
        has_draft = any(getattr(layer, "is_draft", False) and layer.visible for layer in viewer.layers)
        is_coarse = is_3d and (has_draft or self._moving) and self.whole_seconds > SLOW_SECONDS
        self.shrink = self._coarse_shrink if is_coarse else 1
        if (stereo is None and (self.shrink == 1 or self.layers.draws_all())) or min(self._scene.size) < 2:
            with self.layers.coarsely(self.shrink, self.shrink > 1):
                self._draw_plainly(event)
        else:
            mark_drawn(self._scene)
            with self.layers.coarsely(1, self.shrink > 1):
                self.renderer.show(eyes_of(stereo), self._source(), self.shrink)
        if is_3d:
            self._scene.context.finish()  # or only the time to give the orders would be measured
            self._adapt(time.perf_counter() - start, has_draft)
        self._note_frame()
        # napari goes on to read its camera back, a tenth of a coarse frame's time. The whole frame will do.
        event.blocked, self._has_moved = has_draft and not self._has_moved, False

    def _adapt(self, seconds: float, has_draft: bool) -> None:
        """Choose the pixels of the next coarse frame from the time that this frame took."""
        shrink, (quick, slow) = self._coarse_shrink, _COARSE_SECONDS
        if self.shrink > 1:
            shrink += (seconds > slow) - (seconds < quick)
        elif not has_draft:
            self.whole_seconds, shrink = seconds, round(math.sqrt(seconds / quick))
        self._coarse_shrink = min(max(shrink, _SHRINKS[0]), _SHRINKS[1])

    def _note_frame(self) -> None:
        self.frames, self.drawn_at = self.frames + 1, time.perf_counter()
        if self._moving:
            self._rest.start(_REST_MS)
        self._marking.start()  # once napari's camera is up to date, and Qt has finished painting

    def _show_marks(self) -> None:
        stereo = self.shown_stereo
        halves = 2 if stereo and stereo.is_pair else 1
        marks = marks_of(self._viewer, self.letters, self.scale_bar, key=False)
        if marks.pixel:
            marks = replace(
                marks, pixel=marks.pixel * halves * self._source().width / max(self._scene.size[0], 1)
            )
        if grid(self._viewer).enabled and grid_shape(self._viewer)[0] == 1:
            halves = grid_shape(self._viewer)[1]
        self.overlay.display(marks, halves, self.on_light)
        self.drawn.emit()

    def _on_mouse(self, event: Any) -> None:
        stereo = self.shown_stereo
        if stereo and stereo.is_pair:
            self._into_one_view(event)
        if event.type == "mouse_wheel" or (event.type == "mouse_move" and event.is_dragging):
            self.note_motion()
        elif event.type == "mouse_release":
            self.end_motion()

    def _into_one_view(self, event: Any) -> None:
        """Let napari take a click on either picture of a pair as one on the single view."""
        source, half = self._source(), self._scene.size[0] / 2
        if event.type == "mouse_press" or not event.press_event:
            self._pointer_half = int(event.pos[0] >= half)
        scale = source.width / half
        event.pos[0] = source.left + (event.pos[0] - self._pointer_half * half) * scale
        event.pos[1] = source.top + event.pos[1] * scale

    def end_motion(self) -> None:
        self._rest.stop()
        self._moving = False
        if self.shrink > 1:
            self._scene.update()

    def _follow_view(self) -> None:
        follow_view(self._viewer)
