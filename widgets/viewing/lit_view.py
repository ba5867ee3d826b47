"""Gathers what the lit view draws: the result, the anatomy, labels and the cut face."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QObject

from napari_maxtree.scene.anatomy import Anatomy, CutFace, anatomy_of, cut_face_of
from napari_maxtree.scene.solids import ColourMap, Solids, solids_of
from napari_maxtree.widgets.base.background import Worker, single_shot_timer
from napari_maxtree.widgets.base.geometry import on_same_grid
from napari_maxtree.widgets.base.viewer_parts import grid, viewer_singleton
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.live_image import curve_floor
from napari_maxtree.widgets.scan.outputs import PICKED_COLOUR, RESULT
from napari_maxtree.widgets.view.contrast import slice_window
from napari_maxtree.widgets.view.layer_drawing import Staging
from napari_maxtree.widgets.view.ray_caster import LitScene
from napari_maxtree.widgets.view.screen import Screen

Part = TypeVar("Part")

_ANATOMY_OF_A_VISIBLE_SCAN = 0.3
_EDITS = ("set_data", "paint", "colormap", "selected_label", "show_selected_label")
_ARRANGEMENTS = ("inserted", "removed", "visible", "mode")


class _Background(Generic[Part]):
    """One part of the scene, made anew on a worker when its key changes. The last one shows meanwhile."""

    def __init__(self, parent: QObject, arrived: Callable[[], object]) -> None:
        self.worker, self._arrived = Worker(parent), arrived
        self.value: Part | None = None
        self._key: object = None

    def renew(self, key: object, make: Callable[[], Part]) -> None:
        if key != self._key:
            self._key = key
            self.worker.submit(lambda *_: make(), self._take, interrupt=False)

    def forget(self) -> None:
        if self._key is not None:
            self.value = self._key = None
            self.worker.cancel()

    def _take(self, value: Part) -> None:
        self.value = value
        self._arrived()


class LitView(QObject):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._viewer, self._session = context, context.viewer, context.session
        self._screen = viewer_singleton(self._viewer, Screen)
        self._anatomy: _Background[Anatomy] = _Background(self, self._redraw)
        self._face: _Background[CutFace] = _Background(self, self._redraw)
        self._solids: _Background[Solids] = _Background(self, self._redraw)
        self._edit_counts: WeakKeyDictionary[Layer, int] = WeakKeyDictionary()
        self._grid: object = None
        self._was_staged = False  # for this scan
        self._soon = single_shot_timer(self, self._renew)  # napari may be half-way through a change
        if not self._screen.available:
            return
        for part in self._anatomy, self._face, self._solids:
            part.worker.failed.connect(self._session.say)
        self._screen.layers.staging = self._stage
        self._screen.layers.failed.connect(self._soon.start)
        self._session.events.appearance.connect(self._on_appearance)
        self._session.events.dragging.connect(self._on_dragging)
        context.builder.scan_changed.connect(self._renew)
        context.shown.connect(lambda _: self._soon.start())
        context.subscriptions.listen(self._viewer.layers.events, self._on_layer_event)
        context.subscriptions.listen(self._viewer.dims.events.ndisplay, self._renew_soon)
        context.subscriptions.callback(setattr, self._screen.layers, "staging", lambda: None)

    @property
    def _shows_window(self) -> bool:
        """Whether the canvas shows the scan in its window for slices."""
        return self._session.appearance.clip is not None or self._viewer.dims.ndisplay == 2

    def _on_layer_event(self, event: Any) -> None:
        if event.type in _EDITS and (layer := event.sources[0]) in self._solid_layers():
            self._edit_counts[layer] = self._edit_counts.get(layer, 0) + 1
            self._soon.start()
        elif event.type == "contrast_limits" and self._shows_window:
            self._screen.change()
        elif event.type in _ARRANGEMENTS:
            self._soon.start()

    def _on_appearance(self) -> None:
        if self._session.dragging:
            self._screen.note_motion()
        self._renew()

    def _on_dragging(self) -> None:
        if not self._session.dragging and not self._context.outputs.worker.busy:
            self._screen.end_motion()

    def _renew_soon(self, *_: object) -> None:
        self._soon.start()

    def _renew(self) -> None:
        context, appearance = self._context, self._session.appearance
        if why := self._screen.layers.failure:
            if appearance.lit:
                self._session.appearance = replace(appearance, lit=False, clip=None)
                self._session.say(f"The lit view cannot be drawn here, so napari's own stands in: {why}.")
            return self._screen.change()
        scan, source = context.builder.scan, context.source
        if self._grid != (
            now := scan and (id(source), scan.image.shape, scan.image.region and str(scan.image.region))
        ):
            self._grid = now
            self._redraw()
            self._was_staged = False
            for part in self._anatomy, self._face, self._solids:
                part.forget()
            self._screen.layers.caster.release()
        if scan is not None and source is not None and context.is_lit:
            is_grey, bone, key = isinstance(source.layer, Image), appearance.look.shows_bone, replace(scan)
            if is_grey and self._anatomy_amount():
                self._anatomy.renew(
                    (key, bone), lambda: anatomy_of(scan.pipeline().image, scan.spacing, scan.is_ct(), bone)
                )
            if is_grey and appearance.clip:
                self._face.renew(key, lambda: cut_face_of(scan.pipeline().image, scan.is_ct()))
            self._renew_solids()
        self._redraw()

    def _redraw(self) -> None:
        """Only if the lit view is or was on show: napari may take a second to draw the same scan again."""
        if self._was_staged or self._viewer.dims.ndisplay == 2 or self._staging() is not None:
            self._screen.change()

    def _stage(self) -> Staging | None:
        staging = self._staging()
        self._was_staged |= staging is not None
        return staging

    def _renew_solids(self) -> None:
        if layers := self._solid_layers():
            inputs = [(each.data, _colour_map(each)) for each in layers]
            key = [(id(each), self._edit_counts.get(each)) for each in layers]
            self._solids.renew(key, lambda: solids_of(inputs))
        else:
            self._solids.forget()

    def _solid_layers(self) -> list[Layer]:
        """Visible labels on the scan's grid, and the picked structure. napari draws any being painted."""
        context, scan = self._context, self._context.builder.scan
        if scan is None or not context.is_lit:
            return []
        ours = context.outputs.layers()
        labels = [
            each
            for each in self._viewer.layers
            if isinstance(each, Labels) and each.visible and each.mode == "pan_zoom"
            if type(each.data) is np.ndarray and each.data.shape == scan.image.shape
            if on_same_grid(each, ours.get(RESULT, scan.image.layer))
        ]
        return labels + [each for role, each in ours.items() if role == "picked" and each.visible]

    def _glass_layer(self) -> Image | None:
        """The scan's layer, if the user has made it visible beside a result."""
        source = self._context.source
        if source is None or source.region or grid(self._viewer).enabled or self._context.builder.is_idle:
            return None
        return source.layer if isinstance(source.layer, Image) and source.layer.visible else None

    def _anatomy_amount(self) -> float:
        look = self._session.appearance.look
        return look.anatomy or (0 if self._glass_layer() is None else _ANATOMY_OF_A_VISIBLE_SCAN)

    def _staging(self) -> Staging | None:
        context, appearance = self._context, self._session.appearance
        scan, ours, result = context.builder.scan, context.outputs.layers(), context.lit_layer()
        if scan is None or not context.is_lit:
            return None
        solid_layers, source = self._solid_layers(), scan.image.layer
        solids = self._solids.value if solid_layers else None
        hues = (
            ours["coloured"]
            if result is not None and "coloured" in ours and ours["coloured"].visible
            else None
        )
        layers = [each for each in (result, *solid_layers, hues) if each is not None]
        if not layers:
            return None
        if (glass := self._glass_layer()) is not None and not glass.multiscale:
            layers.append(glass)
        amount, look = self._anatomy_amount(), appearance.look.above(curve_floor(appearance.look, result))
        scene = LitScene(
            replace(appearance, look=replace(look, anatomy=amount)),
            scan.image.shape,
            opacity=1 if result is None else result.opacity,
            solids=solids,
            anatomy=self._anatomy.value if amount else None,
        )
        if appearance.clip and isinstance(source, Image):
            scene = scene._replace(face=self._face.value, window=slice_window(source))
        return Staging(scene, layers, result, result is not None and result.rendering == "minip", hues)


def _colour_map(layer: Layer) -> ColourMap:
    if isinstance(layer, Labels):
        return layer.colormap.map
    return lambda values: np.outer(values > 0, (*PICKED_COLOUR, 1))
