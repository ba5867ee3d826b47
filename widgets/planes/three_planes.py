"""Lays three planes around the canvas, and keeps them on the scan, its mask and the crosshair."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject
from qtpy.QtWidgets import QGridLayout

from napari_maxtree.widgets.base.background import is_alive, single_shot_timer
from napari_maxtree.widgets.base.geometry import layer_anatomical
from napari_maxtree.widgets.base.viewer_parts import main_window, viewer_singleton, world_per_unit
from napari_maxtree.widgets.controls.basic import without_margins
from napari_maxtree.widgets.planes.focus_ring import FocusRing
from napari_maxtree.widgets.planes.plane_view import PlaneContent, PlaneView
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.follower import Computation, Follower
from napari_maxtree.widgets.scan.snapshot import Snapshot
from napari_maxtree.widgets.view.contrast import set_slice_window, slice_window
from napari_maxtree.widgets.view.framing import Framing

PLANES_KEY = "Q"

_CELLS, _CANVAS_CELL = ((0, 0), (1, 0), (1, 1)), (0, 1)  # as in 3D Slicer
_MOST_ZOOM = 32
_DOUBLING_PIXELS = 150  # a drag this long doubles the window's width, or moves it by that


class ThreePlanes(QObject):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._viewer, self._session = context, context.viewer, context.session
        self._centre = main_window(self._viewer).centralWidget()
        self._grid: QGridLayout | None = None
        self._zoom, self._is_pointing = 1.0, False
        self._anchor: tuple[int, ...] = (0, 0, 0)
        self._soon = single_shot_timer(self, self._update)
        self.views = [PlaneView(number, self._centre) for number in range(3)]
        self.ring = FocusRing(context)
        self._scan = Follower(self, context, "scan", lambda now: lambda *_: now.pipeline().image)
        self._mask = Follower(self, context, "mask", self._mask_work)
        for view in self.views:
            view.pointed.connect(self._point)
            view.zoomed.connect(self._zoom_by)
            view.windowed.connect(self._move_window)
            self.destroyed.connect(view.deleteLater)
        for follower in self._scan, self._mask:
            follower.status_changed.connect(self._soon.start)
        self._session.events.shows_planes.connect(self._update)
        self._session.events.focus.connect(self._on_focus)
        self._session.events.pick.connect(self._on_pick)
        context.builder.switched.connect(self._on_switched)
        context.shown.connect(self._on_shown)
        subscriptions, dims = context.subscriptions, self._viewer.dims
        subscriptions.bind_key(self._viewer, PLANES_KEY, self._toggle)
        subscriptions.listen(self._viewer.layers.events, self._on_layer_event)
        subscriptions.listen(dims.events.point, self._on_slider)
        subscriptions.listen(dims.events.ndisplay, self._move_sliders)
        subscriptions.callback(self._arrange, False)

    def _toggle(self, _: object) -> None:
        self._session.shows_planes = not self._session.shows_planes

    def _on_shown(self, is_open: bool) -> None:
        if not is_open:
            self._session.shows_planes = False

    def _on_switched(self) -> None:
        self._zoom = 1.0
        self._soon.start()

    def _on_layer_event(self, event: Any) -> None:
        if self._grid is not None and event.type in ("contrast_limits", "scale", "affine", "units"):
            self._soon.start()

    def _mask_work(self, now: Snapshot) -> Computation | None:
        """Not while λ is dragged, which it would slow down."""
        mask, context = self._mask, self._context
        if self._session.dragging and (mask.result is None or context.why_stale(mask.snapshot, "filtered")):
            return None
        if context.builder.is_idle:
            return None
        return lambda progress, cancel: now.pipeline().mask(now.recipe, progress, cancel).binary

    def _update(self) -> None:
        scan = self._context.builder.scan
        wanted = self._session.shows_planes and scan is not None and len(scan.image.shape) == 3
        if wanted != (self._grid is not None):
            with viewer_singleton(self._viewer, Framing).resizing():
                self._arrange(wanted)
            for follower in self._scan, self._mask:
                follower.follow_any_scan(wanted)
        content = self._content() if wanted else None
        for view in self.views:
            view.display(content)
        self.ring.show_at(content and content.focus)

    def _content(self) -> PlaneContent | None:
        source, scan, image = self._context.source, self._context.builder.scan, self._scan.result
        if source is None or scan is None or image is None or self._scan.misplaced:
            return None
        layer, mask = source.layer, self._mask
        focus = self._session.focus or source.voxel_at(self._viewer.dims.point, self._viewer).tolist()
        return PlaneContent(
            image,
            source.steps_in(self._viewer) / world_per_unit(self._viewer, layer)[-1],
            scan.unit,
            layer_anatomical(layer),
            slice_window(layer) if isinstance(layer, Image) else (0, 1),
            _within(focus, image.shape),
            self._zoom,
            self._anchor,
            None if mask.misplaced else mask.result,
            bool(mask.stale) or mask.worker.busy,
        )

    def _arrange(self, wanted: bool) -> None:
        """Move napari's canvas between layouts of one parent: another would cost its OpenGL context."""
        if wanted == (self._grid is not None) or not is_alive(self._centre):
            return
        row = self._centre.layout()
        if self._grid is None:
            canvas, self._grid = row.takeAt(0).widget(), without_margins(QGridLayout(), 2)
            row.insertLayout(0, self._grid)
            self._grid.addWidget(canvas, *_CANVAS_CELL)
            for view, cell in zip(self.views, _CELLS, strict=True):
                self._grid.addWidget(view, *cell)
            for line in 0, 1:
                self._grid.setRowStretch(line, 1)
                self._grid.setColumnStretch(line, 1)
        else:
            canvas = self._grid.itemAtPosition(*_CANVAS_CELL).widget()
            for widget in canvas, *filter(is_alive, self.views):
                self._grid.removeWidget(widget)
            row.removeItem(self._grid)
            row.insertWidget(0, canvas)
            self._grid = None
        for view in filter(is_alive, self.views):
            view.setVisible(wanted)

    def _point(self, voxel: np.ndarray) -> None:
        if content := self.views[0].content:
            self._is_pointing = True
            self._session.focus = _within(voxel.tolist(), content.image.shape)
            self._is_pointing = False

    def _on_focus(self) -> None:
        if (focus := self._session.focus) and not self._is_pointing:
            self._anchor = tuple(round(each) for each in focus)
        self._update()
        self._move_sliders()

    def _on_pick(self) -> None:
        if pick := self._session.pick:
            self._session.focus = pick.voxel

    def _on_slider(self, *_: object) -> None:
        source, dims = self._context.source, self._viewer.dims
        if self._grid is not None and source and dims.ndisplay == 2:
            self._point(source.voxel_at(dims.point, self._viewer))

    def _move_sliders(self, *_: object) -> None:
        """In slices only: in 3-D napari would load its volumes again."""
        source, dims, focus = self._context.source, self._viewer.dims, self._session.focus
        if self._grid is not None and source and focus and dims.ndisplay == 2:
            dims.set_point(range(dims.ndim - 3, dims.ndim), source.position_of(focus, self._viewer).tolist())

    def _zoom_by(self, factor: float) -> None:
        if content := self.views[0].content:
            self._zoom, self._anchor = min(max(self._zoom * factor, 1), _MOST_ZOOM), content.focus
            self._update()

    def _move_window(self, right: float, down: float) -> None:
        """Right is wider and down is darker, as on a radiologist's workstation."""
        if (source := self._context.source) and isinstance(source.layer, Image):
            low, high = slice_window(source.layer)
            middle = (low + high) / 2 + (high - low) * down / _DOUBLING_PIXELS / 2
            half = max((high - low) / 2 * 2 ** (right / _DOUBLING_PIXELS), 1e-6 * abs(middle), 1e-30)
            set_slice_window(self._viewer, source.layer, (middle - half, middle + half))


def _within(voxel: Sequence[float], shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(min(max(round(at), 0), size - 1) for at, size in zip(voxel, shape, strict=True))
