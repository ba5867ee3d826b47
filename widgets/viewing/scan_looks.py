"""Gives each scan a look of its own, and keeps that in step with the layers' own controls."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from qtpy.QtCore import QObject

from napari_maxtree.scene.appearance import Appearance
from napari_maxtree.scene.looks import Look, first_look
from napari_maxtree.session.histogram import is_ct
from napari_maxtree.widgets.base.geometry import (
    layer_anatomical,
    layer_modality,
    layer_units,
    shown_data,
    shown_index,
)
from napari_maxtree.widgets.scan.context import Context

_DARKEST = 0.45  # of a colour table: lighting darkens it further


class ScanLooks(QObject):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._session = context, context.session
        context.builder.switched.connect(self._on_switched)
        self._session.events.appearance.connect(self._remember)
        context.subscriptions.listen(context.viewer.layers.events, self._on_layer_event)

    def set_lit(self, lit: bool) -> None:
        appearance, source = self._session.appearance, self._context.source
        if lit and source and appearance.look == Appearance().look:
            appearance = replace(appearance, look=self._first_look(source.layer))
        self._session.appearance = replace(appearance, lit=lit)

    def _on_switched(self) -> None:
        self._session.focus = None
        if source := self._context.source:
            lit = self._session.appearance.lit
            first = Appearance(True, self._first_look(source.layer)) if lit else Appearance()
            self._session.appearance = source.appearance = source.appearance or first

    def _remember(self) -> None:
        if source := self._context.source:
            source.appearance = self._session.appearance

    def _first_look(self, layer: Layer) -> Look:
        is_patient = layer_anatomical(layer) and layer_units(layer) == "mm"
        look = first_look(is_patient, holds_ct(layer, self._context.viewer.dims.point))
        is_channel = isinstance(layer, Image) and layer.colormap.name != "gray"
        return _in_colours_of(layer, look) if is_channel else look

    def _on_layer_event(self, event: Any) -> None:
        layer = self._context.lit_layer() if event.type in ("rendering", "colormap") else None
        if layer is not None and layer is event.sources[0]:
            if event.type == "colormap":
                self._context.edit_appearance(look=_in_colours_of(layer, self._session.appearance.look))
            elif layer.rendering not in ("mip", "minip"):
                self.set_lit(False)


def holds_ct(layer: Layer, point: Any) -> bool:
    """Whether a layer is a CT. One that is not in memory is judged by its header alone."""
    if not isinstance(layer, Image) or layer.rgb or type(layer.data) is not np.ndarray:
        return layer_modality(layer) == "CT"
    return is_ct(shown_data(layer, shown_index(layer, point)), layer_modality(layer))


def _in_colours_of(layer: Image, look: Look) -> Look:
    def colour_at(shade: float) -> tuple[float, float, float]:
        red, green, blue, _ = layer.colormap.map([_DARKEST + (1 - _DARKEST) * shade])[0].tolist()
        return red, green, blue

    return look.recoloured(colour_at)
