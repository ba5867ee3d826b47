"""The mask's method and its one slider: from strict to generous, or a grey level on a histogram."""

import threading

from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QLabel, QSizePolicy

from napari_maxtree.mask.settings import METHODS, Masking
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
_GENEROSITY = "More generous takes dimmer structures, and makes all a little wider."


class LevelControl(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._session = session = context.session
        self._automatic: float | None = None
        self.histogram, self.slider = LevelHistogram(), JumpSlider(0, _TICKS, tip(_EXPLANATION))
        self.histogram.setFixedHeight(48)
        self.method = explained_menu(
            {name: (each.label, each.summary) for name, each in METHODS.items()}, "How the mask is made."
        )
        self.side = menu([("Above", False), ("Below", True)], "Whether the structures are bright or dark.")
        self.box = NumberBox(None, f"{_EXPLANATION} Leave it empty for the method's own choice.", "auto")
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.wall = NumberBox(
            100 * Masking.wall,
            "Where a wall lies, as a percentage of its structure's height. Less gives wider vessels.",
            convert=lambda value: min(max(value, 0.0), 100.0),
        )
        self._ends = QLabel("Strict"), QLabel("Generous")
        self._wall_row = row(QLabel("Wall at"), self.wall, QLabel("% of each one's height"), stretch=1)
        self.box.max_width = self.side.max_width = 11 * self.fontMetrics().height() // 2
        self.add(row(self.method, self.side, self.box, stretch=0))
        self.add(self.histogram)
        self.add(row(self._ends[0], self.slider, self._ends[1], stretch=1))
        self.add(self._wall_row)

        changed = session.events.recipe
        bind(
            self.method, changed, self._shown_method, lambda name: session.edit_mask(method=name, level=None)
        )
        bind(self.side, changed, lambda: session.recipe.mask_is_dark, self._set_side)
        bind(self.box, changed, lambda: session.recipe.mask.level, lambda it: session.edit_mask(level=it))
        bind(
            self.wall,
            changed,
            lambda: round(100 * session.recipe.mask.wall, 9),
            lambda percent: session.edit_mask(wall=percent / 100),
        )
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
        if self._session.recipe.mask.is_automatic:
            self._session.edit_mask(generosity=round(2 * tick / _TICKS - 1, 3))
        elif histogram := self.histogram.histogram:
            self._session.edit_mask(level=histogram.level(tick / _TICKS))

    def _show(self) -> None:
        if not self.isVisible():
            return  # each tick of λ comes by here
        recipe, histogram = self._session.recipe, self.histogram.histogram
        level = self._automatic if recipe.mask.level is None else recipe.mask.level
        for each in self.histogram, self.slider, self.side.native, self.box.native:
            each.setEnabled(not recipe.mask.takes_as_is)
        is_automatic = recipe.mask.is_automatic
        self.histogram.setVisible(not is_automatic)
        for each in *self._ends, self._wall_row:
            each.setVisible(is_automatic)
        self.slider.setToolTip(tip(_GENEROSITY if is_automatic else _EXPLANATION))
        self.box.show_automatic(self._automatic)
        if is_automatic:
            self.box.text.native.setPlaceholderText("grey level")
            with QSignalBlocker(self.slider):
                self.slider.setValue(round(_TICKS * (recipe.mask.generosity + 1) / 2))
            return
        self.histogram.set_window(*((None, level) if recipe.mask_is_dark else (level, None)))
        if histogram and level is not None and histogram.level(self.slider.value() / _TICKS) != level:
            with QSignalBlocker(self.slider):
                self.slider.setValue(round(_TICKS * histogram.position(level)))


def _histogram(now: Snapshot, cancel: threading.Event) -> GreyHistogram:
    pipeline, recipe = now.pipeline(), now.recipe
    return GreyHistogram.of(pipeline.filtered(recipe, cancel=cancel), pipeline.inside(recipe, cancel=cancel))
