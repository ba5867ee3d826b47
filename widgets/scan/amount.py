"""A number of the recipe with a slider, an exact value and a unit."""

import math
from collections.abc import Callable

from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QHBoxLayout, QLabel, QWidget

from napari_maxtree.prepare.preparation import rounded
from napari_maxtree.widgets.controls.basic import JumpSlider, NumberBox, bind, tip, without_margins
from napari_maxtree.widgets.scan.context import Context

_TICKS = 100


class AmountSlider(QWidget):
    """A percentage, or with ``voxels`` a length whose slider reaches that many voxels."""

    def __init__(
        self,
        context: Context,
        tooltip: str,
        read: Callable[[], float],
        write: Callable[[float], object],
        voxels: float | None = None,
        signed: bool = False,
    ) -> None:
        super().__init__()
        self._context, self._read, self._voxels, self._signed = context, read, voxels, signed
        self.slider = JumpSlider(-_TICKS if signed else 0, _TICKS, tip(tooltip))
        self.box = NumberBox(0, tooltip, convert=self._checked)
        self.box.min_width = self.box.max_width = 3 * self.fontMetrics().height() + 4
        self.unit = QLabel("%")
        self.unit.setTextFormat(Qt.TextFormat.PlainText)
        self.unit.setMinimumWidth(2 * self.fontMetrics().height())
        layout = without_margins(QHBoxLayout(self), 4)
        layout.addWidget(self.slider, 1)
        layout.addWidget(self.box.native)
        layout.addWidget(self.unit)
        bind(self.box, context.session.events.recipe, read, write)
        self.slider.valueChanged.connect(lambda tick: self.box.set_value(self._value(tick)))
        context.changed.connect(self._show)
        self._show()

    def _checked(self, value: float) -> float:
        most = 100 if self._voxels is None else math.inf
        if not math.isfinite(value) or value > most or (value < 0 and not self._signed):
            raise ValueError(f"{value} is out of range")
        return float(value)

    @property
    def _reach(self) -> float:
        scan = self._context.builder.scan
        return (self._voxels or 1) * (min(scan.spacing) if scan else 1)

    def _value(self, tick: int) -> float:
        """The value at a tick. Lengths are quadratic, since short ones need finer steps."""
        if self._voxels is None:
            return tick
        return rounded(self._reach * tick * abs(tick) / _TICKS**2)

    def _show(self) -> None:
        scan, value = self._context.builder.scan, self._read()
        if self._voxels is not None:
            self.unit.setText((scan and scan.unit) or "px")
        if self._value(self.slider.value()) != value:
            share = math.copysign(math.sqrt(min(abs(value) / self._reach, 1)), value)
            with QSignalBlocker(self.slider):
                self.slider.setValue(round(value if self._voxels is None else _TICKS * share))
