"""The mask's level: a histogram and a slider on one axis, and the exact value."""

import threading

from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QSizePolicy

from napari_maxtree.mask.settings import METHODS
from napari_maxtree.session.histogram import GreyHistogram
from napari_maxtree.widgets.controls.basic import (
    Form,
    JumpSlider,
    NumberBox,
    bind,
    explained_menu,
    menu,
    row,
    tip,
)
from napari_maxtree.widgets.plots.histogram import LevelHistogram
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.follower import PageFollower
from napari_maxtree.widgets.scan.snapshot import Snapshot

_TICKS = 500
_EXPLANATION = "The grey level of the filtered result at which the mask is cut."


class LevelControl(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._session = session = context.session
        self._automatic: float | None = None
        self.histogram, self.slider = LevelHistogram(), JumpSlider(0, _TICKS, tip(_EXPLANATION))
        self.histogram.setFixedHeight(64)
        self.method = explained_menu(
            {name: (each.label, each.summary) for name, each in METHODS.items()}, "How the mask is made."
        )
        self.side = menu([("Above", False), ("Below", True)], "Whether the structures are bright or dark.")
        self.box = NumberBox(None, f"{_EXPLANATION} Leave it empty for Otsu's threshold.", "auto")
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.add(self.histogram)
        self.add(self.slider)
        self.add(self.method, "Method")
        self.add(row(self.side, self.box, stretch=1), "Level")

        changed = session.events.recipe
        bind(
            self.method, changed, self._shown_method, lambda name: session.edit_mask(method=name, level=None)
        )
        bind(self.side, changed, lambda: session.recipe.mask_is_dark, self._set_side)
        bind(self.box, changed, lambda: session.recipe.mask.level, lambda it: session.edit_mask(level=it))
        self.slider.valueChanged.connect(self._on_slid)
        self.histogram.dragged.connect(lambda _, level: session.edit_mask(level=level))
        changed.connect(self._show)
        PageFollower(self, context, "filtered", _histogram, self._set_histogram)
        self._show()

    def set_automatic(self, level: float | None) -> None:
        """The level that the mask was cut at, to show while the recipe names none."""
        self._automatic = level if self._session.recipe.mask.level is None else None
        self._show()

    def _shown_method(self) -> str:
        mask = self._session.recipe.mask
        return mask.method if mask.level is None else "otsu"

    def _set_side(self, dark: bool) -> None:
        self._session.edit_mask(dark=None if dark == self._session.recipe.result_is_dark else dark)

    def _set_histogram(self, histogram: GreyHistogram | None) -> None:
        self.histogram.set_histogram(histogram)
        self._show()

    def _on_slid(self, tick: int) -> None:
        if histogram := self.histogram.histogram:
            self._session.edit_mask(level=histogram.level(tick / _TICKS))

    def _show(self) -> None:
        if not self.isVisible():
            return  # each tick of λ comes by here
        recipe, histogram = self._session.recipe, self.histogram.histogram
        level = self._automatic if recipe.mask.level is None else recipe.mask.level
        for each in self.histogram, self.slider, self.side.native, self.box.native:
            each.setEnabled(not recipe.mask.takes_as_is)
        self.box.show_automatic(self._automatic)
        self.histogram.set_window(*((None, level) if recipe.mask_is_dark else (level, None)))
        if histogram and level is not None and histogram.level(self.slider.value() / _TICKS) != level:
            with QSignalBlocker(self.slider):
                self.slider.setValue(round(_TICKS * histogram.position(level)))


def _histogram(now: Snapshot, cancel: threading.Event) -> GreyHistogram:
    pipeline, recipe = now.pipeline(), now.recipe
    return GreyHistogram.of(pipeline.filtered(recipe, cancel=cancel), pipeline.inside(recipe, cancel=cancel))
