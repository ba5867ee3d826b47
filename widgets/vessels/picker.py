"""Clicks on the centrelines: the branch that is selected, or the path between two points."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from napari import Viewer
from qtpy.QtCore import QObject, Qt, Signal
from qtpy.QtGui import QColor

from napari_maxtree.network.report import describe_route, profile_table
from napari_maxtree.network.tables import profile_rows
from napari_maxtree.recipe.reports import Report
from napari_maxtree.session.tube_mesh import Polylines
from napari_maxtree.widgets.base.napari_private import canvas_widget
from napari_maxtree.widgets.base.viewer_parts import camera, world_per_unit
from napari_maxtree.widgets.scan.clicks import Clicks, ends_as_click
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.origins import file_name
from napari_maxtree.widgets.tables.dock import Tables
from napari_maxtree.widgets.tables.tab import TableTab
from napari_maxtree.widgets.vessels.centrelines import Centrelines
from napari_maxtree.widgets.vessels.line_layer import Drawing, LineLayer, Stroke, ViewScale, view_scale
from napari_maxtree.widgets.vessels.plots import CURSOR, END, NARROWEST, START, DiameterPlot
from napari_maxtree.widgets.vessels.tabs import tab_with_plot
from napari_maxtree.widgets.view.facing import screen_axes

if TYPE_CHECKING:
    from napari_maxtree.network.routes import Route

_REACH_PIXELS = 8
_SELECTED_PIXELS, _RING_PIXELS, _RING_MARGIN = 4.5, 2.5, 5
_LEFT = 1


class CentrelinePicker(QObject):
    """Selects a branch or a path. A path's ends are voxels, so it is found again in each new network."""

    changed = Signal()  # `ends` or `route`

    def __init__(self, context: Context, lines: LineLayer, branches: TableTab) -> None:
        super().__init__(context)
        self._context, self._viewer, self._lines, self._branches = context, context.viewer, lines, branches
        self._centrelines: Centrelines | None = None
        self._is_stale = False
        self.has_clicks = self.takes_path = False
        self.row: int | None = None
        self.ends: list[np.ndarray] = []  # voxel indices of the file
        self.route: Route | None = None
        self.worker, self.selection, self.plot = (
            context.worker(self),
            LineLayer(context, "selection"),
            DiameterPlot(),
        )
        self.tab = tab_with_plot(context, "Path", self.plot, 0.54)
        self.tab.view.horizontalHeader().setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        branches.chosen.connect(self._go_to_branch)
        self.tab.chosen.connect(self._go_along)
        self.plot.pointed.connect(self._go_along)
        self.tab.cleared.connect(self._on_closed)
        self.selection.deleted.connect(self.clear)
        context.subscriptions.on_press(context.viewer, self._on_press)

    def take_clicks(self, takes: bool) -> None:
        self.has_clicks = Clicks.of(self._context).taken = takes

    def follow(self, centrelines: Centrelines | None) -> None:
        before, self._centrelines, self._is_stale = self._centrelines, centrelines, False
        if centrelines is None or before is None or not _is_same_scan(before, centrelines):
            return self.clear()
        if self.row is not None:
            place = centrelines.drawn.place_near(before.drawn.stored(_middle(before, self.row)))
            self.row = None if place is None else int(centrelines.drawn.network.lines.rows[place])
            self._branches.mark(self.row)
        if any(centrelines.drawn.place_near(end) is None for end in self.ends):
            self._context.session.say("The path is gone: one of its ends no longer lies on a centreline.")
            self._drop_path()
        elif len(self.ends) == 2:
            self._find_route(self.ends, by_hand=False)
        self._draw()

    def set_stale(self, why: str, misplaced: bool) -> None:
        self.tab.set_stale(why)
        self.plot.setEnabled(not why)
        if misplaced != self._is_stale:
            self._is_stale = misplaced
            self._draw()

    def clear(self) -> None:
        self.row = None
        self._branches.mark(None)
        self._drop_path()
        self._draw()

    def _drop_path(self) -> None:
        self.worker.cancel()
        self.ends, self.route = [], None
        self.tab.clear()
        self.changed.emit()

    def _on_closed(self) -> None:
        if self.route is not None:
            self._drop_path()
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
        (self._add_end if self.takes_path else self._select)(centrelines, place)

    def _select(self, centrelines: Centrelines, place: int | None) -> None:
        self.row = None if place is None else int(centrelines.drawn.network.lines.rows[place])
        self._branches.mark(self.row)
        if place is not None:
            Tables.of(self._context).raise_tab(self._branches)
        self._draw()

    def _add_end(self, centrelines: Centrelines, place: int | None) -> None:
        if place is None:
            return self._context.session.say("No centreline is there. Click on one.")
        voxel = centrelines.drawn.stored(place)
        if len(self.ends) != 1:
            self.clear()
            self.ends = [voxel]
            self.changed.emit()
            self._draw()
        elif not np.array_equal(voxel, self.ends[0]):
            self._find_route([self.ends[0], voxel], by_hand=True)

    def _find_route(self, ends: list[np.ndarray], by_hand: bool) -> None:
        centrelines = self._centrelines
        assert centrelines

        def find(*_: object) -> "Route | None":
            try:
                return centrelines.drawn.network.path(*ends)
            except ValueError:
                return None

        done = partial(self._show_route, centrelines, ends, by_hand)
        self.worker.submit(find, done, "Finding the path…", interrupt=by_hand)

    def _show_route(
        self, centrelines: Centrelines, ends: list[np.ndarray], by_hand: bool, route: "Route | None"
    ) -> None:
        if route is None and by_hand:
            return self._context.session.say(
                "No path joins these points: their vessels do not touch. Try another."
            )
        if route is None:
            self._context.session.say("The path is gone: its ends are no longer joined.")
            self._drop_path()
            return self._draw()
        network, origin = centrelines.drawn.network, centrelines.report.rows.origin
        points = " ".join(",".join(f"{at:.8g}" for at in end) for end in ends)
        command, mark, note = origin.recipe.partition(" # ")
        rows = profile_rows(network, route, origin._replace(recipe=f"{command} --path {points}{mark}{note}"))
        self.ends, self.route = ends, route
        self.plot.display(route, network.units or "px")
        report = Report(profile_table(network, route), rows, describe_route(network, route), rows, ())
        self.tab.present(report, file_name(centrelines.snapshot, "path"))
        self.tab.set_stale(self._branches.stale)
        if by_hand:
            Tables.of(self._context).raise_tab(self.tab)
        self.changed.emit()
        self._draw()

    def _go_to_branch(self, row: int) -> None:
        if self._centrelines is not None:
            self.row = row
            self._go_to(self._centrelines.drawn.polylines.points[_middle(self._centrelines, row)])

    def _go_along(self, place: int) -> None:
        if self._centrelines is not None and self.route is not None:
            self.plot.point_at(place)
            self.tab.mark(place)
            self._go_to(self._centrelines.drawn.polylines_of(self.route).points[place])

    def _go_to(self, voxel: np.ndarray) -> None:
        """Bring the slice to a voxel, and the camera too if it is out of view."""
        dims, layer = self._viewer.dims, self._lines.layer
        if layer is not None:
            self._context.focus_on(layer, np.rint(voxel).tolist(), slices_too=True)
            _bring_into_view(self._viewer, np.take(dims.point, dims.displayed))
        self._draw()

    def _draw(self) -> None:
        centrelines, selected, rings = self._centrelines, [], []
        if centrelines is None or (self.row is None and not self.ends):
            return self.selection.remove()
        polylines = centrelines.drawn.polylines
        if self.route is not None:
            selected.append(path := centrelines.drawn.polylines_of(self.route))
            places = {0: START, len(path.points) - 1: END, self.route.narrowest: NARROWEST}
            places |= {} if self.plot.cursor_at is None else {self.plot.cursor_at: CURSOR}
            rings += [(path, place, colour) for place, colour in places.items()]
        elif self.ends:
            rings.append((polylines, centrelines.drawn.network.nearest(self.ends[0]).place, START))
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
