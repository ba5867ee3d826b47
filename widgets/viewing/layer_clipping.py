"""Cuts what napari draws of a scan where the lit view is cut: projections, meshes and centrelines."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Layer
from qtpy.QtCore import QObject

from napari_maxtree.widgets.base.background import single_shot_timer
from napari_maxtree.widgets.scan.context import Context

Planes = list[dict[str, Any]]


class LayerClipping(QObject):
    """A layer whose clipping planes the user has set is left alone."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._viewer = context, context.viewer
        self._given: WeakKeyDictionary[Layer, Planes] = WeakKeyDictionary()
        self._soon = single_shot_timer(self, self._apply)
        context.session.events.appearance.connect(self._apply)
        context.builder.moved.connect(self._soon.start)
        context.builder.scan_changed.connect(self._soon.start)
        for emitter in self._viewer.layers.events.inserted, self._viewer.dims.events.ndisplay:
            context.subscriptions.listen(emitter, self._apply_soon)

    def _apply_soon(self, *_: object) -> None:
        self._soon.start()

    def _apply(self) -> None:
        wanted = dict.fromkeys(self._layers(), self._planes())
        for layer in self._viewer.layers:
            planes, given = wanted.get(layer, []), self._given.get(layer, [])
            if planes != given and len(layer.experimental_clipping_planes) == len(given):
                layer.experimental_clipping_planes, self._given[layer] = planes, planes

    def _layers(self) -> list[Layer]:
        context, clip, source = self._context, self._context.session.appearance.clip, self._context.source
        if source is None or clip is None:
            return []
        derived = [
            each for each in self._viewer.layers if each.metadata.get("derived_from") == source.layer.name
        ]
        results = [] if clip.spares_result else [*context.outputs.layers().values(), *derived]
        return [source.layer, *results]

    def _planes(self) -> Planes:
        clip, source, scan = (
            self._context.session.appearance.clip,
            self._context.source,
            self._context.builder.scan,
        )
        if not (
            clip and source and scan and len(shape := scan.image.shape) == 3 == self._viewer.dims.ndisplay
        ):
            return []
        middle, travel = (np.array(shape) - 1) / 2, clip.travel(shape, scan.spacing)
        away = source.steps_in(self._viewer) @ travel
        return [
            {
                "position": source.position_of(middle + (depth - 0.5) * travel, self._viewer).tolist(),
                "normal": (sign * away).tolist(),
            }
            for depth, sign in zip(clip.kept, (1, -1), strict=True)
        ]
