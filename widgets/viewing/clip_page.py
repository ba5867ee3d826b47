"""The Clip page: a plane or a slab that cuts the view, and never the result."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QPushButton

from napari_maxtree.scene.appearance import Clip
from napari_maxtree.widgets.controls.basic import Form, ShareSlider, button, row, tip
from napari_maxtree.widgets.controls.progress import small_label
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.view.facing import screen_axes
from napari_maxtree.widgets.viewing.clip_handle import ClipHandle
from napari_maxtree.widgets.viewing.layer_clipping import LayerClipping
from napari_maxtree.widgets.viewing.presenter import Presenter

_KINDS = {
    "Off": "Show everything.",
    "Plane": "Cut away what lies in front of a plane.",
    "Slab": "Show only what lies between two planes.",
}
_FIRST_THICKNESS, _THINNEST = 0.15, 0.004


class ClipPage(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._session, self._presenter = context, context.session, Presenter.of(context)
        self.kinds = {name: self._kind(name) for name in _KINDS}
        self.face_me = button("Face me", "Turn the cut towards you.", lambda: self._edit(normal=self._away()))
        self.position = ShareSlider("Where it cuts, from front to back.", lambda it: self._edit(position=it))
        self.thickness = ShareSlider("Of the slab.", lambda it: self._edit(thickness=max(it, _THINNEST)))
        self.spares = CheckBox(text="Cut only the anatomy", tooltip=tip("The result stays whole."))
        self.hint = small_label()
        self.hint.setText(
            "Drag the round handle in the view to move the cut. To tilt it, turn the view and press Face me."
        )
        self.add(row(*self.kinds.values(), self.face_me))
        self.add(self.position, "Position")
        self.add(self.thickness, "Thickness")
        self.add(self.spares)
        self.add(self.hint)
        self.handle = ClipHandle(context)
        LayerClipping(context)
        self.spares.changed.connect(lambda spares: self._edit(spares_result=spares))
        self._session.events.appearance.connect(self._show_clip)
        context.builder.scan_changed.connect(self._show_clip)
        self._show_clip()

    def _kind(self, name: str) -> QPushButton:
        control = button(name, _KINDS[name], partial(self._choose, name))
        control.setCheckable(True)
        return control

    def _choose(self, kind: str) -> None:
        clip = None
        if kind != "Off":
            self._presenter.show_in_3d()
            clip = self._session.appearance.clip or Clip(self._away(), spares_result=self.spares.value)
            clip = replace(clip, thickness=clip.thickness or _FIRST_THICKNESS if kind == "Slab" else None)
        self._context.edit_appearance(clip=clip)
        self._show_clip()

    def _edit(self, **fields: Any) -> None:
        if clip := self._session.appearance.clip:
            self._context.edit_appearance(clip=replace(clip, **fields))

    def _away(self) -> tuple[float, ...]:
        """The normal of a plane that faces the eye."""
        viewer, source = self._context.viewer, self._context.source
        axes, away = np.array(viewer.dims.displayed) - (viewer.dims.ndim - 3), np.zeros(3)
        if source is None or len(axes) < 3 or axes.min() < 0:
            return 1.0, 0.0, 0.0
        away[axes] = screen_axes(viewer)[2]
        return tuple((away @ source.steps_in(viewer)).tolist())

    def _show_clip(self) -> None:
        clip, scan = self._session.appearance.clip, self._context.builder.scan
        kind = "Off" if clip is None else "Plane" if clip.thickness is None else "Slab"
        for name, control in self.kinds.items():
            control.setChecked(name == kind)
            control.setEnabled(scan is not None and len(scan.image.shape) == 3)
        for each in self.face_me, self.position, self.hint:
            each.setEnabled(clip is not None)
        self.thickness.setEnabled(kind == "Slab")
        self.position.show_share(clip.position if clip else 0.5)
        self.thickness.show_share((clip and clip.thickness) or _FIRST_THICKNESS)
        if clip:
            self.spares.value = clip.spares_result
