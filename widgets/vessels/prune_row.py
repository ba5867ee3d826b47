"""The slider and the box for the length at which spurs are pruned."""

import math

from qtpy.QtWidgets import QHBoxLayout, QLabel, QWidget

from napari_maxtree.network.network import Network
from napari_maxtree.session.state import Session
from napari_maxtree.widgets.controls.basic import JumpSlider, NumberBox, bind, row, tip, without_margins

_TICKS = 200
_REACH = (2, 24)  # the least and the most that the slider spans, in default pruning lengths


class PruneRow(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._reach, self._chosen = session, 1.0, 0.0
        words = "Side branches that stand out from their vessel's wall by less than this are dropped."
        self.slider = JumpSlider(0, _TICKS, tip(words))
        self.length = NumberBox(
            None,
            f"{words} 0 keeps all. Leave it empty to drop only bumps and stubs.",
            "auto",
            lambda value: max(value, 0.0) if math.isfinite(value) else math.nan,
        )
        self.length.native.setFixedWidth(self.fontMetrics().horizontalAdvance("auto: 0.0000 "))
        self.unit = QLabel()
        layout = without_margins(QHBoxLayout(self))
        layout.addWidget(row(self.slider, self.length, self.unit, stretch=0))
        bind(
            self.length,
            session.events.recipe,
            lambda: session.recipe.measuring.prune,
            lambda value: session.edit_measuring(prune=value),
        )
        self.length.changed.connect(self._place_handle)
        self.slider.valueChanged.connect(self._on_slider)
        self._is_placing = False
        self.follow(None)

    def follow(self, network: Network | None) -> None:
        """The slider spans the lengths at which this network changes."""
        self.slider.setEnabled(network is not None)
        if self.slider.isSliderDown():
            return
        if network is not None:
            self._chosen = chosen = network.suggested_prune
            self._reach = min(max(1.05 * network.longest_spur, _REACH[0] * chosen), _REACH[1] * chosen)
        self.length.show_automatic(None if network is None else self._chosen)
        self._place_handle()

    def _place_handle(self) -> None:
        length = self._chosen if self.length.value is None else self.length.value
        if not self.slider.isSliderDown():
            self._is_placing = True
            self.slider.setValue(round(_TICKS * math.sqrt(min(length / self._reach, 1))))
            self._is_placing = False

    def _on_slider(self, ticks: int) -> None:
        """Set the length. The scale is quadratic, since most spurs are short."""
        if not self._is_placing:
            self._session.edit_measuring(prune=float(f"{self._reach * (ticks / _TICKS) ** 2:.3g}"))
