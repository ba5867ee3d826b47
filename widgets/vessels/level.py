"""The rows for the level and for the pruning length. They hold nothing that the recipe does not."""

import math
from dataclasses import replace
from typing import Any

from qtpy.QtWidgets import QHBoxLayout, QLabel, QWidget

from napari_maxtree.base.wording import short
from napari_maxtree.network.network import Network
from napari_maxtree.objects.counting import shows_dark
from napari_maxtree.session.state import Session
from napari_maxtree.widgets.controls.basic import JumpSlider, NumberBox, bind, menu, row, tip

_TICKS = 200
_REACH = (2, 12)  # the least and the most that the slider spans, in default pruning lengths


def edit_measuring(session: Session, **changes: Any) -> None:
    session.change(measuring=replace(session.recipe.measuring, **changes))


class LevelRow(QWidget):
    """The Objects page's level."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.side = menu([("Above", False), ("Below", True)], "Whether structures are bright or dark.")
        self.threshold = NumberBox(
            None,
            "A grey level of the filtered result, the same for objects, vessels and meshes. Leave it empty "
            "for Otsu's threshold.",
            "auto",
        )
        _hold(self, row(self.side, self.threshold, stretch=1))
        bind(self.side, session.events.recipe, self._is_dark, self._set_side)
        bind(
            self.threshold,
            session.events.recipe,
            lambda: session.recipe.measuring.threshold,
            lambda value: edit_measuring(session, threshold=value),
        )

    def show_chosen(self, threshold: float | None) -> None:
        _show_chosen(self.threshold, threshold if self._session.recipe.measuring.threshold is None else None)

    def _is_dark(self) -> bool:
        recipe = self._session.recipe
        return shows_dark(recipe) if recipe.measuring.dark is None else recipe.measuring.dark

    def _set_side(self, dark: bool) -> None:
        edit_measuring(self._session, dark=None if dark == shows_dark(self._session.recipe) else dark)


class PruneRow(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._reach, self._chosen = session, 1.0, 0.0
        words = "Side branches that stand out from their vessel's wall by less than this are dropped."
        self.slider = JumpSlider(0, _TICKS, tip(words))
        self.length = NumberBox(
            None,
            f"{words} 0 keeps all. Leave it empty for about the typical diameter.",
            "auto",
            lambda value: max(value, 0.0) if math.isfinite(value) else math.nan,
        )
        self.length.native.setFixedWidth(self.fontMetrics().horizontalAdvance("auto: 0.0000 "))
        self.unit = QLabel()
        _hold(self, row(self.slider, self.length, self.unit, stretch=0))
        bind(
            self.length,
            session.events.recipe,
            lambda: session.recipe.measuring.prune,
            lambda value: edit_measuring(session, prune=value),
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
        _show_chosen(self.length, None if network is None else self._chosen)
        self._place_handle()

    def _place_handle(self) -> None:
        length = self._chosen if self.length.value is None else self.length.value
        if not self.slider.isSliderDown():
            self._is_placing = True
            self.slider.setValue(round(_TICKS * math.sqrt(min(length / self._reach, 1))))
            self._is_placing = False

    def _on_slider(self, ticks: int) -> None:
        """Squared, since most spurs are short."""
        if not self._is_placing:
            edit_measuring(self._session, prune=float(f"{self._reach * (ticks / _TICKS) ** 2:.3g}"))


def _hold(holder: QWidget, content: QWidget) -> None:
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.addWidget(content)


def _show_chosen(box: NumberBox, value: float | None) -> None:
    box.text.native.setPlaceholderText("auto" if value is None else f"auto: {short(value, 3)}")
