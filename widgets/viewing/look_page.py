"""The Look page: presets, and the curve of opacity and colour."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap, QShowEvent
from qtpy.QtWidgets import QSizePolicy, QToolButton

from napari_maxtree.prepare.levels import sample
from napari_maxtree.scene.looks import LOOKS, preset_look
from napari_maxtree.scene.slices import to_bytes
from napari_maxtree.scene.thumbnails import look_thumbnail
from napari_maxtree.widgets.base.background import single_shot_timer
from napari_maxtree.widgets.controls.basic import Form, ShareSlider, row, tip
from napari_maxtree.widgets.plots.curve import CurveEditor
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.live_image import curve_floor
from napari_maxtree.widgets.viewing.presenter import LIT, Presenter
from napari_maxtree.widgets.viewing.scan_looks import holds_ct

_SIDE = 48  # of a thumbnail
_REST_MS = 300


class LookPage(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._session, self._presenter = context, context.session, Presenter.of(context)
        self.presets = {name: self._tile(name) for name in LOOKS}
        self.curve = CurveEditor(self._session.appearance.look)
        self.lighting = ShareSlider(
            "From an even glow to full shading.", lambda share: self._edit(lighting=share)
        )
        self.clears_haze = CheckBox(
            text="Clear haze", tooltip=tip("Start the curve above what the filter has left of the tissue.")
        )
        self.add(row(*self.presets.values()))
        self.add(self.curve)
        self.add(row(self.lighting, self.clears_haze, stretch=0), "Light")
        self.clears_haze.changed.connect(self._set_clears_haze)
        self._rest = single_shot_timer(self, self._count)
        self.curve.edited.connect(lambda curve: self._edit(curve=curve))
        self._session.events.appearance.connect(self._show_look)
        context.outputs.shown.connect(lambda _: self._rest.start(_REST_MS))
        context.subscriptions.listen(context.viewer.layers.events, self._on_layer_event)
        self._show_look()

    def showEvent(self, event: QShowEvent) -> None:
        self._count()

    def _tile(self, name: str) -> QToolButton:
        preset, tile = LOOKS[name], QToolButton()
        pixels = look_thumbnail(preset.look, 2 * _SIDE).tobytes()
        image = QImage(pixels, 2 * _SIDE, 2 * _SIDE, 6 * _SIDE, QImage.Format.Format_RGB888)
        smooth = image.scaledToWidth(_SIDE, Qt.TransformationMode.SmoothTransformation)
        icon = QIcon(QPixmap.fromImage(smooth))
        icon.addPixmap(QPixmap.fromImage(image.copy()))
        tile.setIcon(icon)
        tile.setIconSize(QSize(_SIDE, _SIDE))
        tile.setText(preset.label)
        tile.setToolTip(tip(preset.summary))
        tile.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
        tile.setStyleSheet("QToolButton { font-size: 10px; padding: 1px } :checked { background: #4a86f0 }")
        tile.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        tile.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        tile.setCheckable(True)
        tile.clicked.connect(partial(self._choose, name))
        return tile

    def _choose(self, name: str, *_: object) -> None:
        source = self._context.source
        is_ct = source is not None and holds_ct(source.layer, self._context.viewer.dims.point)
        self._light()
        self._context.edit_appearance(look=preset_look(name, is_ct))
        self._show_look()

    def _edit(self, **fields: Any) -> None:
        self._light()
        self._context.edit_look(**fields)

    def _set_clears_haze(self, wanted: bool) -> None:
        self._context.edit_look(clears_haze=wanted)
        self._count()

    def _light(self) -> None:
        """Leave a projection, which has no look."""
        if self._context.viewer.dims.ndisplay == 3 and not self._context.is_lit:
            self._presenter.set_view(LIT)
            self._count()

    def _show_look(self) -> None:
        look = self._session.appearance.look
        self.curve.set_look(look)
        self.lighting.show_share(look.lighting)
        self.clears_haze.value = look.clears_haze
        for name, tile in self.presets.items():
            tile.setChecked(look.curve == LOOKS[name].look.curve)

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "contrast_limits":
            self._rest.start(_REST_MS)

    def _count(self) -> None:
        pair = self._presenter.pair()
        if self._session.dragging:
            self._rest.start(_REST_MS)
        elif (
            self.isVisible()
            and pair
            and hasattr(layer := pair[-1], "gamma")
            and type(layer.data) is np.ndarray
        ):
            black, white = layer.contrast_limits[:: -1 if layer.rendering == "minip" else 1]
            black += curve_floor(self._session.appearance.look, layer) * (white - black)
            shades = to_bytes(sample(layer.data), (black, white))
            self.curve.set_histogram(np.bincount(shades[shades > 0] // 4, minlength=64), (black, white))
