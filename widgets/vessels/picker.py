"""Clicks on the centrelines: they select a branch, make a path between two points, or set a root."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from qtpy.QtCore import QObject, Signal
from qtpy.QtGui import QColor

from napari_maxtree.network.edits import Root
from napari_maxtree.session.tube_mesh import Polylines
from napari_maxtree.widgets.base.napari_private import canvas_widget
from napari_maxtree.widgets.base.viewer_parts import camera, world_per_unit
from napari_maxtree.widgets.scan.clicks import Clicks, ends_as_click
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.line_layer import Drawing, LineLayer, Stroke, ViewScale, view_scale
from napari_maxtree.widgets.tables.dock import Tables
from napari_maxtree.widgets.tables.tab import TableTab
from napari_maxtree.widgets.vessels.centrelines import Centrelines
from napari_maxtree.widgets.vessels.paths import PathList
from napari_maxtree.widgets.vessels.plots import CURSOR, END, LESION, START
from napari_maxtree.widgets.view.facing import screen_axes

BRANCH, PATH, ROOT = "branch", "path", "root"

_REACH_PIXELS = 8
_SELECTED_PIXELS, _RING_PIXELS, _RING_MARGIN = 4.5, 2.5, 5
_LEFT = 1


class CentrelinePicker(QObject):
    """Takes the clicks of the ``tool``, and draws what is selected."""

    changed = Signal()  # `start`

    def __init__(self, context: Context, lines: LineLayer, branches: TableTab, paths: PathList) -> None:
        super().__init__(context)
        self._context, self._viewer, self._lines, self._branches = context, context.viewer, lines, branches
        self._paths, self._is_stale = paths, False
        self._centrelines: Centrelines | None = None
        self.has_clicks, self.tool = False, BRANCH
        self.row: int | None = None
        self.start: int | None = None  # the point of a path's first click
        self.selection = LineLayer(context, "selection")
        branches.chosen.connect(self._go_to_branch)
        paths.pointed.connect(self._go_along)
        paths.changed.connect(self._draw)
        self.selection.deleted.connect(self.clear)
        context.subscriptions.on_press(context.viewer, self._on_press)

    def take_clicks(self, takes: bool) -> None:
        self.has_clicks = takes
        Clicks.of(self._context).take(self, takes)

    def choose_tool(self, tool: str) -> None:
        self.tool = tool
        self._set_start(None)

    def follow(self, centrelines: Centrelines | None) -> None:
        before, self._centrelines, self._is_stale = self._centrelines, centrelines, False
        row, self.row, self.start = self.row, None, None
        if centrelines and before and _is_same_scan(before, centrelines) and row is not None:
            place = centrelines.drawn.place_near(before.drawn.stored(_middle(before, row)))
            self.row = None if place is None else int(centrelines.drawn.network.lines.rows[place])
        self._branches.mark(self.row)
        self._draw()

    def set_stale(self, misplaced: bool) -> None:
        if misplaced != self._is_stale:
            self._is_stale = misplaced
            self._draw()

    def clear(self) -> None:
        self.row = None
        self._branches.mark(None)
        self._paths.choose(None)
        self._set_start(None)

    def _set_start(self, place: int | None) -> None:
        self.start = place
        self.changed.emit()
        self._draw()

    def _on_press(self, viewer: Viewer, event: Any) -> Iterator[None]:
        if not self.has_clicks or event.button != _LEFT or event.modifiers:
            return
        if not (yield from ends_as_click(event)):
            return
        centrelines, layer, active = self._centrelines, self._lines.layer, viewer.layers.selection.active
        if centrelines is None or not (active is None or active.mode == "pan_zoom"):
            return
        if self._is_stale or layer is None or not layer.visible:
            return self._context.session.say("There are no centrelines on show to click.")
        units, look = world_per_unit(viewer, layer), view_scale(viewer, layer)
        ahead = event.view_direction if len(event.dims_displayed) == layer.ndim == 3 else 0
        voxel, beyond = (
            np.array(layer.world_to_data(np.add(event.position, step)[-layer.ndim :] / units))
            for step in (0, ahead)
        )
        place = centrelines.drawn.polylines.hit(voxel, beyond - voxel, look.plane, _REACH_PIXELS * look.pixel)
        self._context.session.say("")
        if place is not None:
            self._context.focus_on(layer, centrelines.drawn.polylines.points[place].tolist())
        if self.tool == BRANCH:
            self._select(centrelines, place)
        elif place is None:
            self._context.session.say("No centreline is there. Click on one.")
        else:
            (self._add_end if self.tool == PATH else self._set_root)(centrelines, place)

    def _select(self, centrelines: Centrelines, place: int | None) -> None:
        self.row = None if place is None else int(centrelines.drawn.network.lines.rows[place])
        self._branches.mark(self.row)
        if place is not None:
            Tables.of(self._context).raise_tab(self._branches)
        self._draw()

    def _add_end(self, centrelines: Centrelines, place: int) -> None:
        drawn, start = centrelines.drawn, self.start
        if start is None:
            self.clear()
            self._set_start(place)
        elif not drawn.are_joined(start, place):
            self._context.session.say("No path joins these points: their vessels do not touch. Try another.")
        elif drawn.voxel(start) != drawn.voxel(place):
            self._set_start(None)
            self._paths.add(drawn.voxel(start), drawn.voxel(place), centrelines.snapshot.frame)

    def _set_root(self, centrelines: Centrelines, place: int) -> None:
        """It replaces any earlier root of the same piece."""
        drawn, session, frame = centrelines.drawn, self._context.session, centrelines.snapshot.frame
        back = np.argsort(drawn.order).tolist()
        others = [
            each
            for each in session.recipe.roots
            if each.frame not in ((), frame)
            or not drawn.are_joined(drawn.network.nearest(each.transposed(back).point).place, place)
        ]
        session.change(roots=(*others, Root(drawn.voxel(place), frame)))

    def _go_to_branch(self, row: int) -> None:
        if self._centrelines is not None:
            self.row = row
            self._go_to(self._centrelines.drawn.polylines.points[_middle(self._centrelines, row)])

    def _go_along(self, place: int) -> None:
        if self._centrelines is not None and self._paths.route is not None:
            self._go_to(self._centrelines.drawn.polylines_of(self._paths.route).points[place])

    def _go_to(self, voxel: np.ndarray) -> None:
        """Bring the slice to a voxel, and the camera too if it is out of view."""
        dims, layer = self._viewer.dims, self._lines.layer
        if layer is not None:
            self._context.focus_on(layer, np.rint(voxel).tolist(), slices_too=True)
            _bring_into_view(self._viewer, np.take(dims.point, dims.displayed))
        self._draw()

    def _draw(self) -> None:
        centrelines, route, plot, selected, rings = (
            self._centrelines,
            self._paths.route,
            self._paths.plot,
            [],
            [],
        )
        if centrelines is None or (self.row is None and self.start is None and route is None):
            return self.selection.remove()
        polylines = centrelines.drawn.polylines
        if route is not None and route.points.shape[1] == len(centrelines.drawn.order):
            selected.append(path := centrelines.drawn.polylines_of(route))
            places = {0: START, len(path.points) - 1: END, plot.lesion_at: LESION, plot.cursor_at: CURSOR}
            rings += [(path, place, colour) for place, colour in places.items() if place is not None]
        if self.start is not None:
            rings.append((polylines, self.start, START))
        if self.row is not None:
            selected.append(
                polylines.taken(np.arange(*centrelines.drawn.network.lines.first[self.row : self.row + 2]))
            )
        drawing = Drawing(centrelines.snapshot, partial(_strokes, selected, rings))
        self.selection.show(None if self._is_stale else drawing)


def _strokes(
    selected: list[Polylines], rings: list[tuple[Polylines, int, str]], look: ViewScale
) -> list[Stroke]:
    def plain(polylines: Polylines, pixels: float, colour: str) -> Stroke:
        return Stroke(polylines, pixels, lambda _: QColor(colour).getRgbF()[:3])

    return [plain(each, _SELECTED_PIXELS, CURSOR) for each in selected] + [
        plain(each.ring(place, look.plane, _RING_MARGIN * look.pixel), _RING_PIXELS, colour)
        for each, place, colour in rings
    ]


def _bring_into_view(viewer: Viewer, point: np.ndarray) -> None:
    view, canvas = camera(viewer), canvas_widget(viewer)
    pixels = view.zoom * screen_axes(viewer)[:2] @ (point - view.center[-len(point) :])
    if canvas is None or (2 * np.abs(pixels) > (canvas.width(), canvas.height())).any():
        view.center = tuple(point.tolist())


def _middle(centrelines: Centrelines, row: int) -> int:
    return int(centrelines.drawn.network.lines.first[row : row + 2].sum() - 1) // 2


def _is_same_scan(one: Centrelines, other: Centrelines) -> bool:
    return one.snapshot.layer is other.snapshot.layer and (
        one.drawn.network.shape == other.drawn.network.shape
    )
