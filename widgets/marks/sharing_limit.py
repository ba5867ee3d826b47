"""The marks' sharing limit: a slider over the prepared image's grey values, and a box for any value."""

from functools import partial

import numpy as np
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QHBoxLayout, QLabel, QWidget

from napari_maxtree.session.built import BuiltTree
from napari_maxtree.session.marking import sharing_limit_ticks
from napari_maxtree.widgets.controls.basic import JumpSlider, NumberBox, button, tip, without_margins
from napari_maxtree.widgets.marks.marker import Marker
from napari_maxtree.widgets.scan.context import Context

_TOOLTIP = (
    "Only what is at least this bright is shared out between the marks; for dark structures, at least this "
    "dark. Move it towards the background for faint branches, and away from it to part more easily."
)


class SharingLimitRow(QWidget):
    def __init__(self, context: Context, marker: Marker) -> None:
        super().__init__()
        self._session, self._marker = context.session, marker
        self._ticks = np.zeros(1)
        self._ticks_for: BuiltTree | None = None
        self._worker = context.worker(self)
        self.label = QLabel("Sharing limit")
        self.slider = JumpSlider(0, 0, tip(_TOOLTIP))
        self.box = NumberBox(None, _TOOLTIP, empty="")
        self.box.native.setFixedWidth(56)
        self.auto = button("Auto", "Let the scan choose it again.", partial(marker.edit, floor=None))
        layout = without_margins(QHBoxLayout(self), 4)
        for widget in self.label, self.slider, self.box.native, self.auto:
            layout.addWidget(widget, int(widget is self.slider))
        self.slider.valueChanged.connect(lambda tick: marker.edit(floor=float(self._ticks[tick])))
        self.box.changed.connect(lambda floor: marker.edit(floor=floor))
        marker.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        session, effects = self._session, self._marker.effects
        is_used = session.built is not None and any(entry.seed is not None for entry in self._marker.entries)
        floor = effects.parted.floor if effects and effects.parted else session.recipe.separation.floor
        self.setEnabled(is_used)
        self.auto.setEnabled(session.recipe.separation.floor is not None)
        built = session.built if is_used else None
        if built is not self._ticks_for:
            self._find_ticks(built)
        if floor is not None or not is_used:
            with self.box.changed.blocked(), QSignalBlocker(self.slider):
                self.box.value = floor
                self.slider.setValue(int(np.abs(self._ticks - (floor or 0)).argmin()))

    def _find_ticks(self, built: BuiltTree | None) -> None:
        self._ticks_for = built
        self._worker.cancel()
        if built:
            self._worker.submit(lambda *_: sharing_limit_ticks(built), self._take_ticks)

    def _take_ticks(self, ticks: np.ndarray) -> None:
        self._ticks = ticks
        with QSignalBlocker(self.slider):
            self.slider.setMaximum(len(ticks) - 1)
        self._show()
