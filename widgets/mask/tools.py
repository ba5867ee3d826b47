"""A page's tools for the mask, of which one at most is in hand: napari's brushes, and clicks."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QWidget

from napari_maxtree.base.edits import Voxel
from napari_maxtree.base.segments import Segment
from napari_maxtree.mask.corrections import Correction
from napari_maxtree.session.correcting import voxel_under, with_corrections
from napari_maxtree.widgets.base.viewer_parts import camera
from napari_maxtree.widgets.controls.basic import button, make_toggle
from napari_maxtree.widgets.mask.brush import TOO_LARGE, Brush
from napari_maxtree.widgets.mask.overlay import MaskOverlay
from napari_maxtree.widgets.scan.clicks import Clicks, ends_as_click
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.snapshot import Snapshot

PAINT, ERASE = BRUSHES = "paint", "erase"  # as napari names its modes

_REACH_PIXELS = 8
_LEFT = 1

Edits = tuple[Sequence[Correction], Sequence[Segment]]


class Tool(NamedTuple):
    title: str
    hint: str


class MaskTools(QObject):
    clicked = Signal(object)  # a voxel of the mask, with the ``tool``
    changed = Signal()  # `tool`, or whether there is a mask to work on

    def __init__(self, page: QWidget, context: Context, tools: Mapping[str, Tool]) -> None:
        super().__init__(page)
        self._page, self._context, self._session, self._tools = page, context, context.session, tools
        self.overlay, self.brush, self._clicks = (
            MaskOverlay.of(context),
            Brush.of(context),
            Clicks.of(context),
        )
        self.tool: str | None = None
        self.worker = context.worker(self)
        self.buttons = {
            name: make_toggle(button(tool.title, tool.hint, partial(self._toggle, name)))
            for name, tool in tools.items()
        }
        self.overlay.show_with(page)
        self.overlay.switched.connect(self._on_switched)
        self.overlay.follower.status_changed.connect(self._refresh)
        self.brush.changed.connect(self._follow_brush)
        context.subscriptions.on_press(context.viewer, self._on_press)
        self._refresh()

    @property
    def is_shown(self) -> bool:
        return self.overlay.page is self._page

    @property
    def obstacle(self) -> str:
        if (source := self._context.source) is None:
            return "Open a scan first."
        return TOO_LARGE if source.region else "Making the mask…" if self.overlay.view is None else ""

    def hint(self, without_tool: str) -> str:
        return self.obstacle or (self._tools[self.tool].hint if self.tool else without_tool)

    def choose(self, tool: str | None) -> None:
        self.brush.take_up(tool if tool in BRUSHES else "pan_zoom")
        active = self._context.viewer.layers.selection.active
        if tool not in (None, *BRUSHES) and active is not None:
            active.mode = "pan_zoom"  # or another layer's brush would get the clicks too
        self.tool = tool
        self._refresh()

    def correct(
        self, work: Callable[[Snapshot, threading.Event], Edits], then: Callable[[Edits], object]
    ) -> None:
        """Add the corrections and segments that a worker finds. Quick clicks wait their turn."""
        if (now := self._context.snapshot()) is None:
            return self._session.say("The filter is still being chosen. Try again in a moment.")

        def take(edits: Edits) -> None:
            if why := self._context.why_stale(now, "scan"):
                return self._session.say(f"The correction was not made: {why}.")
            self.add(edits, now.frame)
            then(edits)

        self.worker.enqueue(lambda _, cancel: work(now, cancel), take, "Correcting the mask…")
        self.worker.expect_within(0.05)

    def add(self, edits: Edits, frame: tuple[int, ...]) -> None:
        recipe = with_corrections(self._session.recipe, edits[0], frame, edits[1])
        self._session.change(corrections=recipe.corrections, segments=recipe.segments)

    def _toggle(self, tool: str) -> None:
        self.choose(None if tool == self.tool else tool)

    def _on_switched(self) -> None:
        self._clicks.take(self, self.is_shown)
        if not self.is_shown and self.tool is not None:
            self.choose(None)
        self._follow_brush()

    def _follow_brush(self) -> None:
        mode = self.brush.layer.mode if self.brush.layer is not None and self.is_shown else "pan_zoom"
        if mode != "pan_zoom" or self.tool in BRUSHES:
            self.tool = str(mode) if mode in self._tools else None
        self._refresh()

    def _refresh(self) -> None:
        for name, each in self.buttons.items():
            each.setEnabled(not self.obstacle)
            each.setChecked(name == self.tool)
        self.changed.emit()

    def _on_press(self, viewer: Viewer, event: Any) -> Iterator[None]:
        if self.tool in (None, *BRUSHES) or not self.is_shown or event.button != _LEFT or event.modifiers:
            return
        if (yield from ends_as_click(event)) and not self.obstacle:
            self._session.say("")
            if (voxel := self._voxel_at(viewer, event)) is None:
                return self._session.say("The mask is not there. Click on it.")
            self.clicked.emit(voxel)

    def _voxel_at(self, viewer: Viewer, event: Any) -> Voxel | None:
        source, view = self._context.source, self.overlay.view
        assert source
        assert view
        position, shown = np.array(event.position), list(event.dims_displayed)
        steps = np.zeros((3, len(position)))  # ahead, and across the screen
        if len(shown) == 3:
            steps[0] = event.view_direction
            steps[1:, shown] = np.linalg.svd(steps[:1, shown])[2][1:]
        else:
            steps[1:, shown] = np.eye(2)
        steps[1:] *= _REACH_PIXELS / camera(viewer).zoom
        point = source.voxel_at(position.tolist(), viewer)
        ray, *across = (source.voxel_at((position + step).tolist(), viewer) - point for step in steps)
        is_shown = partial(_unclipped, self.overlay.layer, partial(source.position_of, viewer=viewer))
        spacing = self.overlay.follower.snapshot.scan.spacing
        return voxel_under(
            view.labels, spacing, point, ray, np.array(across), is_shown if ray.any() else None
        )


def _unclipped(
    layer: Layer | None, position_of: Callable[[np.ndarray], np.ndarray], voxels: np.ndarray
) -> np.ndarray:
    is_shown = np.ones(len(voxels), bool)
    for plane in layer.experimental_clipping_planes if layer is not None else ():
        if plane.enabled:
            is_shown &= [(position_of(each) - plane.position) @ plane.normal >= 0 for each in voxels]
    return is_shown
