"""Decides when to show a coarse draft instead of the full picture."""

import time

from napari import Viewer
from qtpy.QtCore import QObject, Signal

from napari_maxtree.scene.bricks import Cell, cubic_cell
from napari_maxtree.tree.maxtree import MaxTree
from napari_maxtree.widgets.base.background import single_shot_timer
from napari_maxtree.widgets.base.viewer_parts import viewer_singleton
from napari_maxtree.widgets.view.screen import SLOW_SECONDS, Screen

_ONE_GESTURE_SECONDS = 0.005  # changes this close together, with no frame between them, count as one
_REST_SECONDS = (0.2, 0.5)
# Cells along the longest edge, where drawing is what takes the time, and where only filtering does.
_SIDE_IF_DRAWING_IS_SLOW, _SIDE = 128, 256


class DraftScheduler(QObject):
    """Chooses drafts in the 3-D view, while changes come faster than full frames can be drawn."""

    rested = Signal()  # the whole picture is due

    def __init__(self, viewer: Viewer, parent: QObject) -> None:
        super().__init__(parent)
        self._viewer, self._screen = viewer, viewer_singleton(viewer, Screen)
        self._asked_at = self._active_at = -1e9
        self._making_seconds = 0.0
        self._awaits_drawing = False
        self._rest = single_shot_timer(self, self.rested)
        self._screen.drawn.connect(self._on_drawn)

    @property
    def is_drafting(self) -> bool:
        """Whether drafts are being shown, with the full picture still to come."""
        return self._rest.isActive()

    def cell_for_change(self, tree: MaxTree, is_dragging: bool) -> Cell | None:
        """Note that a new frame is needed, and say whether as a draft."""
        now, screen = time.perf_counter(), self._screen
        if self._awaits_drawing:  # the event that says so may be queued behind this change
            self._active_at = max(self._active_at, screen.drawn_at)
        is_same_gesture = now - self._asked_at < _ONE_GESTURE_SECONDS
        follows_closely = not is_same_gesture and now - self._active_at < self._period
        if not is_same_gesture:
            self._asked_at = now
        self._active_at = now
        is_slow = self._making_seconds + screen.whole_seconds > SLOW_SECONDS
        is_3d = self._viewer.dims.ndisplay == 3 and len(tree.shape) == 3
        if not (is_3d and is_slow and (self.is_drafting or follows_closely or is_dragging)):
            self._rest.stop()
            return None
        self._wait()
        side = _SIDE_IF_DRAWING_IS_SLOW if screen.whole_seconds > SLOW_SECONDS else _SIDE
        return cubic_cell(tree.shape, tree.spacing, side)

    def note_frame(self, seconds: float, draft: bool) -> None:
        """Note that a frame has been handed to the canvas, and how long it took to make."""
        if not draft:
            self._making_seconds = seconds
        self._awaits_drawing = True
        if self.is_drafting:
            self._wait()

    def stop(self) -> None:
        self._rest.stop()
        self._asked_at = self._active_at = -1e9
        self._awaits_drawing = False

    @property
    def _period(self) -> float:
        return min(max(self._making_seconds + self._screen.whole_seconds, _REST_SECONDS[0]), _REST_SECONDS[1])

    def _wait(self) -> None:
        self._rest.start(round(1000 * self._period))

    def _on_drawn(self) -> None:
        """Restart the wait: time spent drawing does not count as rest, since no change can arrive then."""
        if self._awaits_drawing:
            self._awaits_drawing, self._active_at = False, max(self._active_at, self._screen.drawn_at)
            if self.is_drafting:
                self._wait()
