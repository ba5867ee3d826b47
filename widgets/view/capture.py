"""The view as pages for a figure or a turntable, drawn a tile at a time."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from napari import Viewer
from PIL import Image

from napari_maxtree.export.figure import Page
from napari_maxtree.export.figure_marks import edge_letters
from napari_maxtree.widgets.base.napari_private import scene_canvas, update_camera
from napari_maxtree.widgets.base.viewer_parts import camera, grid, viewer_singleton
from napari_maxtree.widgets.view.facing import facing_of, marks_of, screen_axes
from napari_maxtree.widgets.view.framing import visible_box
from napari_maxtree.widgets.view.rendering import CanvasRect, Eye, eyes_of
from napari_maxtree.widgets.view.screen import Screen

_TILE = 768  # small enough for any graphics card, and for Cancel to respond
_OVERLAP = 32  # a point is drawn only if its centre is inside


class Capture:
    """What the canvas shows, cut to the visible layers. Over several ``frames`` it turns once round."""

    def __init__(self, viewer: Viewer, width: int, height: int | None, marked: bool, frames: int = 1) -> None:
        self._viewer, self._screen = viewer, viewer_singleton(viewer, Screen)
        if not self._screen.available:
            raise ValueError("this version of napari does not let its view be drawn at another size")
        if frames > 1 and viewer.dims.ndisplay != 3:
            raise ValueError("a turntable needs a 3-D view: choose Maximum or another projection first")
        update_camera(viewer)
        self._eyes = eyes_of(self._screen.shown_stereo)
        self._turns = [2 * math.pi * frame / frames for frame in range(frames)]
        self._marks = marks_of(viewer, marked, marked, marked, not self._screen.layers.recolours())
        self._source = self._visible_part()
        count = 1 + max(eye.half for eye in self._eyes)
        self.layout = Page.of(self._source.width / self._source.height, width, height, self._marks, count)
        self.pages: list[Image.Image] = []

    def steps(self) -> Iterator[float]:
        """Fill ``pages``, and yield the share that is done after each tile."""
        (width, height), paper = self.layout.picture, tuple(scene_canvas(self._viewer).bgcolor.RGB.tolist())
        corners = list(itertools.product(range(0, width, _TILE), range(0, height, _TILE)))
        done, total = 0, len(self._turns) * len(self._eyes) * len(corners)
        for turn in self._turns:
            pictures = [np.zeros((height, width, 3), np.uint8) for _ in range(self.layout.count)]
            for eye, (x, y) in itertools.product(self._eyes, corners):
                tile = pictures[eye.half][y : y + _TILE, x : x + _TILE]
                tile += self._tile(eye, turn, x, y, *tile.shape[1::-1])
                done += 1
                yield done / total
            marks = replace(self._marks, letters=self._marks.letters and self._letters(turn))
            self.pages.append(self.layout.compose(pictures, marks, self._source.width, paper))

    def _tile(self, eye: Eye, turn: float, x: int, y: int, width: int, height: int) -> np.ndarray:
        for layer in self._viewer.layers:
            if getattr(layer, "is_draft", False):
                layer.sharpen()
        source, (across, down) = self._source, self.layout.picture
        rim = _OVERLAP if max(across, down) > _TILE else 0
        size = width + 2 * rim, height + 2 * rim
        scale_x, scale_y = source.width / across, source.height / down
        box = CanvasRect(
            source.left + (x - rim) * scale_x,
            source.top + (y - rim) * scale_y,
            size[0] * scale_x,
            size[1] * scale_y,
        )
        return self._screen.renderer.read(eye, box, size, turn)[rim : rim + height, rim : rim + width]

    def _letters(self, turn: float) -> tuple[str, ...]:
        facing = facing_of(self._viewer)
        assert facing
        right = np.array(facing.right)
        if turn:
            away = np.zeros(3)
            away[np.array(self._viewer.dims.displayed) - (self._viewer.dims.ndim - 3)] = screen_axes(
                self._viewer
            )[2]
            right = math.cos(turn) * right - math.sin(turn) * away
        return edge_letters(right.tolist(), facing.down)

    def _visible_part(self) -> CanvasRect:
        viewer, model = self._viewer, camera(self._viewer)
        size, box = np.array(scene_canvas(self._viewer).size, float), visible_box(viewer)
        if box is None:
            raise ValueError("no layer is visible, so there is nothing to draw")
        if grid(viewer).enabled or (viewer.dims.ndisplay == 3 and model.perspective):
            return CanvasRect(0, 0, *size)
        box = box[:, list(viewer.dims.displayed)]
        corners = np.array(list(itertools.product(*box.T))) - model.center[-box.shape[1] :]
        x, y, *depth = model.zoom * screen_axes(viewer)[:, -box.shape[1] :] @ corners.T
        if depth and len(self._turns) > 1:
            x = np.hypot(x, depth[0]).max() * np.array([-1, 1])
        reach = max(abs(eye.shear) for eye in self._eyes) * np.abs(depth).max(initial=0)
        low = np.maximum(size / 2 + (x.min() - reach, y.min()), 0)
        high = np.minimum(size / 2 + (x.max() + reach, y.max()), size)
        if (high - low).min() <= 0:
            raise ValueError("the scan is out of view, so there is nothing to draw")
        return CanvasRect(*low, *(high - low))
